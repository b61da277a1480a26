"""The terms of a censored likelihood, and their derivatives."""
