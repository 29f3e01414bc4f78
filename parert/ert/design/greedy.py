"""Choosing injections one after another, each to remove the most variance from the zone.

All potential dipoles of one current pair are judged at once. A few pairs are tried for each
injection: random ones, the reciprocals of their best dipoles, and the best of earlier trials. As in
Wilkinson et al. (2012), the readings of an injection are chosen together.
"""

import heapq
from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from parert.ert.design.poles import LEAST_REMAINDER, PoleTables, partners
from parert.parallel.arrays import Flags, Floats, Ints

_RANDOM_PAIRS, _EARLIER_PAIRS = 2, 2
# A reading that the prior changes by more than this part of itself nearly vanishes. It would do so
# in real ground, or change its sign.
_MOST_CHANGE = 0.6


@dataclass(frozen=True)
class _Trial:
    """A current pair, the chain of its potential electrodes, and the variance that they remove."""

    pair: tuple[int, int]
    chain: list[int]
    gain: float

    @property
    def readings(self) -> Ints:
        return np.array([(*self.pair, m, n) for m, n in pairwise(self.chain)])


def choose_injections(tables: PoleTables, own: Flags, count: int, channels: int) -> list[Ints]:
    """Return the readings of up to so many injections, the most useful first.

    Args:
        tables: The linear problem.
        own: Which electrodes may be the first of a current pair.
        count: The budget.
        channels: The most readings in one injection. Each N is the next M.
    """
    chooser = _Chooser(tables, channels)
    random = np.random.default_rng(0)
    earlier: list[tuple[float, tuple[int, int]]] = []
    injections: list[Ints] = []
    failures = 0
    while len(injections) < count and failures < len(own):
        firsts = random.choice(np.flatnonzero(own), _RANDOM_PAIRS)
        pairs = zip(firsts.tolist(), partners(tables.nearest, firsts, random).tolist(), strict=True)
        trials = {pair: chooser.trial(pair) for pair in pairs}
        others = [heapq.heappop(earlier)[1] for _ in range(min(_EARLIER_PAIRS, len(earlier)))]
        for one in trials.values():
            if one.chain and own[one.chain[0]]:
                others.append((one.chain[0], one.chain[1]))
        trials |= {pair: chooser.trial(pair) for pair in others if pair not in trials}
        best = max(trials.values(), key=lambda one: one.gain)
        failures = 0 if best.chain else failures + 1
        for one in trials.values():
            if one.chain and one is not best:
                heapq.heappush(earlier, (-one.gain, one.pair))
        if best.chain:
            chooser.take(best.readings)
            injections.append(best.readings)
    return injections


class _Chooser:
    """The posterior covariance of the fields' multiples, and the readings that have led to it."""

    def __init__(self, tables: PoleTables, channels: int) -> None:
        self._tables = tables
        self._channels = channels
        self._covariance = np.eye(len(tables.importance))
        self._taken: dict[frozenset[int], list[list[int]]] = defaultdict(list)

    def trial(self, pair: tuple[int, int]) -> _Trial:
        """Return the best chain for a current pair, which grows at either end from one dipole."""
        tables = self._tables
        a, b = pair
        rows = tables.responses[a] - tables.responses[b]
        potentials = tables.resistances[a] - tables.resistances[b]
        resistances = potentials[:, None] - potentials
        is_open = self._usable(pair, rows, resistances)
        noise = tables.variances(resistances) + np.finfo(float).tiny
        spread = rows @ self._covariance
        # The covariance of the potentials, and the same weighted by what it says of the zone.
        of_data, of_zone = spread @ rows.T, spread * tables.importance @ spread.T
        chain: list[int] = []
        total = 0.0
        while len(chain) <= self._channels:
            ends = np.array([chain[0], chain[-1]]) if chain else np.arange(len(rows))
            variances = np.abs(_of_dipoles(of_data, ends)) + noise[ends]
            gains = np.where(is_open[ends], _of_dipoles(of_zone, ends), 0) / variances
            end, n = np.unravel_index(np.argmax(gains), gains.shape)
            if not gains[end, n] > 0:
                break
            m = ends[end]
            chain = ([*chain, int(n)] if end else [int(n), *chain]) if chain else [int(m), int(n)]
            total += gains[end, n]
            if len(chain) <= self._channels:
                is_open[:, chain] = False
                kalman = (of_data[m] - of_data[n]) / variances[end, n]
                along = of_zone[m] - of_zone[n]
                mixed = np.outer(kalman, along - (along[m] - along[n]) / 2 * kalman)
                of_zone -= mixed + mixed.T
                of_data -= np.outer(kalman, variances[end, n] * kalman)
        return _Trial(pair, chain, total)

    def take(self, readings: Ints) -> None:
        """Add some readings to the posterior."""
        rows = self._tables.weighted_rows(readings)
        spread = rows @ self._covariance
        self._covariance -= spread.T @ np.linalg.solve(np.eye(len(rows)) + spread @ rows.T, spread)
        for a, b, m, n in readings.tolist():
            self._taken[frozenset((a, b))].append([m, n])
            self._taken[frozenset((m, n))].append([a, b])

    def _usable(self, pair: tuple[int, int], rows: Floats, resistances: Floats) -> Flags:
        """Tell which dipoles give a stable reading that is not yet taken, nor its reciprocal."""
        terms = self._tables.resistances[list(pair)].sum(axis=0)
        is_usable: Flags = np.abs(resistances) > LEAST_REMAINDER * (terms[:, None] + terms)
        is_usable &= (
            _of_dipoles(rows @ rows.T, np.arange(len(rows))) < (_MOST_CHANGE * resistances) ** 2
        )
        is_usable[list(pair)] = is_usable[:, list(pair)] = False
        for m, n in self._taken.get(frozenset(pair), []):
            is_usable[m, n] = is_usable[n, m] = False
        return is_usable


def _of_dipoles(covariance: Floats, firsts: Ints) -> Floats:
    """Return the variance of the difference between each of some potentials and every other."""
    own = covariance.diagonal()
    return own[firsts, None] + own - 2 * covariance[firsts]
