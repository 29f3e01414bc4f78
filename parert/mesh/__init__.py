"""Simplex meshes: building with Gmsh, distributing with DMPlex, cell geometry."""
