"""The options for what a user knows of the ground: interfaces, borehole logs and the dip."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from parert.options import kinds
from parert.options.fields import Group, option
from parert.parallel.errors import InputError


def tables(value: Any) -> tuple[Path | np.ndarray, ...]:
    """Accept a file's name or rows of numbers, or a list of those."""

    def is_name(one: Any) -> bool:
        return isinstance(one, str | os.PathLike)

    try:
        is_list = isinstance(value, list | tuple) and all(
            is_name(one) or np.ndim(one) == 2 for one in value
        )
        return tuple(
            Path(one) if is_name(one) else np.array(one, dtype=float, ndmin=2)
            for one in (value if is_list else [value])
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"it takes a file's name or rows of numbers: {error}") from error


def dip(value: Any) -> tuple[float, ...]:
    """Accept an angle, or an angle and an azimuth, in degrees."""
    angles = tuple(map(kinds.finite, kinds.items(value)))
    if len(angles) not in (1, 2) or abs(angles[0]) > 90:
        raise InputError("it takes degrees from -90 to 90, and perhaps an azimuth, as in 20,135")
    return angles


@dataclass(frozen=True, kw_only=True)
class KnownOptions(Group):
    """What is known of the ground from other sources."""

    heading = "what is known of the ground"

    interface: tuple[Any, ...] = option(
        (),
        tables,
        "Points of a line or a surface across which the resistivity may jump: rows of x z, or of "
        "x y z.",
        "FILE",
        repeatable=True,
    )
    borehole_log: tuple[Any, ...] = option(
        (),
        tables,
        "Resistivities that are known at points: rows of x z rho, or of x y z rho.",
        "FILE",
        repeatable=True,
    )
    boundary_depth: tuple[Any, ...] = option(
        (),
        tables,
        "Points at which boreholes have met one horizon: rows of x z, or of x y z.",
        "FILE",
        repeatable=True,
    )
    log_error: float = option(
        0.2, kinds.positive_fraction, "The uncertainty of logs that state none.", "20%"
    )
    dip: tuple[float, ...] | None = option(
        None,
        dip,
        "The dip of the layering in degrees, downwards along the line or along x; or towards an "
        "azimuth, clockwise from y.",
        "DEGREES[,AZIMUTH]",
    )
