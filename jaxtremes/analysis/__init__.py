"""The statistics of ``analyze``."""
