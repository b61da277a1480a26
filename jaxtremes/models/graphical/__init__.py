"""Hüsler–Reiss models on a graph."""
