"""Monitoring series whose surveys are inverted together."""
