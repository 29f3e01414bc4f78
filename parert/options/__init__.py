"""Every option, defined once. Nothing here starts PETSc."""
