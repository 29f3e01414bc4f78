#!/usr/bin/env bash
# Makes .venv around a petsc4py that is already there, or else around Debian's or Ubuntu's.
# PYTHON names the interpreter that has petsc4py, if it is not the first on the PATH.
set -euo pipefail
cd "$(dirname "$0")/.."

install_system_packages() {
    if ! command -v apt-get >/dev/null; then
        echo "install: this system has no apt-get. Provide the equivalent of: $*" >&2
        exit 1
    fi
    local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -q)
    [ "$(id -u)" = 0 ] || apt=(sudo "${apt[@]}")
    echo "install: adding the system packages $*"
    "${apt[@]}" update
    "${apt[@]}" install -y --no-install-recommends "$@"
}

python_with_petsc() {
    local python
    for python in "${PYTHON:-python3}" /usr/bin/python3; do
        if "$python" scripts/link_petsc.py folders >/dev/null 2>&1; then
            command -v "$python"
            return
        fi
        if [ -n "${PYTHON:-}" ]; then
            "$python" scripts/link_petsc.py folders >&2 || true
            echo "install: PYTHON=$PYTHON cannot import petsc4py and mpi4py" >&2
            return 2
        fi
    done
    return 1
}

python=$(python_with_petsc) || {
    [ $? = 1 ] || exit 1
    install_system_packages python3-petsc4py python3-slepc4py python3-mpi4py python3-venv \
        mpi-default-bin libopenblas0-pthread ca-certificates
    python=$(python_with_petsc) || {
        /usr/bin/python3 scripts/link_petsc.py folders
        exit 1
    }
}
echo "install: using the petsc4py of $python"
"$python" -c "import ensurepip" 2>/dev/null || install_system_packages python3-venv
command -v mpiexec >/dev/null || command -v srun >/dev/null || install_system_packages mpi-default-bin

"$python" -m venv --system-site-packages .venv
site=$(.venv/bin/python -c "import sysconfig; print(sysconfig.get_path('purelib'))")
"$python" scripts/link_petsc.py folders >"$site/petsc.pth"
"$python" scripts/link_petsc.py constraints >.venv/constraints.txt

.venv/bin/python -m pip install --quiet -c .venv/constraints.txt --editable ".[test]"

# Gmsh's wheel is linked against these, even where it opens no window.
if [ "$(uname -sm)" = "Linux x86_64" ] && ! .venv/bin/python -c "import gmsh" 2>/dev/null; then
    install_system_packages libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libxrender1 libgomp1
fi
# An editable installation has no bytecode, and Python may be told not to write any.
.venv/bin/python -m compileall -q parert
# This checks the installation, and compiles the kernels.
.venv/bin/parert doctor
