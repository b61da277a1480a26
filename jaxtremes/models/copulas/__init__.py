"""Copulas of the whole distribution, whose extremes may part ways as the level rises."""
