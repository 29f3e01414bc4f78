# All that depends on your cluster. Edit this file, or name a copy of it in PARERT_SITE.
# shellcheck shell=bash disable=SC2034

# What provides PETSc and MPI:
# module load petsc python

# The command, if it is neither that of this checkout's .venv nor on the PATH:
# PARERT=(/path/to/bin/parert)

# What starts its ranks. Open MPI needs pmix, and MPICH usually pmi2; `srun --mpi=list` shows the
# choices.
LAUNCHER=(srun --mpi=pmix)

# A job that cannot finish one step in its time would otherwise be requeued for ever.
MOST_REQUEUES=20

# Where compiled kernels are kept, if the nodes can write neither to parert nor to your home:
# export NUMBA_CACHE_DIR=$SCRATCH/kernels MPLCONFIGDIR=$SCRATCH/matplotlib

# sbatch reads these if you source this file before you submit:
# export SBATCH_ACCOUNT=geophysics SBATCH_PARTITION=compute SBATCH_TIMELIMIT=12:00:00
