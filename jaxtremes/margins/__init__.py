"""One column at a time: GPD, GEV, ranks, standardisation and the tail index."""
