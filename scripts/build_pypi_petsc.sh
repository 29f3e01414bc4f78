#!/usr/bin/env bash
# Compiles PyPI's newest PETSc and SLEPc into the virtual environment $1, and adds parert.
# That build has no MUMPS, hypre or graph partitioner. It needs a C compiler, and the development
# files of MPI and OpenBLAS (Debian: libopenmpi-dev libopenblas-dev).
set -euo pipefail
cd "$(dirname "$0")/.."
environment=${1:?usage: build_pypi_petsc.sh FOLDER}
pip=("$environment/bin/python" -m pip install)

echo "This compiles PETSc and SLEPc from source, which takes many minutes."
unset PETSC_DIR PETSC_ARCH SLEPC_DIR
export PETSC_CONFIGURE_OPTIONS=${PETSC_CONFIGURE_OPTIONS:---with-fc=0 --with-x=0 COPTFLAGS=-O1}
"${PYTHON:-python3}" -m venv "$environment"
# PETSc's installation calls patchelf by name.
PATH=$(cd "$environment/bin" && pwd):$PATH
"${pip[@]}" --upgrade pip setuptools wheel patchelf cython numpy mpi4py
# One by one and without isolation, or pip compiles PETSc again for each of them.
for package in petsc petsc4py slepc slepc4py; do
    "${pip[@]}" --no-build-isolation "$package"
done
"${pip[@]}" --editable ".[test]"
