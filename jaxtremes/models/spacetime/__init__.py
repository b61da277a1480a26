"""A Gamma random measure of sets that move through space and time."""
