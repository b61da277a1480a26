"""Exponential variables whose rates are dependent latent variables."""
