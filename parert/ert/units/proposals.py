"""First guesses at horizons and bodies, read from a model on a coarse grid."""

from itertools import product

import numpy as np
from scipy import ndimage

from parert.ert.units.boundaries import Body, Horizon
from parert.ert.units.units import Units
from parert.ert.units.zone import Zone
from parert.mesh.distribute import MeshPart
from parert.mesh.locate import nearest_cells
from parert.parallel.arrays import Floats, Ints
from parert.parallel.grid import sum_in_place

_ROWS = 30
# Along each axis, by the model's dimension.
_MOST_COLUMNS = {2: 2000, 3: 48}
# The values of the layers are found in so many rounds, on so many columns.
_ROUNDS, _SAMPLED_COLUMNS = 5, 100
# Ground under the ends of a survey, which the readings hardly see, counts this much.
_UNSEEN = 0.2
# A body is proposed where a field exceeds this part of its peak. The peak shows less than the
# body's contrast, and is multiplied by the second number.
_BLOB_LEVEL, _BLOB_GAIN = 0.6, 1.4


class ProposalGrid:
    """Columns of points under a survey. Creating it and ``sample`` are collective.

    The rows thicken downwards as the resolution fades, so that every point counts about alike.
    """

    def __init__(self, zone: Zone, part: MeshPart) -> None:
        self.zone = zone
        self._part = part
        steps = np.ptp(zone.covered, axis=0) / zone.spacing
        counts = np.clip(steps.round().astype(int) + 1, 12, _MOST_COLUMNS[zone.dimension])
        margins = zone.spacing * (steps < 12) * bool(zone.buried)
        axes = map(np.linspace, zone.covered[0] - margins, zone.covered[1] + margins, counts)
        self._shape = (*counts, _ROWS)
        self._plan = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(counts))
        offset = zone.spacing + 3 * zone.buried
        self._edges = np.geomspace(offset, offset + zone.depth, _ROWS + 1) - offset
        depths = (self._edges[1:] + self._edges[:-1]) / 2
        plan = np.repeat(self._plan, _ROWS, axis=0)
        self._places = np.c_[plan, np.tile(depths, len(self._plan))]
        points = np.c_[plan, zone.topography(plan) - self._places[:, -1]]
        self._is_mine, self._cells = nearest_cells(part, points)
        inside = np.minimum(self._plan - zone.covered[0], zone.covered[1] - self._plan).min(axis=1)
        is_seen = depths < zone.buried + 2 * zone.spacing + 0.7 * inside[:, None]
        self._weights = np.where(is_seen, 1.0, _UNSEEN)

    def sample(self, values: Floats) -> Floats:
        """Return the values of this rank's cells on the grid, (columns, rows), on every rank."""
        sums = np.zeros((2, len(self._places)))
        sums[0, self._is_mine], sums[1, self._is_mine] = values[self._cells], 1
        sum_in_place(self._part.grid.within, sums)
        return (sums[0] / sums[1]).reshape(-1, _ROWS)

    def layered(self, model: Floats, horizons: int) -> Units:
        """Return the units with so many horizons that are most like a sampled model."""
        some = slice(None, None, -(-len(model) // _SAMPLED_COLUMNS))
        values = _layer_values(model[some], self._weights[some], horizons)
        picks = _picks(model, self._weights, values)[0]
        found = []
        for rows in picks:
            weights = self._weights[np.arange(len(rows)), np.minimum(rows, _ROWS - 1)]
            places = np.c_[self._plan, self._edges[rows]]
            found.append(Horizon.through(self.zone, places, weights))
        return Units(
            zone=self.zone,
            expected=values,
            values=values,
            boundaries=tuple(found),
        )

    def with_bodies(self, units: Units, model: Floats, field: Floats, most: int) -> Units:
        """Return the units with bodies in the strongest anomalies of what they leave unexplained.

        Args:
            units: The units so far.
            model: Their log conductivity on the grid.
            field: What has to be added to that.
            most: The limit on the new bodies.
        """
        seen = (field * self._weights**0.5).reshape(self._shape)
        is_free = np.ones(self._shape, dtype=bool)
        strongest = np.abs(seen).max()
        for _ in range(most):
            peak = np.unravel_index(np.argmax(np.abs(seen) * is_free), self._shape)
            if not (is_free[peak] and abs(seen[peak]) > 0.45 * strongest):
                break
            blob, skirt = (
                (labels := ndimage.label((seen / seen[peak] > level) & is_free)[0]) == labels[peak]
                for level in (_BLOB_LEVEL, _BLOB_LEVEL / 2)
            )
            is_free &= ~skirt
            at = np.ravel_multi_index(peak, self._shape)
            value = model.flat[at] + _BLOB_GAIN * field.flat[at]
            units = units.with_body(self._body_like(self._places[blob.ravel()]), float(value))
        return units

    def _body_like(self, places: Floats) -> Body:
        centre = places.mean(axis=0)
        offsets = places - centre
        least = self.zone.resolved_length(centre[-1]) / 2
        spread = (len(centre) + 2) * offsets.T @ offsets / len(places)
        return Body.like_ellipse(self.zone, centre, spread + least**2 * np.eye(len(centre)))


def _layer_values(model: Floats, weights: Floats, horizons: int) -> Floats:
    """Return the values of the layers that fit best, starting from each order of ups and downs."""
    low, high = np.percentile(model, [10, 90])
    best, least = np.array([np.average(model, weights=weights)]), np.inf
    for signs in product([-1, 1], repeat=horizons) if horizons else ():
        steps = np.cumsum([0, *signs])
        values = np.interp(steps, [steps.min(), steps.max()], [low, high])
        for _ in range(_ROUNDS):
            picks, misfit = _picks(model, weights, values)
            layers = (np.arange(_ROWS) >= picks[..., None]).sum(axis=0).ravel()
            sums = np.bincount(layers, (weights * model).ravel(), horizons + 1)
            counts = np.bincount(layers, weights.ravel(), horizons + 1)
            values = (sums + 1e-3 * values) / (counts + 1e-3)
        if misfit < least:
            best, least = values, misfit
    return best


def _picks(model: Floats, weights: Floats, values: Floats) -> tuple[Ints, float]:
    """Return the first row below each horizon, (horizons, columns), and the layers' misfit."""
    squares = weights * (model - values[:, None, None]) ** 2
    sums = np.concatenate([np.zeros((*squares.shape[:2], 1)), squares.cumsum(axis=2)], axis=2)
    # The least misfit of the rows above each edge, with the layers so far.
    least = sums[0]
    starts = []
    for layer in sums[1:]:
        starts.append(least - layer)
        least = layer + np.minimum.accumulate(starts[-1], axis=1)
    picks = np.full((len(values), len(model)), _ROWS)
    for number in reversed(range(len(starts))):
        is_above = np.arange(_ROWS + 1) <= picks[number + 1, :, None]
        picks[number] = np.argmin(np.where(is_above, starts[number], np.inf), axis=1)
    return picks[:-1], float(least[:, -1].sum())
