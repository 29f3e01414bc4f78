"""Writing a model for other programs: as tables, meshes and regular grids."""
