"""Decompositions of tail dependence."""
