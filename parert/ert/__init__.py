"""Electrical resistivity tomography: surveys, the forward model, field inversion."""
