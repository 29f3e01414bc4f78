"""Sparse direct solves by MUMPS."""

from petsc4py import PETSc

from parert.parallel.errors import SolveError

MUMPS_CHOLESKY = {
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
    # Per cent of spare workspace. In parallel the default of 20 is often too little.
    "mat_mumps_icntl_14": 100,
}


def checked_factor(preconditioner: PETSc.PC, name: str) -> PETSc.Mat:
    """Return the factor of a preconditioner that is set up, or say why MUMPS has none."""
    factor = preconditioner.getFactorMatrix()
    if (code := factor.getMumpsInfog(1)) < 0:
        hint = {-9: "workspace: raise mat_mumps_icntl_14", -10: "singular", -13: "out of memory"}
        raise SolveError(
            f"MUMPS could not factor {name}: error {code}, {hint.get(code, 'see its manual')}"
        )
    return factor
