"""The whole analysis, and its presentation."""
