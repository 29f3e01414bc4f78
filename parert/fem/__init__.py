"""Lagrange and Raviart-Thomas finite elements on distributed simplex meshes."""
