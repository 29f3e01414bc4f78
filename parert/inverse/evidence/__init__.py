"""Letting the data choose their own errors, and the weight of smoothness."""
