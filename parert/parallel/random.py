"""Random numbers that are tied to global numbers, and so are the same on any number of ranks."""

import numpy as np

from parert.parallel.arrays import Ints

SIGNS_PER_DRAW = 64
# The constants of SplitMix64, whose n-th output can be computed without the earlier ones.
_GAMMA = 0x9E3779B97F4A7C15
_MIXERS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1))


def random_signs(numbers: Ints, draw: int) -> Ints:
    """Return a row of SIGNS_PER_DRAW values, each 1 or -1, for each number below 2**40."""
    state = (numbers.astype(np.uint64) + np.uint64(1 + (draw << 40))) * np.uint64(_GAMMA)
    for shift, factor in _MIXERS:
        state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    bits = np.unpackbits(state.astype("<u8").view(np.uint8))
    return 1 - 2 * bits.view(np.int8).reshape(-1, SIGNS_PER_DRAW)
