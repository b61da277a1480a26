"""Learning which columns are linked in their extremes."""
