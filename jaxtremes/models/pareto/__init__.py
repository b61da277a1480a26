"""Threshold limits: the laws of exceedances as the threshold rises."""
