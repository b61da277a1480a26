"""Parametric models of the dependence between columns."""
