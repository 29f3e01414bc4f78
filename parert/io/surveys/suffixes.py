"""Refusing an output whose name promises another format than it will have."""

from pathlib import Path

from parert.io.surveys.registry import FORMATS
from parert.parallel.errors import InputError

_OTHERS = {
    "HDF5": ".h5 .hdf5 .hdf",
    "VTK": ".vtk .vtu .vtp .pvd",
    "XDMF": ".xdmf .xmf",
    "Gmsh's format": ".msh .geo",
    "another program's mesh": ".bms .stl .obj .ply .poly .node",
    "a picture": ".png .jpg .jpeg .pdf .svg .tif .tiff .html",
    "another program's data": ".json .toml .xml .xls .ods .npy .npz .mat .nc .xyz .urf .amp .trn",
    "an archive": ".zip .gz",
}
_PROMISES = {suffix: name for name, suffixes in _OTHERS.items() for suffix in suffixes.split()}
_PROMISES |= {suffix: one.names[0] for one in FORMATS for suffix in one.suffixes}
_FITTING = {"unified": ".ohm", "res2dinv": ".dat", "e4d": ".srv", "HDF5": ".h5"}


def check_suffix(path: Path, format_: str) -> None:
    """Refuse a name whose suffix belongs to another format."""
    promised = _PROMISES.get(path.suffix.lower(), format_)
    if promised != format_ and format_ in _FITTING:
        advice = ", or give --to abem" * (path.suffix.lower() == ".xml" and format_ == "unified")
        raise InputError(
            f"{path}: the suffix {path.suffix} promises another format ({promised}) than is "
            f"written ({format_}); end the name in {_FITTING[format_]}{advice}"
        )
