"""Summaries of tail dependence that need no model."""
