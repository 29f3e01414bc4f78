"""Models that a user gives: bodies in a TOML file, or an inversion's result."""

from pathlib import Path
from typing import Any

import h5py

from parert.ert.model.ground import Body, Ground, SampledGround
from parert.io.result import read_model
from parert.io.text.toml import read_toml
from parert.parallel.errors import InputError


def read_ground(path: Path) -> Ground | SampledGround:
    """Read a model of either kind."""
    if path.is_file() and h5py.is_hdf5(path):
        corners, resistivity = read_model(path)
        return SampledGround(corners.mean(axis=1), resistivity)
    table = read_toml(path)
    try:
        _check_keys(table, "background", {"body"})
        bodies = table.get("body", [])
        if not isinstance(bodies, list):
            raise InputError("each body needs the heading [[body]]")
        return Ground(_number(table["background"]), tuple(map(_body, bodies)))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _body(table: Any) -> Body:
    _check_keys(table, "resistivity", {"x", "y", "depth"})
    ranges = {}
    for name in table.keys() - {"resistivity"}:
        if not (isinstance(table[name], list) and len(table[name]) == 2):
            raise InputError(f"{name} must be two numbers, such as [0, 10] or [5, inf]")
        ranges[name] = (_number(table[name][0]), _number(table[name][1]))
    return Body(_number(table["resistivity"]), **ranges)


def _check_keys(table: Any, required: str, optional: set[str]) -> None:
    if not isinstance(table, dict) or required not in table:
        raise InputError(f"the key {required} is missing")
    if unknown := table.keys() - optional - {required}:
        known = ", ".join([required, *sorted(optional)])
        raise InputError(f"unknown key {min(unknown)!r}; the keys here are {known}")


def _number(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"{value!r} is not a number")
    return float(value)
