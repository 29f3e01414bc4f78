"""A result.h5 as the rest of the program sees it. Its arrays are read on demand."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from parert.ert.data.fit import Fit
from parert.ert.geometry.chainage import on_map
from parert.ert.geometry.coordinates import Frame
from parert.ert.geometry.site import Site
from parert.ert.geometry.site_summary import SiteSummary
from parert.ert.geometry.user_mesh import GivenMesh
from parert.ert.survey.ip_format import UNIT_OF
from parert.ert.survey.survey import Survey
from parert.ert.units.found import FoundUnits
from parert.io.lazy import Arrays, on_all_ranks, shape_of
from parert.io.mesh import mesh_of_datasets
from parert.io.result import (
    DATA,
    FIELDS,
    FORMAT_VERSION,
    INVESTIGATED,
    LOGS,
    POSTERIOR,
    ROUTE,
    UNITS,
)
from parert.mesh.topography import Topography
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import InputError

_ALWAYS = (
    *("mesh/points", "mesh/cells", "model/resistivity", "survey/electrodes", "data/row"),
    *("data/abmn", "data/observed", "data/predicted", "data/error", "data/geometric_factor"),
)


class _Renamed(Mapping[str, Any]):
    """Some of a result's datasets, under other names."""

    def __init__(self, arrays: Arrays, paths: Mapping[str, str]) -> None:
        self._arrays = arrays
        self._paths = {name: path for name, path in paths.items() if path in arrays}

    def __getitem__(self, name: str) -> Any:
        return self._arrays[self._paths[name]]

    def __contains__(self, name: object) -> bool:
        return name in self._paths

    def __iter__(self) -> Iterator[str]:
        return iter(self._paths)

    def __len__(self) -> int:
        return len(self._paths)


class StoredResult:
    """A whole result on one rank. Nothing is collective.

    Args:
        arrays: Its datasets by path.
        name: What messages call it.

    Attributes:
        fields: The values of the cells, by name.
        posterior: The arrays of ``posterior_record`` by name, if the result has them.
    """

    def __init__(self, arrays: Arrays, name: str) -> None:
        self._arrays = arrays
        self._name = name
        self.fields = _Renamed(arrays, {field: path for field, (path, _) in FIELDS.items()})
        paths = {
            path.removeprefix(POSTERIOR): path for path in arrays if path.startswith(POSTERIOR)
        }
        self.posterior = _Renamed(arrays, paths)
        if lacking := [path for path in _ALWAYS if path not in arrays]:
            raise self._damaged(f"it lacks /{lacking[0]}")
        self.cell_count = shape_of(arrays, "mesh/cells")[0]
        if any(shape_of(arrays, FIELDS[field][0]) != (self.cell_count,) for field in self.fields):
            raise self._damaged("its model does not match its mesh")

    @property
    def points(self) -> Floats:
        """The mesh's vertices, in the user's coordinates."""
        return self._arrays["mesh/points"]

    @property
    def cells(self) -> Ints:
        """Their numbers in each cell."""
        return self._arrays["mesh/cells"]

    @cached_property
    def mesh(self) -> GivenMesh | None:
        """The mesh as another run can use it, if the result has its marks."""
        if "mesh/boundary" not in self._arrays:
            return None
        try:
            return mesh_of_datasets(self._arrays, self._name)
        except InputError:
            raise
        except ValueError as error:
            raise self._damaged(str(error)) from error

    @property
    def corners(self) -> Floats:
        """Those of each cell in the model's coordinates, (cells, corner, axis)."""
        return self.site.frame.to_local(self.points)[self.cells]

    @property
    def investigated(self) -> Floats | None:
        """The x, the y and the depth of investigation at each electrode, if it is known."""
        return self._arrays.get(INVESTIGATED)

    @property
    def ip_investigated(self) -> Floats | None:
        """The same for the model of IP."""
        return self._arrays.get(f"ip/{INVESTIGATED}")

    @property
    def logs(self) -> Floats | None:
        """The samples of the borehole logs in use, as rows of the model's coordinates and ohm m."""
        return self._arrays.get(LOGS)

    def on_map(self, points: Floats) -> Floats:
        """Return where some of the survey's x, y and z lie: elsewhere, if it was straightened."""
        return on_map(points, self._arrays.get(ROUTE))

    @cached_property
    def units(self) -> FoundUnits | None:
        """The units and their boundaries, if the model has any."""
        paths = {path.removeprefix(UNITS): path for path in self._arrays if path.startswith(UNITS)}
        try:
            return FoundUnits.from_arrays(_Renamed(self._arrays, paths)) if paths else None
        except KeyError as error:
            raise self._damaged(f"it lacks /{UNITS}{error.args[0]}") from error

    @property
    def unit_factors(self) -> Floats | None:
        """What the smooth field multiplies the units' resistivity by, in each cell."""
        return self._arrays.get(UNITS + "factors")

    def at_points(self, name: str, values: Floats, points: Floats, cells: Ints) -> Floats:
        """Return a quantity at some points; NaN outside the mesh, and in cells whose value is NaN.

        Args:
            name: The quantity's. Only the resistivity varies within a cell, at a boundary.
            values: Its value in each cell.
            points: In the model's coordinates, (..., axes).
            cells: The cell that holds each point, or -1.
        """
        found = np.r_[values, np.nan][cells]
        if name == "resistivity" and self.units and (factors := self.unit_factors) is not None:
            is_known = ~np.isnan(found)
            known = points[is_known]
            logarithms = self.units.logarithms(known[:, :-1], self.site.topography.depth(known))
            found[is_known] = np.exp(logarithms) * factors[cells[is_known]]
        return found

    @property
    def shown_depth(self) -> float:
        """How far below the surface its pictures and exports reach."""
        return self.site.depth_reaching(self.investigated)

    @cached_property
    def fit(self) -> Fit:
        """The resistances."""
        return Fit(
            electrodes=self._arrays["survey/electrodes"],
            rows=self._arrays["data/row"] - 1,
            readings=self._arrays["data/abmn"] - 1,
            geometric_factors=self._arrays["data/geometric_factor"],
            **self._values_of(""),
        )

    @cached_property
    def ip_fit(self) -> Fit | None:
        """The IP values, if they were inverted."""
        for quantity in UNIT_OF.keys() & self.fields.keys():
            rows = self._arrays["ip/data/row"] - 1
            return self.fit.of_other_values(rows, quantity=quantity, **self._values_of("ip/"))
        return None

    @cached_property
    def site(self) -> SiteSummary:
        """The electrodes and the surface."""
        arrays = self._arrays
        if "scene/origin" not in arrays:
            return SiteSummary.of(Site.of(Survey(self.fit.electrodes, self.fit.readings)))
        spacing, longest_array = arrays["scene/lengths"]
        return SiteSummary(
            frame=Frame(origin=arrays["scene/origin"], axes=arrays["scene/axes"]),
            positions=arrays["scene/electrodes"],
            topography=Topography(arrays["scene/surface"]),
            spacing=spacing,
            longest_array=longest_array,
            body=arrays.get("scene/body"),
        )

    def _values_of(self, prefix: str) -> dict[str, Any]:
        return {name: self._arrays.get(prefix + path) for name, path in DATA.items()}

    def _damaged(self, cause: str) -> InputError:
        return InputError(f"{self._name}: not a whole result of parert: {cause}")


def read_result(path: Path, comm: MPI.Intracomm = MPI.COMM_SELF) -> StoredResult:
    """Open a result on every rank of a communicator. Collective."""
    return StoredResult(
        on_all_ranks(comm, path, "result", FORMAT_VERSION, DATA["predicted"]), str(path)
    )
