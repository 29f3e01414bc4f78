"""The constants that decide the model of an ERT survey, and their record."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

from parert.inverse.problem.tuning import Tuning
from parert.parallel.errors import InputError


@dataclass(frozen=True, kw_only=True)
class ErtTuning(Tuning):
    """The tuning of the method, and with it what is assumed of grounds and of readings."""

    # The errors of the readings.

    # The least error where none is stated. It stands for what the model leaves out, such as wrong
    # positions and ground beside a line: a closer fit turns those into ripples.
    unstated_error_floor: float = 0.015
    # The least error where one is stated: our meshes are no more accurate.
    stated_error_floor: float = 0.005
    # With --error-floor 0, the least error where none is stated. It only keeps the weights finite.
    least_error: float = 1e-4

    # The prior.

    # What has no far boundary is drawn to the reference over this many extents of the survey.
    mass_length: float = 2.0
    # Water is nearly uniform.
    water_weight: float = 100.0
    # The weight of gradients across layers whose dip is given, unless that is given too.
    dipping_weight: float = 0.3
    # A jump across an interface costs as little as if each side of it had this multiple of its
    # distance from the electrodes to spread over.
    interface_gap: float = 30.0
    # Real ground seldom lies beyond this multiple of the apparent resistivities.
    plausible_contrast: float = 10.0
    # So small a part of the imaged cells may do so without changing a picture.
    few_implausible_cells: float = 0.005
    # A larger beta can bring back only those cells whose ln(rho) lies this far from the reference.
    rough_deviation: float = 2.0

    # The layers of the reference.

    # Each boundary lies this much deeper than the last, unless that would make too many.
    layer_thickening: float = 1.2
    most_layer_boundaries: int = 28
    most_layer_readings: int = 1500
    # What layers cannot explain is alike from one reading to the next, so all the readings together
    # count as this many. They are taken to miss by at least the next number.
    independent_layer_readings: int = 20
    least_layer_miss: float = 0.01
    # The expected size of the top's ln(rho) over the median's, and of its change at a boundary.
    top_deviation: float = 2.0
    boundary_deviation: float = 0.43
    # The steps of their fit. After the smooth ones, large changes are made cheaper than small ones.
    layer_steps: int = 15
    smooth_layer_steps: int = 5
    # That sharpening grows to its full power as the layers explain from the first part of the data
    # to the second: a fault has no one depth to be sharp at.
    sharpening_range: tuple[float, float] = (0.5, 0.8)
    sharpening_power: float = 0.5
    # Where layers explain all, the inversion may revise each change by this multiple of its size.
    layer_revision: float = 2.0

    # Units and their boundaries. A gain is one of 2 ln(evidence).

    # The limits on what the evidence may choose, which bound the cost of the search.
    most_horizons: int = 3
    most_bodies: int = 6
    most_horizon_waves: int = 96
    # A horizon's shortest bend is this part of its depth plus two spacings long, in half waves.
    horizon_detail: float = 0.45
    # How far the ln(rho) of the top unit, and of the bottom one, may be from the smooth model's.
    unit_deviation: float = 1.5
    bottom_deviation: float = 0.6
    # The same for a layer between horizons, or a body. A thinner one of more contrast reads alike,
    # so this keeps the contrast near the least that will do. Intervals do not assume it.
    enclosed_deviation: float = 0.35
    # Intervals allow for bends that are so many times as large as the most probable.
    bend_widening: float = 1.5
    # A horizon follows the surface. It is expected to lack this part of the surface's relief.
    relief_deviation: float = 0.5
    # The same for a body: of the logarithm of its widths, of its tilts, and of its squareness.
    body_deviations: tuple[float, float, float] = (0.8, 0.5, 0.7)
    # A known depth ties a horizon to within this part of the depth plus a spacing.
    tie_error: float = 0.01
    # Beside units, the smooth field's beta may be up to this multiple of the smooth model's.
    most_field_stiffening: float = 300.0
    # What a horizon has to gain for each resolved parameter. It spans the survey, and can take up
    # errors of the mesh all the way.
    horizon_price: float = 0.08
    # Two horizons that step the same way and are closer than this part of their depth may be one.
    # They then cost so many times that price more.
    split_horizon: tuple[float, float] = (0.4, 4.0)
    # What a body has to gain, and one that is as wide as the survey.
    body_prices: tuple[float, float] = (30.0, 100.0)
    # The standard deviations of the gradual changes that compete with boundaries: as a part of a
    # horizon's depth plus a spacing, and of a body's radius.
    gradual_horizon: float = 0.3
    gradual_body: float = 0.5
    # A boundary is given up if such a change gains this much more.
    gradual_gain: float = 40.0
    # Smooth ground often changes by this factor. So a weaker boundary is kept only if it gains the
    # next number more than such a change.
    weak_contrast: float = 2.7
    sharp_gain: float = 15.0
    # What other units have to gain, to replace those with which steps have been taken.
    revision_gain: float = 8.0
    # The most steps of a trial on one linearisation, and of a brief one.
    trial_steps: tuple[int, int] = (14, 3)
    # Steps that gain less than this have converged.
    slight_gain: float = 4.0
    # The most steps with the true forward model: of one set of units, and in all.
    most_unit_steps: tuple[int, int] = (6, 14)
    # What units have to gain over the smooth model: this for each parameter that it resolves, less
    # the next number, because its layers and its edges were chosen from the same data.
    least_gain: tuple[float, float] = (0.1, 25.0)
    # With a lower beta than this, the smooth field explains as much as the units, and they are not
    # believed. It varies by about 0.3 in ln(rho) then.
    least_field_beta: float = 20.0
    # The readings cannot place a boundary across which the resistivity changes by less than this.
    # Beside others, such a boundary has to gain the price more.
    least_contrast: float = 1.6
    faint_price: float = 60.0
    # The part of the variance that stands for the chance that the ground is smooth after all.
    doubt_of_units: float = 0.2
    # A boundary's deviation is at least this part of its depth plus a spacing.
    least_boundary_deviation: float = 0.03

    # Electrodes that stand beside their given places. Lengths are in spacings.

    # The expected size of a shift, and the limit on it.
    shift_deviation: float = 0.2
    longest_shift: float = 0.6
    # Every survey has smaller shifts than the first, and the floor of the errors allows for them.
    # In ratios to a baseline, the second counts.
    least_shifts: tuple[float, float] = (0.07, 0.02)
    # A stone or a contact at an electrode imitates a shift of up to this. So in one survey, shifts
    # are kept only beside a larger one.
    imitated_shift: float = 0.1
    # What each has to gain in 2 ln(evidence): to be tried at first, and beside others later.
    shift_prices: tuple[float, float] = (25.0, 11.0)
    # What one that has been tried has to gain, to be kept.
    kept_shift_price: float = 4.0
    # What they have to gain together beyond that, to be tried. Stones have much the same effect.
    least_shift_gain: float = 25.0
    # The bodies that imitate a shift vanish from the model's means over boxes of this size. What
    # else those means leave is given to cells whose beta is so many times the model's.
    imitating_size: float = 3.0
    imitating_stiffness: float = 100.0
    # The steps start again if a shift has changed by more than this, but only so often.
    slight_shift: float = 0.015
    most_shift_rounds: int = 3
    # A survey of a coupled series is compared with the linearised model before its window. The
    # noise of that is at least the first number, and the second part of each reading's jump.
    least_jump_noise: float = 0.003
    jump_distortion: float = 0.05
    jump_beta_limits: tuple[float, float] = (1.0, 1e4)

    # The appraisal of smooth ground.

    # A cell's deviation includes this multiple of the model's own scatter within a resolved body.
    doubt_of_edges: float = 1.0
    # The same for a change since a baseline.
    doubt_of_changes: float = 1.0
    # A change may be a diluted body as far as it exceeds its mean over so many resolved sizes.
    surroundings: float = 4.0
    # Its deviation includes this multiple of it, where one body is resolved within its distance
    # from the electrodes: in a section, and in a volume, which dilutes it more.
    doubt_of_bodies: tuple[float, float] = (8.0, 12.0)
    # A resolved size counts up to this multiple of that distance.
    most_dilution: float = 1.5
    # A change may hide a body's far side as far as it exceeds its mean over the first multiple of
    # that distance. What it hides lies within the second.
    far_side_surroundings: float = 8.0
    far_side_reach: float = 2.0
    # That grows with the square of the change, up to a change of this size,
    hiding_change: float = 2.0
    # and the deviation includes this multiple of it: in a section, and in a volume.
    doubt_of_far_sides: tuple[float, float] = (10.0, 4.0)
    # A change lies between none and this, a factor of 1,000. Two such deviations reach no farther.
    largest_change: float = 6.9

    # Induced polarisation.

    # IP is relative to a resistance, and means nothing where the model misses that by this factor.
    ip_missed_factor: float = 3.0
    # How far the logarithm of the background may be from that of the typical reading.
    ip_background_deviation: float = 2.0
    # The sensitivities hold until the shifts have changed so much more in one cell than in another.
    ip_stale_shift: float = 0.3
    # A trial that would multiply chi2 by this is refused without a forward solve.
    ip_hopeless_factor: float = 1.5

    # Coupled series.

    # This part of a window is inverted again with the next, once later surveys have had their say.
    window_overlap: float = 0.25
    # A change is focused on its means in boxes of this part of their distance from the electrodes.
    focus_blur: float = 0.35
    # A body between boreholes reads much as its mirror images outside them do. So the focus falls
    # to the first number within so many spacings beside the outermost electrodes.
    outer_focus: float = 0.25
    outer_margin: float = 2.0
    # Beyond this part of the longest array from them, no change is believed against a stronger one.
    remote_change: float = 0.25
    # Readings that jump by more than this factor from one survey to the next are doubted.
    gross_jump: float = 1.5
    # A body that moves past an electrode makes its readings jump too. So it has failed only if a
    # change of the ground leaves this part of those jumps, given errors of the next size.
    erratic_share: float = 0.45
    erratic_error: float = 0.05
    # The gain is doubted if all such jumps agree to this part, in the logarithm.
    gain_spread: float = 0.05

    # Rules that have changed, and that earlier runs keep when they resume.

    # Random numbers are tied to the readings in a standard order, and not in that of the file.
    sorts_readings: bool = True
    # A small survey takes its evidence from all readings at once, also with --solver tiled.
    spares_small_surveys_tiles: bool = True
    # --error-floor 0 and --vertical-weight 1 are values, and do not stand for the defaults.
    takes_values_as_given: bool = True
    # A coupled series of large surveys takes tiles. So it does not if --solver names another.
    series_may_take_tiles: bool = True
    # Without flags, the evidence may choose units with sharp boundaries.
    seeks_boundaries: bool = True
    # The steps of a large volume, and of many readings on few electrodes, use only a thinned J.
    thins_steps: bool = True
    # A coupled series looks for failed electrodes, wrong gains and reversed signs.
    screens_frames: bool = True
    # The errors that a file states are no lower limit for the noise of its ratios to a baseline.
    ratios_shed_stated_errors: bool = True
    # A coupled series focuses strong changes.
    focuses_changes: bool = True
    # Electrodes may stand beside their given places, or beside the baseline's.
    follows_electrodes: bool = True
    # IP values are left out if their curves do not decay.
    checks_decays: bool = True

    def record(self) -> dict[str, Any]:
        """Return the values by name, for JSON."""
        return asdict(self)

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "ErtTuning":
        """Return the tuning of a stored run. One that recorded none has an empty record."""
        if unknown := sorted(record.keys() - {one.name for one in fields(cls)}):
            raise InputError(f"the run was tuned by {', '.join(unknown)}; it needs a newer parert")
        values = _UNRECORDED | dict(record)
        values |= {name: tuple(one) for name, one in values.items() if isinstance(one, list)}
        return cls(**values)


# What held for runs whose record lacks a name, where that is not today's default. Whoever changes a
# default, or adds a value that changes the model, puts the earlier one here.
_UNRECORDED: dict[str, Any] = {
    "sorts_readings": False,
    "spares_small_surveys_tiles": False,
    "takes_values_as_given": False,
    "series_may_take_tiles": False,
    "seeks_boundaries": False,
    "thins_steps": False,
    "screens_frames": False,
    "ratios_shed_stated_errors": False,
    "focuses_changes": False,
    "series_noise_per_change": 0.1,
    "distortion_limits": (1.0, 1.0),
    "series_beta_increase": 0.0,
    "credible_gain": 1e30,
    "series_noise_fall": 1e30,
    "follows_electrodes": False,
    "checks_decays": False,
    "noisy_frame": 1e30,
    "most_sparse_doubt": 1.0,
}
