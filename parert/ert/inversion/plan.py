"""Choosing the solver, the storage and the process grid from sizes and memory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from parert.ert.forward.discretise import default_groups
from parert.ert.forward.equations import site_rule
from parert.ert.forward.sensitivity import READINGS_PER_PAIR
from parert.ert.geometry.site import Site
from parert.inverse.problem.tiling import Tile
from parert.inverse.settings import Settings
from parert.linalg.simd import padded
from parert.parallel.errors import InputError
from parert.parallel.grid import check_groups, divisors
from parert.parallel.options import has_options

GIB = 2**30
# Up to this many bytes of dense matrices over all ranks, woodbury is the faster solver.
_SMALL_DENSE = GIB / 16
# Up to so many readings and ranks, tiled is the faster one for a target in a volume.
_FEW_READINGS, _FEW_RANKS = 2000, 2
# Beyond so many entries of J, a volume's steps are faster on the thinned J alone.
_FEW_ENTRIES = 5e6
# Each step factors a dense matrix of the pairs.
_MOST_PAIRS = 5000

# The rest is fitted to measured runs. Python with its libraries and figures, in bytes:
_BASE = 350 * 2**20
# By dimension and order: unknowns per cell, and bytes per cell of elements, patterns, sparse
# matrices and multigrid.
_UNKNOWNS_PER_CELL = {(2, 1): 0.52, (2, 2): 2.05, (3, 1): 0.18, (3, 2): 1.58}
_BYTES_PER_CELL = {(2, 1): 1500, (2, 2): 3000, (3, 1): 2600, (3, 2): 4000}
# Those for each of many readings that are made of pairs.
_BYTES_PER_READING = 3000
# Compressed rows that a field survey needs, per electrode.
_ROWS_PER_ELECTRODE = 3
# Entries of a thinned row of J.
_THINNED_ROW = 5000
# Those of one that hardly thins, as a part of the cells.
_INCOMPRESSIBLE_PART = 0.33
# By dimension, those of a cut one, over the cells for each electrode.
_CUT_ROW = {2: 15, 3: 26}
# By dimension, the bytes of the potentials that are alive at a time, for each equation and cell
# and over the root of the electrodes.
_SWEPT_BYTES = {2: 2.4, 3: 70}
# By dimension, what the forward factors of tiles take, as a part of that estimate for one factor.
_FORWARD_FACTOR_PART = {2: 0.4, 3: 1.0}
# The bytes for each cell while rank 0 builds a mesh. A checkerboard's data need a finer one.
_WHOLE_MESH_BYTES, _WHOLE_SYNTHETIC_MESH_BYTES = 700, 1700
# By dimension, the bytes that computing a checkerboard's data takes per cell of its inversion.
_SYNTHETIC_BYTES_PER_CELL = {2: 3000, 3: 5500}


class TooLargeError(InputError):
    """A job does not fit into the memory."""


@dataclass(frozen=True)
class Sizes:
    """What decides the memory of an inversion.

    ``equations`` counts the wavenumbers. ``synthetic`` data are first computed on a finer mesh.
    Steps ``by_evidence`` factor the regulariser, and hold G in low rank with every solver.
    ``tile`` counts the readings of one, and ``tiles_pay`` if they are the faster way.
    A small survey ``may_spare_tiles`` in its evidence, unless its run began with them.
    A field survey ``may_thin_steps``, unless its run began without. ``pairs`` counts those of
    electrodes between which its readings need a potential, if it has no other data.
    """

    dimension: int
    order: int
    equations: int
    cells: int
    electrodes: int
    measurements: int
    ranks: int
    synthetic: bool = False
    by_evidence: bool = False
    tile: int = 0
    tiles_pay: bool = False
    may_spare_tiles: bool = True
    may_thin_steps: bool = False
    pairs: int = 0

    @property
    def is_incompressible(self) -> bool:
        """Whether beta is so small that J can hardly be thinned, and all its rows are needed.

        So it is on the paper's lines, whose data have no noise.
        """
        return self.synthetic and self.dimension == 2

    @property
    def has_few_pairs(self) -> bool:
        """Whether many readings are made of far fewer pairs, on which the steps may then work."""
        is_many = self.measurements > max(_FEW_READINGS, READINGS_PER_PAIR * self.pairs)
        return self.may_thin_steps and is_many and 0 < self.pairs <= _MOST_PAIRS

    @property
    def needs_tiles(self) -> bool:
        """Whether tiles pay, and there are so many readings that G in low rank is slow."""
        return self.tiles_pay and self.measurements > _FEW_READINGS


def may_take_tiles(solver: str) -> bool:
    """Tell whether the user's choice of a solver leaves tiles open."""
    return solver in ("auto", "tiled")


def field_sizes(
    site: Site, *, cells: int, measurements: int, ranks: int, by_evidence: bool
) -> Sizes:
    """Return the sizes of a field survey's inversion, without tiles."""
    return Sizes(
        dimension=site.frame.dimension,
        order=2,
        equations=len(site_rule(site)[0]) if site.frame.dimension == 2 else 1,
        cells=cells,
        electrodes=len(site.positions),
        measurements=measurements,
        ranks=ranks,
        by_evidence=by_evidence,
    )


@dataclass(frozen=True)
class Plan:
    """How a job will run.

    Attributes:
        sizes: The job.
        solver: The step solver.
        store_jacobian: Whether J is a dense matrix.
        groups: G.
        available: The bytes that a rank may use.
    """

    sizes: Sizes
    solver: str
    store_jacobian: bool
    groups: int
    available: float

    def parts(self, rows: int | None = None) -> dict[str, float]:
        """Return the bytes on a rank by purpose, for the expected or the given compressed rows."""
        job = self.sizes
        kind, count = (job.dimension, job.order), job.measurements
        parts = job.ranks // self.groups
        unknowns = _UNKNOWNS_PER_CELL[kind] * job.cells
        factor = _factor_bytes(job.dimension, unknowns)
        row = job.cells / job.ranks
        memory = {
            "program": _BASE,
            "mesh and sparse matrices": _BYTES_PER_CELL[kind] * job.cells / parts,
            "forward factors": factor / parts,
            "potentials": 8 * job.equations * unknowns * padded(job.electrodes + 1) / parts,
        }
        if self.solver == "tiled":
            return memory | self._tiled_parts()
        if self.cuts_rows:
            memory["potentials"] = _SWEPT_BYTES[3] * job.cells * job.electrodes**0.5 / parts
        if self.combines_pairs:
            memory["readings and pairs"] = _BYTES_PER_READING * count + 32 * job.pairs**2
            count = job.pairs
        if self.store_jacobian:
            memory["J"] = 8 * count * row
        if self.solver in ("woodbury", "direct"):
            memory["H and C"] = 8 * count * (row + count)
        if self.solver == "direct":
            memory["Laplace factors"] = _factor_bytes(job.dimension, 3 * job.cells) / parts
        if job.by_evidence:
            prior = _factor_bytes(job.dimension, 0.7 * job.cells) + 1000 * job.cells
            memory["prior factors"] = prior / parts
        if self.solver == "compressed" or job.by_evidence:
            is_usual = rows is None
            rows = self.expected_rows if rows is None else rows
            copies = 4.5 if job.by_evidence else 2
            entries = min(job.cells / 2, _THINNED_ROW)
            memory["compressed rows"] = 8 * copies * rows * (count / job.ranks + rows)
            if job.is_incompressible:
                entries = _INCOMPRESSIBLE_PART * job.cells
                memory["compressed rows"] = 8 * count**2 if is_usual else memory["compressed rows"]
            memory["thinned J"] = 6 * count * entries / job.ranks
        return memory

    def _tiled_parts(self) -> dict[str, float]:
        job = self.sizes
        dimension, count = job.dimension, job.measurements
        unknowns = _UNKNOWNS_PER_CELL[dimension, job.order] * job.cells
        tile = min(job.tile, count)
        factor = _FORWARD_FACTOR_PART[dimension] * _thin_factor_bytes(dimension, unknowns)
        shared = {
            "forward factors": job.equations * factor,
            "potentials": _SWEPT_BYTES[dimension] * job.equations * job.cells * job.electrodes**0.5,
            "prior factors": _thin_factor_bytes(dimension, 1.2 * job.cells) + 1000 * job.cells,
            "thinned J": 6 * count * job.cells * min(0.5, _CUT_ROW[dimension] / job.electrodes),
            "tiles": 8 * 7 * tile * count,
        }
        return {name: size / job.ranks for name, size in shared.items()} | {
            "work on tiles": 220 * tile**2 + 1500 * count
        }

    @property
    def uses_tiles(self) -> bool:
        """Whether the readings are divided into tiles."""
        return self.solver == "tiled"

    @property
    def cuts_rows(self) -> bool:
        """Whether no potentials are kept, and the steps use a thinned J alone."""
        job = self.sizes
        is_large = job.dimension == 3 and job.measurements * job.cells > _FEW_ENTRIES
        may_thin = self.solver == "compressed" and job.may_thin_steps and not self.store_jacobian
        return self.uses_tiles or (may_thin and is_large and not job.has_few_pairs)

    @property
    def combines_pairs(self) -> bool:
        """Whether only pairs of electrodes get rows of J, of which the readings are then made."""
        return self.solver == "compressed" and self.sizes.has_few_pairs and not self.store_jacobian

    @property
    def tile(self) -> int:
        """The readings of a tile, or 0 if there are no tiles."""
        return self.sizes.tile if self.uses_tiles else 0

    @property
    def is_of_the_paper(self) -> bool:
        """Whether the solver is one of the three of Blechta and Ernst."""
        return self.solver in ("woodbury", "laplace", "direct")

    @property
    def evidence_on_tiles(self) -> bool:
        """Whether the evidence comes from tiles, which only a large survey needs."""
        job = self.sizes
        is_large = job.tiles_pay or job.measurements > _FEW_READINGS
        return self.uses_tiles and (is_large or not job.may_spare_tiles)

    def for_thinned_jacobian(self, settings: Settings) -> Settings:
        """Return this plan's settings for a J that is thinned already, and so is never stored."""
        solver = "tiled" if self.uses_tiles else "compressed"
        return replace(settings, solver=solver, store_jacobian=False, combined_steps=False)

    @property
    def expected_rows(self) -> int:
        """A guess at r, which depends on the data and their errors."""
        return min(self.sizes.measurements, _ROWS_PER_ELECTRODE * self.sizes.electrodes)

    @property
    def memory(self) -> float:
        """The expected peak on a rank, in bytes."""
        return self._peak(None)

    @property
    def meshing_memory(self) -> float:
        """The bytes on rank 0 while it holds the whole mesh.

        They do not decide whether a job fits, because the ranks beside it then need little.
        """
        job = self.sizes
        return _BASE + job.cells * (
            _WHOLE_SYNTHETIC_MESH_BYTES if job.synthetic else _WHOLE_MESH_BYTES
        )

    @property
    def least_memory(self) -> float:
        """The peak with a third of the compressed rows, below which MINRES crawls."""
        return self._peak(self.expected_rows // 3)

    def _peak(self, rows: int | None) -> float:
        job = self.sizes
        data = _SYNTHETIC_BYTES_PER_CELL[job.dimension] * job.cells * self.groups / job.ranks
        return max(sum(self.parts(rows).values()), _BASE + data if job.synthetic else 0)

    @property
    def choices(self) -> dict[str, object]:
        """What a summary records of the plan."""
        return {"solver": self.solver, "store_jacobian": self.store_jacobian, "groups": self.groups}

    def applied_to(self, settings: Settings, tiles: Sequence[Tile] = ()) -> Settings:
        """Return the settings with this plan's solver, storage and limit on rows, and its tiles."""
        count = self.sizes.measurements
        affordable = range(count, 1, -math.ceil(count / 500))
        most = next((r for r in affordable if sum(self.parts(r).values()) <= self.available), 1)
        return replace(
            settings,
            solver=self.solver,
            store_jacobian=self.store_jacobian,
            tiles=tiles,
            evidence_on_tiles=self.evidence_on_tiles,
            thinned_steps=self.cuts_rows,
            combined_steps=self.combines_pairs,
            # Logs add data of their own, so all rows may be more than the readings.
            most_rows=None if most == count else most,
            identity_fits=sum(self.parts(0).values()) + 8 * count**2 <= self.available,
        )

    def __str__(self) -> str:
        storage = "stored" if self.store_jacobian else "not stored"
        limit = f" of {self.available / 2**20:.0f} available" * math.isfinite(self.available)
        if self.meshing_memory > self.memory:
            limit += f"; about {self.meshing_memory / 2**20:.0f} MiB on rank 0 for the whole mesh"
        return (
            f"solver {self.solver}, J {storage}, {self.groups} group(s) of "
            f"{self.sizes.ranks // self.groups} rank(s), about {self.memory / 2**20:.0f} MiB per "
            f"rank{limit}"
        )


def choose_plan(sizes: Sizes, solver: str, groups: int | None, available: float) -> Plan:
    """Return the first plan that fits, in the order of speed; or say what would fit."""
    candidates = _candidates(sizes, solver, groups, available)
    for plan in candidates:
        if plan.memory <= available:
            return plan
    leanest = min(candidates, key=lambda plan: plan.least_memory)
    if leanest.least_memory <= available:
        return leanest
    cures = [f"{math.ceil(10 * leanest.memory / GIB) / 10} GiB per rank"]
    for factor in (2**power for power in range(1, 8)):
        larger = replace(sizes, ranks=sizes.ranks * factor)
        if any(plan.memory <= available for plan in _candidates(larger, solver, None, available)):
            cures.append(f"{larger.ranks} ranks with this much each")
            break
    if any(plan.least_memory <= available for plan in _candidates(sizes, "auto", None, available)):
        cures.append("--solver auto without --groups")
    raise TooLargeError(
        f"{sizes.measurements} readings on {sizes.cells} cells do not fit into "
        f"{available / GIB:.2g} GiB per rank. They would with {', or '.join(cures)}, or with "
        "larger cells."
    )


def _candidates(sizes: Sizes, solver: str, groups: int | None, available: float) -> list[Plan]:
    if groups:
        check_groups(groups, sizes.ranks)
    most = default_groups(sizes.ranks, sizes.equations > 1, sizes.cells)
    grids = [groups] if groups else [g for g in reversed(divisors(sizes.ranks)) if g <= most]
    tiled = Plan(sizes=sizes, solver="tiled", store_jacobian=False, groups=1, available=available)
    if solver == "tiled":
        if groups not in (None, 1):
            raise InputError("--solver tiled needs all ranks in one group; leave out --groups")
        return [tiled]
    if solver == "auto" and sizes.tiles_pay and groups in (None, 1):
        return [tiled]
    solvers, first = [solver], []
    if solver == "auto":
        dense = 8 * sizes.measurements * (2 * sizes.cells + sizes.measurements * sizes.ranks)
        # Steps by evidence have G in low rank anyway, which woodbury would compute again. But
        # they then run no MINRES, for which the user may have given options.
        is_small = dense <= _SMALL_DENSE and (
            not sizes.by_evidence or has_options("step_", "laplace_")
        )
        solvers = ["woodbury", "compressed"] if is_small else ["compressed"]
        is_first = dense > _SMALL_DENSE and groups in (None, 1) and _has_cheap_tiles(sizes)
        first = [tiled] if is_first else []
    # A product from the potentials passes over every wavenumber, so sections store J if they can.
    optional = [True, False] if sizes.equations > 1 and not sizes.has_few_pairs else [False]
    return first + [
        Plan(sizes=sizes, solver=name, store_jacobian=stored, groups=count, available=available)
        for name in solvers
        for stored in ([True] if name in ("woodbury", "direct") else optional)
        for count in grids
    ]


def _has_cheap_tiles(sizes: Sizes) -> bool:
    """Tell whether a small volume is fitted to a target, whose trials of beta tiles make cheap."""
    is_small = sizes.measurements <= _FEW_READINGS and sizes.ranks <= _FEW_RANKS
    return is_small and sizes.dimension == 3 and sizes.tile > 0 and not sizes.by_evidence


def _factor_bytes(dimension: int, unknowns: float) -> float:
    return 60 * unknowns * math.log2(unknowns) if dimension == 2 else 70 * unknowns ** (4 / 3)


def _thin_factor_bytes(dimension: int, unknowns: float) -> float:
    """Return the bytes of a factor where the ground is a slab, far wider than it is deep."""
    slab = 120 * unknowns * math.log2(unknowns)
    return min(_factor_bytes(dimension, unknowns), slab)
