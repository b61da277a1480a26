"""Groups of events and of columns."""
