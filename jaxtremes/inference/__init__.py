"""Likelihoods, fitting, uncertainty and saved fits."""
