"""Tiny inversions that prove an installation, and leave every kernel compiled."""

import logging
import tempfile
from pathlib import Path
from typing import Any

from mpi4py import MPI

import parert
from parert.linalg.compiled import target
from parert.linalg.kernel_cache import Entry, digest


def try_inversions() -> str:
    """Run them on this rank, unless they have run with this code and processor. Say how it went."""
    sources = sorted(Path(parert.__file__).parent.rglob("*.py"))
    done = Entry("trial", digest(*(path.read_bytes() for path in sources)), target())
    if done.read() is None:
        print("Compiling the kernels, by tiny inversions: up to a minute, once", flush=True)
        logging.disable(logging.WARNING)
        try:
            _invert_tiny_surveys()
        finally:
            logging.disable(logging.NOTSET)
        if not done.write(b""):
            return "work, but every run will compile them: set NUMBA_CACHE_DIR to a folder"
    return "compiled for this processor"


def _invert_tiny_surveys() -> None:
    alone = MPI.COMM_SELF
    ground = parert.Ground(30, [parert.Box(100, depth=(0, 1))], chargeability=20)
    compressed: dict[str, Any] = {"solver": "compressed"}
    both_rules = compressed, compressed | {"target_chi2": 1, "uniform_reference": True}
    others = {"solver": "woodbury", "ip": True}, {"solver": "tiled"}
    for electrodes, runs in ((8, (*others, *both_rules)), ((4, 4), (others[1], *both_rules))):
        scheme = parert.make_scheme(["wenner", "dipole-dipole"], electrodes)
        survey = parert.simulate(scheme, ground, noise="1%", cell_size=0.5, comm=alone)
        for options in runs:
            # Every picture needs the same kernels.
            quick: dict[str, Any] = {
                "cell_size": 0.5,
                "max_steps": 2,
                "no_pictures": options is not others[0],
            }
            with tempfile.TemporaryDirectory() as folder:
                parert.invert(survey, folder, comm=alone, **quick, **options)
