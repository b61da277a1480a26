"""The ways of estimating."""
