"""What a window resolves of the pattern in time that it resolves best."""

import numpy as np

from parert.inverse.evidence.signal import Signal
from parert.inverse.series.choice import needed_beta
from parert.inverse.series.window import SeriesEstimates
from parert.parallel.arrays import Floats, chunks

# Eigenvalues of G below this part of beta are left out.
_UNRESOLVED = 0.05
# G is grown as for a beta that is so many times smaller, since weak directions add up here.
_DEEPER = 5.0
_MODES_AT_ONCE = 64


def resolution_of(signal: Signal, units: Floats, found: SeriesEstimates) -> Floats:
    """Return the diagonal of S^-1 J^T (beta + G)^-1 J, from G's eigenvectors. Collective.

    The signal's rows are divided by ``units``. It is grown further.
    """
    jacobian, covariance = signal.jacobian, signal.covariance
    agree, scales = jacobian.grid.agree, units / found.errors
    signal.grow_for(agree(needed_beta(found, units)[0] / _DEEPER))
    spectrum, beta = signal.spectrum(scales), agree(needed_beta(found, found.errors)[0])
    modes, values = np.flatnonzero(spectrum.values > _UNRESOLVED * beta), spectrum.values
    resolution = np.zeros(jacobian.size)
    for some in chunks(len(modes), _MODES_AT_ONCE):
        picked = np.arange(len(values))[:, None] == modes[some]
        weights = picked / np.sqrt(values * (beta + values))[modes[some]]
        sources = jacobian.transposed_times_columns(scales[:, None] * spectrum.times(weights))
        resolution += np.einsum("ij,ij->i", sources, covariance.times(sources))
    return resolution
