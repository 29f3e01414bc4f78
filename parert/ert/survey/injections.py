"""Readings as the injections of an instrument: grouped by their current pair, and put in order."""

from collections import defaultdict

import numpy as np

from parert.ert.survey.survey import REMOTE
from parert.parallel.arrays import Ints

# After so many injections, an electrode that has carried current is taken to have recovered.
_RECOVERED = 30
# The next injection is chosen among so many.
_CONSIDERED = 400


def injections_of(readings: Ints, channels: int, is_chained: bool = True) -> list[Ints]:
    """Return the readings of each injection, with the same A and B.

    A reading may have both its dipoles reversed, which leaves its value as it is.

    Args:
        readings: A, B, M and N, or REMOTE.
        channels: The most readings in one injection.
        is_chained: Whether each N has to be the next M.
    """
    by_pair: dict[tuple[int, int], list[tuple[int, int]]] = defaultdict(list)
    for a, b, m, n in readings.tolist():
        if (b, a) in by_pair and n != REMOTE:
            a, b, m, n = b, a, n, m
        by_pair[a, b].append((m, n))
    return [
        np.array([(*pair, *dipole) for dipole in chain[first : first + channels]])
        for pair, dipoles in by_pair.items()
        for chain in (_chains(dipoles) if is_chained and channels > 1 else [dipoles])
        for first in range(0, len(chain), channels)
    ]


def against_polarisation(injections: list[Ints]) -> list[Ints]:
    """Return them in an order in which electrodes measure long after they have carried current."""
    count = max(int(one.max()) for one in injections) + 1
    # The extra last entry is the one that REMOTE indexes.
    receivers = np.full((len(injections), 2 * max(map(len, injections))), REMOTE)
    for row, one in zip(receivers, injections, strict=True):
        row[: 2 * len(one)] = one[:, 2:].ravel()
    last_used = np.full(count + 1, -_RECOVERED)
    # Those whose receivers lie ahead of their sources go first, as the sources move along the line.
    waiting = sorted(range(len(injections)), key=lambda at: -_along(injections[at]))
    order = []
    for now in range(len(injections)):
        some = waiting[: -_CONSIDERED - 1 : -1]
        rests = np.minimum(now - last_used[receivers[some]].max(axis=1), _RECOVERED)
        order.append(waiting.pop(-1 - int(np.argmax(rests))))
        last_used[injections[order[-1]][0, :2]] = now
        last_used[REMOTE] = -_RECOVERED
    return [injections[at] for at in order]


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


def _chains(dipoles: list[tuple[int, int]]) -> list[list[tuple[int, int]]]:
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
