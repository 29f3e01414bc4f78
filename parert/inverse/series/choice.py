"""The noise, beta and the weight in time under which the frames of a window are most probable.

For this choice alone, all frames share the Jacobian of one. Their covariance is then
N + K G / beta, which the eigenvectors of G and the patterns of ``TimePrior`` make diagonal.
Data that are missing, or outliers, are replaced by their fit plus noise.
"""

from dataclasses import dataclass, replace

import numpy as np

from parert.inverse.evidence.choice import place_of_minimum
from parert.inverse.evidence.errors import fit_nonnegative
from parert.inverse.evidence.signal import Signal
from parert.inverse.evidence.spectrum import Spectrum
from parert.inverse.problem.covariance import Covariance
from parert.inverse.problem.reweighting import SIGMAS_PER_MEDIAN
from parert.inverse.problem.thinned import Thinned
from parert.inverse.series.time_prior import TimePrior
from parert.inverse.series.window import UNKNOWN, Coupling, Offsets, SeriesEstimates, Window
from parert.parallel.arrays import Floats
from parert.parallel.grid import ProcessGrid

# Within these, ln of the parameters changes by about 1 at most from frame to frame, or by 0.001.
BETA_LIMITS = (1.0, 1e6)
_BETAS_TRIED, _WEIGHTS_TRIED = 40, np.geomspace(0.25, 256, 11)
_REVISIONS, _REFITS = 3, 3
_RANDOM_FITS = 32
_OUTLIER_SIGMAS = 4.0
# Towards the noise, a miss counts up to so many deviations.
_MOST_SIGMAS = 3.0
# What all data say of one datum's noise counts as much as so many of its own frames.
_POOLED_FRAMES = 6.0
# Data that count more than in an ordinary frame would make the refits overshoot.
LEAST_FACTOR = 0.75
# An interval must show this multiple of the expected change to keep its jump, or noise would.
_JUMP_PRICE, _LEAST_JUMP, _JUMP_UPDATES = 1.3, 1e-4, 4


@dataclass(frozen=True, kw_only=True)
class SharedLinearisation:
    """A window with one Jacobian for all frames.

    Attributes:
        grid: The group of ranks that has this Jacobian.
        signal: G, with its rows divided by ``units``.
        units: What those rows are divided by. Like the arrays below, it is in the data's units.
        explained: J times each frame's change.
        anchored: J times the change of the frame before the window.
        misses: Observed less predicted.
    """

    grid: ProcessGrid
    signal: Signal
    units: Floats
    explained: Floats
    anchored: Floats
    misses: Floats


@dataclass(frozen=True)
class _DataCovariance:
    """The covariance of data whose noise is 1. Every method is collective."""

    spectrum: Spectrum
    prior: TimePrior
    count: float
    beta: float

    def solve(self, data: Floats) -> Floats:
        """Return C^-1 d, which is also what a fit and the offsets leave of d."""
        variances, patterns = self.prior.patterns(self.count)
        gains = variances / (self.beta + np.outer(self.spectrum.values, variances))
        turned = data @ patterns
        return (turned - self.spectrum.times(gains * self.spectrum.project(turned))) @ patterns.T

    def precisions(self) -> tuple[Floats, Floats]:
        """Return the diagonal of C^-1, and for each datum the sum of its block."""
        variances, patterns = self.prior.patterns(self.count)
        left = 1 - np.column_stack([self.spectrum.leverages(self.beta / one) for one in variances])
        left = np.maximum(left, 1e-4)
        return left @ patterns.T**2, left @ patterns.sum(axis=0) ** 2

    def jumps(self, data: Floats) -> Floats:
        """Return better jumps for the prior: each grows by its change over the expected one."""
        variances, patterns = self.prior.patterns(self.count)
        values, along = self.spectrum.values, patterns.T @ self.prior.root
        damped = 1 / (1 + np.outer(values, variances) / self.beta)
        found = np.sum((damped * self.spectrum.project(data @ patterns) @ along) ** 2, axis=0)
        excess = found / (_JUMP_PRICE * (values @ damped @ along**2))
        jumps: Floats = self.prior.jumps * excess**0.75
        return np.maximum(jumps / max(jumps.max(), np.finfo(float).tiny), _LEAST_JUMP)


def choose_estimates(
    linear: SharedLinearisation,
    window: Window,
    coupling: Coupling,
    found: SeriesEstimates,
    least_noise: float,
) -> tuple[SeriesEstimates, Floats]:
    """Revise the noise, beta and the prior in time, each in turn. Collective within a group.

    Returns:
        The estimates, and columns y whose J^T y are the sources for ``adapt_smoothness``: first
        a fit for each frame, and then fits to random data.
    """
    data, fit = linear.explained + linear.misses, linear.explained
    random = np.random.default_rng(0).standard_normal(data.shape)
    count, agreed = window.offsets.usual_count, linear.grid.world.bcast
    found = found.with_least_noise(least_noise)
    for revision in range(_REVISIONS + 1):
        linear.signal.grow_for(agreed(needed_beta(found, linear.units)[0]))
        spectrum = linear.signal.spectrum(linear.units / found.errors)
        for _ in range(_REFITS):
            errors = found.errors[:, None]
            offsets = found.offsets.updated(data - fit, found.weights).values[:, None]
            own = (data - fit - offsets) * errors / found.noise
            filled = fit + offsets + np.where(found.is_sound, own, errors * random)
            scaled = (filled - found.offsets.values[:, None]) / errors
            anchored = linear.anchored / found.errors
            limits = least_noise / np.median(errors), 1.0 if coupling.noise else np.inf
            model = _DataCovariance(spectrum, found.prior, count, found.beta)
            model, noise = _most_probable(model, scaled, anchored, coupling, limits)
            spectrum, scaled, anchored = model.spectrum, scaled / noise, anchored / noise
            found = replace(found, errors=noise * found.errors, prior=model.prior, beta=model.beta)
            left = model.solve(scaled - np.outer(anchored, model.prior.kept))
            fit = noise * errors * (scaled - left @ model.prior.noise(count))
        if revision < _REVISIONS:
            better = _revise_noise(found, window, data - fit, left, *model.precisions())
            found = agreed(replace(better, errors=found.errors) if coupling.noise else better)
            found = found.with_least_noise(least_noise)
    variances = np.tile(found.prior.patterns(count)[0], -(-_RANDOM_FITS // data.shape[1]))
    fits = spectrum.random_residuals(found.beta / variances, len(variances)) * np.sqrt(variances)
    return found, (linear.units / found.errors)[:, None] * np.c_[left @ found.prior.root, fits]


def frame_signal(jacobian: Thinned, covariance: Covariance, units: Floats) -> Signal:
    """Return G for a frame whose rows are divided by ``units``. Collective within a group.

    Its basis starts from the change that all data share.
    """
    return Signal(jacobian, covariance, 1 / units[:, None], None)


def needed_beta(found: SeriesEstimates, units: Floats) -> tuple[float, float]:
    """Return the betas that the strongest and a middle pattern in time have.

    They are for a signal whose rows are divided by ``units``.
    """
    variances = found.prior.patterns(found.offsets.usual_count)[0]
    beta = found.beta * float(np.percentile(found.errors / units, 25)) ** 2
    return beta / variances[-1], beta / usual_variance(variances)


def usual_variance(variances: Floats) -> float:
    """Return the variance in time that whitens frames best: somewhat above the middle one."""
    return min(2.5 * float(np.exp(np.log(variances).mean())), float(variances[-1]))


def _most_probable(
    model: _DataCovariance,
    data: Floats,
    anchored: Floats,
    coupling: Coupling,
    limits: tuple[float, float],
) -> tuple[_DataCovariance, float]:
    """Return the most probable model for the data over their noise, and that noise."""
    spectrum, count, prior = model.spectrum, model.count, model.prior
    for _ in range(_JUMP_UPDATES * coupling.is_abrupt):
        jumps = replace(model, prior=prior).jumps(data - np.outer(anchored, prior.kept))
        prior = replace(prior, jumps=jumps)
    columns = np.c_[data, anchored]
    projected, products = spectrum.project(columns), columns.T @ columns
    least, most = limits[0], max(limits)
    highest = min(most, max(least, float(np.sqrt(np.mean(data**2)))))
    betas = np.geomspace(BETA_LIMITS[0] * least**2, BETA_LIMITS[1] * highest**2, _BETAS_TRIED)
    trials = []
    for weight in [coupling.weight] if coupling.weight else _WEIGHTS_TRIED:
        trial = replace(prior, weight=float(weight))
        variances, patterns = trial.patterns(count)
        turning = np.vstack([patterns, -trial.kept @ patterns])
        squares, whole = (projected @ turning) ** 2, np.sum(turning * (products @ turning))
        signals = np.outer(spectrum.values, variances)

        def cost(beta: float) -> tuple[float, float, float]:
            left = whole - np.sum(squares * variances / (beta + signals))  # noqa: B023
            variance = np.clip(left / data.size, beta / BETA_LIMITS[1], beta / BETA_LIMITS[0])
            variance = np.clip(variance, least**2, most**2)
            volume = data.size * np.log(variance) + np.log1p(signals / beta).sum()  # noqa: B023
            return left / variance + volume, beta, float(np.sqrt(variance))

        best = place_of_minimum(betas, np.array([cost(beta)[0] for beta in betas]))
        trials.append((*cost(best), trial))
    _, beta, noise, prior = spectrum.grid.world.bcast(min(trials, key=lambda one: one[0]))
    return _DataCovariance(spectrum.rows_divided_by(noise), prior, count, beta / noise**2), noise


def _revise_noise(
    found: SeriesEstimates,
    window: Window,
    misses: Floats,
    left: Floats,
    precisions: Floats,
    summed_precisions: Floats,
) -> SeriesEstimates:
    """Return the noise, the outliers and the offsets that some misses of a fit show."""
    is_there = np.isfinite(misses)
    # A fit has followed a sound datum in part, and is itself uncertain where there was none.
    spreads = np.sqrt(np.where(found.is_sound, precisions, 1 / precisions))
    sigmas = np.nan_to_num(np.abs(found.residuals(misses)) / spreads)
    typical = max(SIGMAS_PER_MEDIAN * float(np.median(sigmas[is_there])), 1.0)
    weights = is_there * precisions
    squares = weights * np.minimum(sigmas, _MOST_SIGMAS * typical) ** 2

    by_frame = np.sqrt((squares.sum(axis=0) + 1) / (weights.sum(axis=0) + 1))
    # Frames that are fitted far below the least noise do not differ in any way that counts.
    by_frame = np.maximum(by_frame, LEAST_FACTOR)
    by_frame /= np.median(by_frame)
    counts = weights.sum(axis=1)
    sums = found.errors**2 * (squares / by_frame**2).sum(axis=1)
    scales = np.sqrt(counts) / found.errors**2
    multiples = fit_nonnegative(scales[:, None] * window.shapes, scales * sums / (counts + 1e-9))
    pooled = _POOLED_FRAMES * window.shapes @ multiples

    # All frames of a datum miss alike if the earlier ones were wrong.
    excess = left.sum(axis=1) / summed_precisions
    is_wrong = np.abs(excess) * np.sqrt(summed_precisions) > _OUTLIER_SIGMAS * typical
    is_wrong |= found.offsets.counts <= UNKNOWN
    return replace(
        found,
        errors=np.sqrt((pooled + sums) / (_POOLED_FRAMES + counts)),
        factors=np.maximum(found.factors * by_frame, LEAST_FACTOR),
        is_sound=is_there & (sigmas < _OUTLIER_SIGMAS * typical),
        offsets=Offsets(
            values=found.offsets.values + is_wrong * excess * found.errors,
            counts=np.where(is_wrong, UNKNOWN, found.offsets.counts),
        ),
    )
