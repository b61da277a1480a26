"""Transformed-linear time series, and their forecasts."""
