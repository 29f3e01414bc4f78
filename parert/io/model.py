"""Models that a user gives in a file: bodies in TOML, or an inversion's result."""

from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

import h5py

from parert.ert.model.bodies import Body, Box, Layer, Polygon, Sphere
from parert.ert.model.ground import AnyGround, Ground, SampledGround
from parert.ert.survey.notes import naming
from parert.io.result import read_model, read_polarisation
from parert.io.text.toml import read_toml
from parert.parallel.errors import InputError

_SHAPES: dict[str, Any] = {"box": Box, "layer": Layer, "sphere": Sphere, "polygon": Polygon}


def read_ground(path: Path) -> AnyGround:
    """Read a result.h5 as a ground of its cells, or a TOML file as one of bodies."""
    if path.is_file() and h5py.is_hdf5(path):
        corners, resistivity = read_model(path)
        return SampledGround(corners.mean(axis=1), resistivity, read_polarisation(path))
    table = read_toml(path)
    with naming(path):
        _check_keys(table, ["background"], ["body", "chargeability"])
        bodies = table.get("body", [])
        if not (isinstance(bodies, list) and all(isinstance(body, dict) for body in bodies)):
            raise InputError("each body needs the heading [[body]]")
        parts, chargeability = [_body(**body) for body in bodies], table.get("chargeability", 0)
        return Ground(table["background"], parts, chargeability=chargeability)


def _body(shape: Any = "box", **table: Any) -> Body:
    if str(shape) not in _SHAPES:
        raise InputError(f"no shape {shape!r}; there are {', '.join(_SHAPES)}")
    keys = fields(_SHAPES[shape])
    required = [key.name for key in keys if key.default is MISSING]
    _check_keys(table, required, ["shape", *(key.name for key in keys if key.name not in required)])
    body: Body = _SHAPES[shape](**table)
    return body


def _check_keys(table: dict[str, Any], required: list[str], optional: list[str]) -> None:
    for key in required:
        if key not in table:
            raise InputError(f"the key {key} is missing")
    if unknown := table.keys() - {*required, *optional}:
        known = ", ".join([*required, *optional])
        raise InputError(f"unknown key {min(unknown)!r}; the keys here are {known}")
