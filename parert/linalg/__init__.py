"""Solvers and compiled kernels for sparse matrices, which know nothing of meshes or inversion."""
