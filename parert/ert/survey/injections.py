"""Readings as the injections of an instrument: grouped by their current pair, and put in order."""

from collections import defaultdict
from itertools import groupby

import numpy as np

from parert.ert.survey.survey import REMOTE
from parert.parallel.arrays import Ints

# After so many injections, an electrode that has carried current is taken to have recovered.
_RECOVERED = 30
# The next injection is chosen among so many.
_CONSIDERED = 400

# The M and N of some readings.
_Chain = list[tuple[int, int]]


def injections_of(readings: Ints, channels: int, is_chained: bool = True) -> list[Ints]:
    """Return the readings of each injection, with the same A and B.

    A reading may have both its dipoles reversed, which leaves its value as it is.

    Args:
        readings: A, B, M and N, or REMOTE.
        channels: The most readings in one injection.
        is_chained: Whether each N has to be the next M.
    """
    by_pair: dict[tuple[int, int], _Chain] = defaultdict(list)
    for a, b, m, n in readings.tolist():
        if (b, a) in by_pair and n != REMOTE:
            a, b, m, n = b, a, n, m
        by_pair[a, b].append((m, n))

    def parts_of(chains: list[_Chain]) -> list[_Chain]:
        return [one[at : at + channels] for one in chains for at in range(0, len(one), channels)]

    injections: list[Ints] = []
    for pair, dipoles in by_pair.items():
        ways = [[dipoles]]
        if is_chained:
            # The last way keeps whole the injections that were listed one after another.
            ways = [_runs(dipoles, len(dipoles)), _chains(dipoles), _runs(dipoles, channels)]
        parts = min(map(parts_of, ways), key=len)
        injections += [np.array([(*pair, *dipole) for dipole in part]) for part in parts]
    return injections


def against_polarisation(injections: list[Ints]) -> list[Ints]:
    """Return them in an order in which electrodes measure long after they have carried current.

    Those of one current pair stay together.
    """
    pairs = [list(some) for _, some in groupby(injections, key=lambda one: one[0, :2].tolist())]
    readings = [np.vstack(some) for some in pairs]
    own = [np.unique(one[:, 2:]) for one in readings]
    receivers = np.full((len(pairs), max(map(len, own))), REMOTE)
    for row, numbers in zip(receivers, own, strict=True):
        row[: len(numbers)] = numbers
    # The extra last entry is the one that REMOTE indexes.
    last_used = np.full(max(int(one.max()) for one in readings) + 2, -_RECOVERED)
    waiting = sorted(range(len(pairs)), key=lambda at: -_along(readings[at]))
    ordered: list[Ints] = []
    while waiting:
        some = waiting[: -_CONSIDERED - 1 : -1]
        rests = np.minimum(len(ordered) - last_used[receivers[some]].max(axis=1), _RECOVERED)
        ordered += pairs[waiting.pop(-1 - int(np.argmax(rests)))]
        last_used[ordered[-1][0, :2]] = len(ordered) - 1
        last_used[REMOTE] = -_RECOVERED
    return ordered


def rests_of(injections: list[Ints]) -> Ints:
    """Return for each injection how many before it one of its receivers has carried current."""
    last_used: dict[int, int] = {}
    rests = []
    for now, one in enumerate(injections):
        earlier = (last_used.get(number, -_RECOVERED) for number in one[:, 2:].ravel().tolist())
        rests.append(min(now - max(earlier), _RECOVERED))
        last_used |= {number: now for number in one[0, :2].tolist() if number != REMOTE}
    return np.array(rests)


def _along(injection: Ints) -> float:
    """Return a key by which sources follow their receivers, in either direction."""
    sources, receivers = (
        part[part != REMOTE].mean() for part in (injection[0, :2], injection[:, 2:])
    )
    return float(sources if receivers >= sources else 1e9 - sources)


def _runs(dipoles: _Chain, longest: int) -> list[_Chain]:
    """Return the rows in which the dipoles are listed already, forwards or backwards."""
    runs: list[_Chain] = []
    for m, n in dipoles:
        has_room = bool(runs) and len(runs[-1]) < longest
        if has_room and runs[-1][-1][1] == m:
            runs[-1].append((m, n))
        elif has_room and runs[-1][0][0] == n:
            runs[-1].insert(0, (m, n))
        else:
            runs.append([(m, n)])
    return runs


def _chains(dipoles: _Chain) -> list[_Chain]:
    """Return the dipoles in few rows, in which each N is the next M."""
    following: dict[int, list[int]] = defaultdict(list)
    arrivals: dict[int, int] = defaultdict(int)
    for m, n in dipoles:
        following[m].append(n)
        arrivals[n] += 1
    chains = []
    # A row that begins where no other dipole ends need not be joined to another.
    starts = [m for m in following for _ in range(len(following[m]) - arrivals[m])]
    for m in (*starts, *(m for m, _ in dipoles)):
        chain = []
        while following[m]:
            chain.append((m, m := following[m].pop(0)))
        if chain:
            chains.append(chain)
    return chains
