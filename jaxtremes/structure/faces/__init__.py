"""The sets of columns that are extreme together and without the others."""
