# All that depends on your cluster. Edit this file, or name a copy of it in PARERT_SITE.
# shellcheck shell=bash disable=SC2034

# What provides PETSc and MPI:
# module load petsc python

# The command, and what starts its ranks. Open MPI needs pmix, and MPICH usually pmi2;
# `srun --mpi=list` shows the choices.
PARERT=("$(dirname -- "${BASH_SOURCE[0]}")/../.venv/bin/parert")
LAUNCHER=(srun --mpi=pmix)

# A job that cannot finish one step in its time would otherwise be requeued for ever.
MOST_REQUEUES=20

# sbatch reads these if you source this file before you submit:
# export SBATCH_ACCOUNT=geophysics SBATCH_PARTITION=compute SBATCH_TIMELIMIT=12:00:00
