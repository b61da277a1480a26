"""Ways to draw from a density: two quick ones that suit most posteriors, and NUTS for the others."""
