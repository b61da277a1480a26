"""Declared constraints, and the charts to and from free coordinates."""
