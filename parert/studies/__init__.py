"""Experiments on parert itself."""
