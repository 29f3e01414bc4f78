"""The noise, beta and the weight in time under which the frames of a window are most probable.

For this choice alone, all frames share the Jacobian of one. Their covariance is then
N + K G / beta, which the eigenvectors of G and the patterns of ``TimePrior`` make diagonal.
Data that are missing, or outliers, are replaced by their fit plus noise.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from parert.inverse.evidence.errors import faulty_sensors, fit_nonnegative
from parert.inverse.evidence.maximum import Evidence, Maximum
from parert.inverse.evidence.spectrum import Spectrum
from parert.inverse.problem.reweighting import SIGMAS_PER_MEDIAN
from parert.inverse.problem.tuning import Tuning
from parert.inverse.series.frame_gram import FrameGram
from parert.inverse.series.time_prior import TimePrior, usual_variance
from parert.inverse.series.window import UNKNOWN, Coupling, Offsets, SeriesEstimates, Window
from parert.linalg.divided_rows import DividedRows
from parert.parallel.arrays import Flags, Floats
from parert.parallel.grid import sum_in_place

_BETAS_TRIED, _WEIGHTS_TRIED = 40, 11
_REVISIONS, _REFITS = 3, 3
_RANDOM_FITS = 32
_LEAST_JUMP, _JUMP_UPDATES = 1e-4, 4


@dataclass(frozen=True, kw_only=True)
class SharedLinearisation:
    """A window with one Jacobian for all frames.

    Attributes:
        signal: G, with its rows divided by ``units``.
        units: What those rows are divided by. Like the arrays below, it is in the data's units.
        explained: J times each frame's change.
        anchored: J times the change of the frame before the window.
        misses: Observed less predicted.
    """

    signal: FrameGram
    units: Floats
    explained: Floats
    anchored: Floats
    misses: Floats


@dataclass(frozen=True)
class _SharedCovariance:
    """The covariance of data whose noise is 1. Every method is collective."""

    spectrum: Spectrum
    prior: TimePrior
    count: float
    beta: float

    def solve(self, data: Floats) -> Floats:
        """Return C^-1 d, which is also what a fit and the offsets leave of d."""
        variances, patterns = self.prior.patterns(self.count)
        return self.spectrum.unexplained(data @ patterns, self.beta / variances) @ patterns.T

    def precisions(self) -> tuple[Floats, Floats]:
        """Return the diagonal of C^-1, and for each datum the sum of its block."""
        variances, patterns = self.prior.patterns(self.count)
        left = 1 - np.column_stack([self.spectrum.leverages(self.beta / one) for one in variances])
        left = np.maximum(left, 1e-4)
        return left @ patterns.T**2, left @ patterns.sum(axis=0) ** 2

    def jumps(self, data: Floats, price: float) -> Floats:
        """Return better jumps for the prior: each grows by its change over the expected one."""
        variances, patterns = self.prior.patterns(self.count)
        values = self.spectrum.values
        along = patterns.T @ self.prior.root
        damped = 1 / (1 + np.outer(values, variances) / self.beta)
        found = np.sum((damped * self.spectrum.project(data @ patterns) @ along) ** 2, axis=0)
        excess = found / (price * (values @ damped @ along**2))
        jumps: Floats = self.prior.jumps * excess**0.75
        return np.maximum(jumps / max(jumps.max(), np.finfo(float).tiny), _LEAST_JUMP)


def choose_estimates(
    linear: SharedLinearisation,
    window: Window,
    coupling: Coupling,
    found: SeriesEstimates,
    least_noise: float,
    tuning: Tuning,
) -> tuple[SeriesEstimates, Callable[[], Floats]]:
    """Revise the noise, beta and the prior in time, each in turn. Collective.

    Args:
        linear: The window's linearised data.
        window: Its observed data.
        coupling: What the user has decided.
        found: The estimates to start from.
        least_noise: The lower limit on the noise of every datum.
        tuning: The constants of the method.

    Returns:
        The estimates, and a function for columns y whose J^T y are the sources for
        ``adapt_smoothness``: first a fit for each frame, and then fits to random data.
    """
    data = linear.explained + linear.misses
    fit = linear.explained
    random = np.random.default_rng(0).standard_normal(data.shape)
    count = window.offsets.usual_count
    world = linear.signal.gram.grid.world
    found = found.with_least_noise(least_noise)
    for revision in range(_REVISIONS + 1):
        linear.signal.grow_for(world.bcast(found.needed_betas(linear.units)[0]))
        spectrum = linear.signal.spectrum(linear.units / found.errors)
        for _ in range(_REFITS):
            errors = found.errors[:, None]
            offsets = found.offsets.updated(data - fit, found.weights).values[:, None]
            own = (data - fit - offsets) * errors / found.noise
            filled = fit + offsets + np.where(found.is_sound, own, errors * random)
            scaled = (filled - found.offsets.values[:, None]) / errors
            anchored = linear.anchored / found.errors
            least = least_noise / float(np.median(errors))
            model = _SharedCovariance(spectrum, found.prior, count, found.beta)
            model, noise = _most_probable(model, scaled, anchored, coupling, least, tuning)
            spectrum = model.spectrum
            found = replace(found, errors=noise * found.errors, prior=model.prior, beta=model.beta)
            to_explain = (scaled - np.outer(anchored, model.prior.kept)) / noise
            left = model.solve(to_explain)
            fit = errors * (scaled - noise * left @ model.prior.noise(count))
        if revision < _REVISIONS:
            better = _revise_noise(found, window, data - fit, left, model, tuning)
            found = world.bcast(replace(better, errors=found.errors) if coupling.noise else better)
            found = found.with_least_noise(least_noise)

    def fits() -> Floats:
        variances, patterns = found.prior.patterns(count)
        frames = len(variances)
        of_random = np.tile(variances, -(-_RANDOM_FITS // frames))
        betas = found.beta / np.r_[variances, of_random]
        usual = found.beta / usual_variance(variances)
        scales = linear.units / found.errors
        rest = linear.signal.residuals(spectrum, scales, to_explain @ patterns, betas, usual)
        of_frames = rest[:, :frames] @ patterns.T @ found.prior.root
        return scales[:, None] * np.hstack([of_frames, rest[:, frames:] * np.sqrt(of_random)])

    return found, fits


def _most_probable(
    model: _SharedCovariance,
    data: Floats,
    anchored: Floats,
    coupling: Coupling,
    least_noise: float,
    tuning: Tuning,
) -> tuple[_SharedCovariance, float]:
    """Return the most probable model for the data over their noise, and that noise."""
    spectrum = model.spectrum
    prior = model.prior
    for _ in range(_JUMP_UPDATES * coupling.is_abrupt):
        rest = data - np.outer(anchored, prior.kept)
        prior = replace(prior, jumps=replace(model, prior=prior).jumps(rest, tuning.jump_price))
    columns = np.c_[data, anchored]
    world = spectrum.grid.world
    eigenvalues = spectrum.values[spectrum.share]
    projected = spectrum.project(columns)[spectrum.share]
    rows = DividedRows(world, len(columns))
    products = rows.inner(columns[rows.mine], columns[rows.mine])
    noise_limits = least_noise, max(least_noise, 1.0 if coupling.noise else np.inf)
    evidence = Evidence(
        count=data.size, noise_limits=noise_limits, beta_limits=tuning.series_beta_limits
    )
    highest_noise = np.clip(np.sqrt(np.mean(data**2)), *noise_limits)
    ends = np.multiply(tuning.series_beta_limits, np.square([least_noise, highest_noise]))
    betas = np.geomspace(ends[0], ends[1], _BETAS_TRIED)

    def maximum_for(trial: TimePrior) -> tuple[Maximum, TimePrior]:
        variances, patterns = trial.patterns(model.count)
        turning = np.vstack([patterns, -trial.kept @ patterns])
        squares = (projected @ turning) ** 2 * variances
        whole = np.sum(turning * (products @ turning))
        signals = np.outer(eigenvalues, variances)

        def terms(some: Floats) -> tuple[Floats, Floats]:
            sums = [
                (np.sum(squares / (one + signals)), np.log1p(signals / one).sum()) for one in some
            ]
            explained, log_dets = sum_in_place(world, np.array(sums)).T
            return whole - explained, log_dets

        return evidence.maximum(terms, betas), trial

    weights = (
        [coupling.weight]
        if coupling.weight
        else np.geomspace(*tuning.time_weight_limits, _WEIGHTS_TRIED)
    )
    maxima = (maximum_for(replace(prior, weight=float(weight))) for weight in weights)
    best, prior = world.bcast(min(maxima, key=lambda one: one[0].cost))
    spectrum = spectrum.rows_divided_by(best.noise)
    return _SharedCovariance(spectrum, prior, model.count, best.beta / best.noise**2), best.noise


def _revise_noise(
    found: SeriesEstimates,
    window: Window,
    misses: Floats,
    left: Floats,
    model: _SharedCovariance,
    tuning: Tuning,
) -> SeriesEstimates:
    """Return the noise, the outliers and the offsets that some misses of a fit show."""
    precisions, summed_precisions = model.precisions()
    is_there = np.isfinite(misses)
    # A fit has followed a sound datum in part, and is itself uncertain where there was none.
    spreads = np.sqrt(np.where(found.is_sound, precisions, 1 / precisions))
    sigmas = np.nan_to_num(np.abs(found.residuals(misses)) / spreads)
    typical = max(SIGMAS_PER_MEDIAN * float(np.median(sigmas[is_there])), 1.0)
    is_trusted = is_there & ~(window.is_ruled_out | _of_faulty_sensors(window, sigmas, tuning))
    weights = is_trusted * precisions
    squares = weights * np.minimum(sigmas, tuning.series_most_sigmas * typical) ** 2

    by_frame = np.sqrt((squares.sum(axis=0) + 1) / (weights.sum(axis=0) + 1))
    # Frames that are fitted far below the least noise do not differ in any way that counts.
    by_frame = np.maximum(by_frame, tuning.least_frame_noise)
    by_frame /= np.median(by_frame)
    counts = weights.sum(axis=1)
    sums = found.errors**2 * (squares / by_frame**2).sum(axis=1)
    scales = np.sqrt(counts) / found.errors**2
    multiples = fit_nonnegative(scales[:, None] * window.shapes, scales * sums / (counts + 1e-9))
    pooled = tuning.pooled_frames * window.shapes @ multiples

    # All frames of a datum miss alike if the earlier ones were wrong.
    excess = left.sum(axis=1) / summed_precisions
    is_wrong = np.abs(excess) * np.sqrt(summed_precisions) > tuning.series_outlier_sigmas * typical
    is_wrong |= found.offsets.counts <= UNKNOWN
    return replace(
        found,
        errors=np.sqrt((pooled + sums) / (tuning.pooled_frames + counts)),
        factors=np.maximum(found.factors * by_frame, tuning.least_frame_noise),
        distortions=_revised_distortions(found, window, squares / by_frame**2, weights, tuning),
        is_sound=is_trusted & (sigmas < tuning.series_outlier_sigmas * typical),
        offsets=Offsets(
            values=found.offsets.values + is_wrong * excess * found.errors,
            counts=np.where(is_wrong, UNKNOWN, found.offsets.counts),
        ),
    )


def _revised_distortions(
    found: SeriesEstimates, window: Window, squares: Floats, weights: Floats, tuning: Tuning
) -> Floats:
    """Return them scaled by how far the data miss whose noise they decide."""
    shares = (found.distortions / found.noise) ** 2
    if not shares.any():
        return found.distortions
    factor = (np.sum(shares * squares) + 1) / (np.sum(shares * weights) + 1)
    first = tuning.series_distortion * window.distortion_shape
    least, most = tuning.distortion_limits
    return np.clip(factor**0.5 * found.distortions, least * first, most * first)


def _of_faulty_sensors(window: Window, sigmas: Floats, tuning: Tuning) -> Flags:
    """Flag the data of the sensors that were suspect, and that the fit has not cleared."""
    flags = np.zeros(sigmas.shape, dtype=bool)
    if window.sensors is not None:
        for frame in np.flatnonzero(np.any(window.is_suspect, axis=0)):
            is_there = np.isfinite(window.observed[:, frame])
            faulty = faulty_sensors(window.sensors[is_there], sigmas[is_there, frame], tuning)
            flags[:, frame] = np.isin(window.sensors, faulty).any(axis=1)
    return flags & window.is_suspect
