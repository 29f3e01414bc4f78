"""Choosing the readings of a planned survey."""
