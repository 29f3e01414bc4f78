"""The constants that decide which model an inversion finds."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """Every constant of the statistics and of the steps, with its reason.

    A run records its tuning, and resumes with it. Constants that change only the cost of a run, or
    the model within the solver's tolerance, stand beside the code that uses them.
    """

    # The line search.

    line_search_trials: int = 6
    # The part of the decrease that the slope promises which a step must deliver.
    sufficient_decrease: float = 0.1
    # The limits on the factor by which a refused length is shortened.
    shortening: tuple[float, float] = (0.2, 0.6)
    # If less than this part of the parameters move too far, only those are held back.
    few_long_moves: float = 0.03

    # Steps towards a target.

    # chi2 has met its target when it is within this fraction of it.
    target_band: float = 0.1
    # A step aims to divide chi2 by the first of a pair, and may divide beta by at most the second.
    bold_divisors: tuple[float, float] = (10.0, 30.0)
    cautious_divisors: tuple[float, float] = (3.0, 4.0)
    # The part of its aim, on a log scale, that a step must reach for the next one to be bold.
    bold_delivery: float = 0.8
    # The steps have stalled if chi2 fell by less than this fraction in two of them,
    least_chi2_change: float = 0.03
    # or if beta was at least halved, and chi2 fell more slowly than this power of it.
    least_chi2_return: float = 0.07
    # Weights that follow the model have settled when a step changes it by less than this part.
    settled_model_change: float = 0.12
    # Huber's misfit is quadratic up to this many standard deviations, and linear beyond.
    huber_corner: float = 1.5
    # A robust chi2 leaves out residuals beyond so many standard deviations.
    trimmed_sigmas: float = 4.0
    # A blocky prior smooths gradients below this part of the typical one as squares.
    flat_gradient: float = 0.03

    # Steps by evidence.

    # The limits on beta, beside residuals that are divided by their true errors. Within them, the
    # parameters vary around their reference by between 1 and 0.15. The lower keeps data that
    # contradict one another from being fitted by a wild model. Without the upper, data that the
    # further unknowns explain would claim to know the model exactly.
    beta_limits: tuple[float, float] = (1.0, 50.0)
    # A linearisation is good for errors down to the present misfit over this, in the first step
    # and in later ones.
    first_misfit_reduction: float = 3.0
    misfit_reduction_per_step: float = 5.0
    # A step is the last one needed if its linearisation held to this part of the errors.
    linear_enough: float = 0.4
    # A step changes nothing if it moves the data by less than this part of their errors.
    no_data_change: float = 0.1
    # No step changes a parameter by more than this.
    longest_move: float = 4.0
    # So many steps overshoot on any ground of high contrast, and recover by themselves.
    early_steps: int = 2
    # A later step that is shorter than this multiplies beta by the next number, for good.
    short_step: float = 0.7
    short_step_beta_increase: float = 1.5
    # An implausible model multiplies beta by this, for good.
    implausible_beta_increase: float = 2.5
    # The steps have stalled when so many in a row each changed the model by less than this part.
    crawling_steps: int = 3
    crawling_change: float = 0.03
    # The further unknowns pay this multiple of their term in log det C. Otherwise they take up the
    # sharp edges of single bodies, which no smooth prior expects, and spread them far and wide.
    further_price: float = 4.0
    # The least part of their assumed variances that the evidence may leave them.
    least_further_variance: float = 2e-3
    # The low rank of G leaves out no eigenvalue above this multiple of beta.
    omitted_eigenvalue: float = 3.0
    # What a thinned J leaves out, as a part of beta, and how far a guess at beta may be too high.
    negligible: float = 4e-7
    thinning_slack: float = 8.0

    # The errors of the data.

    # A datum that the others miss by this many deviations is as likely an outlier as not.
    outlier_sigmas: float = 3.5
    # Where few data check one another, a miss says more about the prior than about the datum. The
    # variance of their prediction is then taken as up to so many times larger.
    most_sparse_doubt: float = 9.0
    # A miss is gross if its logarithm exceeds this.
    gross_miss: float = 1.0
    # Gross misses that neighbours share are no outliers while two steps cut chi2 to this part.
    fast_progress: float = 0.7
    # A miss is shared if three times as many of the data of each of its sensors miss in the same
    # way as of all the data. That part is kept within these limits.
    shared_miss_limits: tuple[float, float] = (0.08, 0.25)
    # A sensor is faulty if the mean square of its misses is this multiple of the others'. Each
    # square counts up to the next number, and a sensor with fewer data than the last is not judged.
    faulty_mean_square: float = 4.0
    most_sensor_square: float = 16.0
    fewest_sensor_data: int = 8
    # How often a step revises the errors. Each revision costs the cube of the rank of G, so above
    # the large rank there is only one.
    error_revisions: int = 6
    large_rank: int = 1500
    # The errors have settled when their logarithms change by less than this, in the rms.
    settled_error_change: float = 0.05

    # The kind of smoothness.

    # It may change in so many steps, and no more: edges would sharpen without end.
    adapting_steps: int = 2
    # The fit is compared with fits to so many sets of random data.
    random_fits: int = 31
    # An excess of gradient is answered by this multiple of it: the fit shows only a part of it.
    gradient_gain: float = 1.5
    # Round bodies show this much excess in the vertical, in its logarithm, so only the rest counts.
    vertical_leeway: float = 0.35
    vertical_limits: tuple[float, float] = (0.25, 4.0)
    distance_power_limits: tuple[float, float] = (0.0, 0.7)
    # The mean square of the cells' excess, for a mean of 1. Gaussian grounds stay below the first
    # number, and blocky ones reach the second.
    peakedness: tuple[float, float] = (2.7, 4.7)
    # The part of the prior's variance that may gather at edges.
    most_at_edges: float = 0.6
    # A change that leaves the weights within this, in their logarithm, is not worth a step.
    slight_smoothness_change: float = 0.1

    # Coupled series.

    # Within these, the parameters change by between about 1 and 0.001 from frame to frame.
    series_beta_limits: tuple[float, float] = (1.0, 1e6)
    # The weight in time is sought between these, in usual intervals.
    time_weight_limits: tuple[float, float] = (0.25, 256.0)
    # Offsets take up what a model leaves out, so frames can be fitted far more closely than one.
    series_least_noise: float = 0.001
    # After a whole step, the misfit holds the noise at no more than this part of that step's.
    series_noise_fall: float = 0.6
    # What a model leaves out also distorts a change. So the noise is at least this part of the rms
    # of the data's changes,
    series_noise_per_change: float = 0.03
    # and a datum that has changed by g has a further error of this times min(|g|, g^2) at first.
    series_distortion: float = 0.2
    # The misses of those data may then multiply that by a factor within these limits.
    distortion_limits: tuple[float, float] = (0.15, 1.5)
    # After the first step, g counts up to this multiple of the model's.
    credible_gain: float = 3.0
    # A datum of one frame is an outlier beyond so many deviations.
    series_outlier_sigmas: float = 4.0
    # Towards the noise, a miss counts up to so many deviations.
    series_most_sigmas: float = 3.0
    # What all data say of one datum's noise counts as much as so many of its own frames.
    pooled_frames: float = 6.0
    # No frame's noise is below this part of the usual, or the refits would overshoot.
    least_frame_noise: float = 0.75
    # A frame with this multiple of the usual noise has no say in the least noise of the others.
    noisy_frame: float = 3.0
    # An interval must show this multiple of the expected change to keep its jump, or noise would.
    jump_price: float = 1.3
    # The smoothness is revised up to so often in each step that may change it.
    series_adaptations: int = 2
    # The changes are smaller than a model, and a prediction of all frames costs more.
    series_longest_move: float = 2.0
    series_crawling_steps: int = 2
    series_line_search_trials: int = 4
    series_shortening: float = 0.4
    # A window is focused if a change peaks above this. A small, strong body first shows so weakly.
    strong_change: float = 0.4
    # Away from the sensors it shows more weakly still. So this peak suffices, if it is the next
    # multiple of the part that spans the survey.
    diluted_change: float = 0.1
    diluted_excess: float = 2.0
    # No frame's peak counts as less than this part of the window's highest.
    least_peak: float = 0.15
    # The prior keeps its whole size where a change is above this part of its peak,
    focus_plateau: float = 0.8
    # and this part of it where nothing has changed.
    focus_floor: float = 0.07
    # Focusing begins after the first number of steps, and follows the changes for the second.
    focusing_steps: tuple[int, int] = (1, 4)
    # It ends sooner if it has changed by less than this, in its logarithm.
    slight_focus_change: float = 0.08
    # Where the prior is focused it has to allow far more.
    focused_least_beta: float = 0.25
    # The data hardly tell a change above this from a larger one.
    saturating_change: float = 1.3
    # The evidence is linear, and takes such a body for one that lasts even if it moves on. So the
    # weight in time is at most this.
    saturated_time_weight: float = 1.0
    # That limit sets in over this range of the change. A sudden one would make the steps swing.
    saturation_range: tuple[float, float] = (0.9, 1.3)
    # The focus goes on changing a little, so a step's linearisation has to hold only to the errors.
    focused_linear_enough: float = 1.0
    # A window is one-sided if its changes of one sign saturate, and have over this part of the sum
    # of squares. Weaker ones of the other sign beside them are false.
    one_sided_share: float = 0.7
    # Those are held to this size, within so many rms radii of the strong change.
    opposite_change: float = 0.2
    halo_radii: float = 5.0
    # The prior keeps this part of its size there, so that few of them reach that limit.
    opposite_floor: float = 0.02
    # A later step that is shortened multiplies beta by this, for good.
    series_beta_increase: float = 2.0
    # A change's mirror image is a rival if their squared difference is over this part of their
    # squares, and if their data differ by less than the next part of the signal.
    other_body: float = 0.1
    alike_image: float = 0.5
    # What an image has to gain in 2 ln(evidence), to be taken instead: the sensors are nearly
    # always placed around the change.
    image_price: float = 7.0
    # A change has left the preferred places if this part of its squares has. What stays behind then
    # has to gain the next number.
    departed_share: float = 0.8
    second_body_price: float = 25.0
    # A gain or a loss below this leaves the side in doubt. Each neighbour adds up to as much.
    decisive_odds: float = 10.0

    def for_series(self) -> "Tuning":
        """Return the tuning in which the values for a series replace those for one survey."""
        return replace(
            self,
            outlier_sigmas=self.series_outlier_sigmas,
            longest_move=self.series_longest_move,
            crawling_steps=self.series_crawling_steps,
            line_search_trials=self.series_line_search_trials,
            shortening=(self.series_shortening, self.series_shortening),
            sufficient_decrease=0.0,
        )

    def for_focus(self, peak: float) -> "Tuning":
        """Return the tuning with the limits of a window that is focused on changes of this size."""
        least, most = self.time_weight_limits
        limits = np.log([most, self.saturated_time_weight])
        most = float(np.exp(np.interp(peak, self.saturation_range, limits)))
        return replace(
            self,
            series_beta_limits=(self.focused_least_beta, self.series_beta_limits[1]),
            time_weight_limits=(least, most),
        )
