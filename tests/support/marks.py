"""Marks for tests that need more than every PETSc has."""

import pytest
from petsc4py import PETSc

needs_mumps = pytest.mark.skipif(
    not PETSc.Sys.hasExternalPackage("mumps"), reason="this PETSc has no MUMPS"
)
