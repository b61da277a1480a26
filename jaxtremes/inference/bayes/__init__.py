"""Posteriors by NumPyro's NUTS."""
