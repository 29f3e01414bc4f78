"""Quality control: from the readings of a file to data with errors."""

from dataclasses import dataclass

import numpy as np

from parert.ert.data.reciprocals import Merged
from parert.ert.data.selection import Selection
from parert.ert.data.sense import findings, reversed_kind
from parert.ert.geometry.site import Site
from parert.ert.survey.notes import log_notes, naming, warning
from parert.ert.survey.survey import Survey
from parert.options.quality import QualityOptions
from parert.parallel.arrays import Flags, Floats
from parert.parallel.errors import InputError
from parert.parallel.log import Log

_log = Log(__name__)

DEFAULT_ERROR = 0.03
# Reciprocals show noise, but not wrong positions or what a mesh or a section leaves out.
_RECIPROCALS_FLOOR = 0.02
# No mesh of ours is as accurate as errors below this would need.
_TOO_SMALL = 0.002
_MANY_NEGATIVE, _MOST_NEGATIVE = 0.3, 0.75
# No instrument measures beyond this many ohm, or below its inverse.
_RANGE = 1e30


@dataclass(frozen=True, kw_only=True)
class Data:
    """The fate of all readings, and what is known of those that are used.

    Attributes:
        selection: Which are used, and why the others are not.
        observed: The resistances, in ohm.
        errors: Their errors as fractions, with DEFAULT_ERROR where nothing states one.
        stated_errors: The same without that default, so 0 where nothing is known.
        factors: The geometric factors, in m.
    """

    selection: Selection
    observed: Floats
    errors: Floats
    stated_errors: Floats
    factors: Floats

    def log(self) -> None:
        """Tell the user."""
        for line in self.selection.losses():
            _log.warning(line)
        log_notes((self.selection.balance(), *self.selection.notes))


def screen(
    survey: Survey,
    site: Site,
    quality: QualityOptions,
    uniform: Floats | None,
    baseline: Floats | None = None,
) -> Data:
    """Drop, merge and weigh the readings.

    ``uniform`` is each reading on ground of 1 ohm m. Without it, nothing is judged that
    depends on the geometry. ``baseline`` is NaN for the readings that a baseline lacks.
    """
    with naming(survey.source):
        return _screen(survey, site, quality, uniform, baseline)


def screen_without_mesh(survey: Survey, site: Site, quality: QualityOptions) -> Data:
    """Do the same with the geometric factors of a half-space, or in a closed body with none."""
    with np.errstate(all="ignore"):
        uniform = None if site.shape else 1 / site.geometric_factors
    data = screen(survey, site, quality, uniform)
    if site.shape or not site.topography.is_flat:
        how = "not judged" if site.shape else "judged as on flat ground"
        data.selection.notes.append(
            f"Signs, k and rhoa are {how}; info --exact does as invert will"
        )
    return data


def _screen(
    survey: Survey,
    site: Site,
    quality: QualityOptions,
    uniform: Floats | None,
    baseline: Floats | None,
) -> Data:
    factors = site.geometric_factors
    with np.errstate(all="ignore"):
        factors = 1 / uniform if site.shape and uniform is not None else factors
    observed = np.array(survey.resistances_with(factors))
    selection = Selection(len(observed))
    selection.drop(survey.columns.get("valid", selection.used) == 0, "marked as not valid")
    selection.drop(site.excluded, "an electrode is among --drop-electrodes")
    if baseline is not None:
        selection.drop(np.isnan(baseline), "the baseline has no such reading")
    remote = "a closed body has no remote electrode, " if site.shape else ""
    selection.drop(~site.measurable, f"{remote}an electrode is used twice, or a pair is missing")
    sound = (np.abs(observed) > 1 / _RANGE) & (np.abs(observed) < _RANGE)
    selection.drop(~sound, "the value is zero or not a number")
    given = _file_errors(survey, quality)
    if quality.max_error:
        stated = np.fmax(given, survey.columns.get("dev", np.nan))
        selection.drop(stated > quality.max_error, "the file's error is above --max-error")
    doubts = findings(survey, site, observed, selection.used)
    if uniform is not None and quality.negative == "flip":
        _flip_signs(observed, uniform, selection)
    elif uniform is not None and survey.measured is not None and quality.negative == "drop":
        _restore_signs(observed, uniform, selection)
    selection.notes += doubts

    spreads = np.zeros(len(observed))
    if not quality.keep_repeats:
        _merge(site, selection, observed, given, spreads)
    if quality.paired_only:
        selection.drop(~selection.paired, "it has no reciprocal, and --paired-only is given")
    selection.drop(observed == 0, "its repeats or reciprocals cancel")
    if quality.max_error:
        reason = "its repeats or reciprocals differ by more than --max-error"
        selection.drop(spreads > quality.max_error, reason)
    if uniform is not None:
        _filter_by_geometry(site, selection, observed, uniform, quality)
    used = selection.used
    errors, stated = _errors(selection, quality, observed[used], given[used], spreads[used])
    return Data(
        selection=selection,
        observed=observed[used],
        errors=errors,
        stated_errors=stated,
        factors=factors[used],
    )


def _file_errors(survey: Survey, quality: QualityOptions) -> Floats:
    """Return the errors of the file, with NaN for those that are missing or not positive."""
    given = survey.columns.get("err", np.zeros(len(survey.readings)))
    given = np.where(np.isfinite(given) & (given > 0), given, np.nan)
    if not (quality.error or np.isnan(given).all()) and (typical := np.nanmedian(given)) >= 1:
        raise InputError(
            f"the file's errors, as fractions, have a median of {100 * typical:.0f}%. If they are "
            "percentages, give --columns err=err/%; or replace them with --error"
        )
    return given


def _restore_signs(observed: Floats, uniform: Floats, selection: Selection) -> None:
    negative = selection.used & (uniform < 0)
    if negative.any() and (observed[selection.used] > 0).all():
        observed[negative] *= -1
        selection.notes.append(
            f"No resistance in the file has a sign, so {negative.sum()} get the minus that their "
            "geometry gives"
        )


def _flip_signs(observed: Floats, uniform: Floats, selection: Selection) -> None:
    wrong = selection.used & ((observed < 0) != (uniform < 0))
    observed[wrong] *= -1
    selection.notes.append(f"{wrong.sum()} readings get the sign of their geometry, as asked")


def _merge(
    site: Site, selection: Selection, observed: Floats, given: Floats, spreads: Floats
) -> None:
    """Put each group's value, largest error and spread in the place of its first reading."""
    rows = np.flatnonzero(selection.used)
    merged = Merged.of(site.readings[rows], observed[rows])
    first = rows[merged.first]
    selection.into[rows] = first[merged.group]
    selection.is_reciprocal[rows] = merged.is_reciprocal
    with np.errstate(all="ignore"):
        selection.reciprocal_errors[first] = np.abs(merged.differences / merged.values)
    selection.error_model = merged.error_model()
    observed[first], spreads[first] = merged.values, merged.spreads
    np.fmax.at(given, first[merged.group], given[rows])


def _filter_by_geometry(
    site: Site, selection: Selection, observed: Floats, uniform: Floats, quality: QualityOptions
) -> None:
    with np.errstate(all="ignore"):
        apparent = observed / uniform
    selection.drop(~np.isfinite(apparent), "uniform ground would give no voltage")
    if quality.max_k:
        selection.drop(np.abs(uniform) * quality.max_k < 1, "|k| is above --max-k")
    _judge_negative(site, selection, apparent < 0, quality.negative == "keep")
    apparent = np.abs(apparent)
    selection.drop(apparent < (quality.min_rhoa or 0), "rhoa is below --min-rhoa")
    selection.drop(apparent > (quality.max_rhoa or np.inf), "rhoa is above --max-rhoa")


def _judge_negative(site: Site, selection: Selection, negative: Flags, keep: bool) -> None:
    count, share = np.count_nonzero(negative & selection.used), np.mean(negative[selection.used])
    # The first model is the median apparent resistivity of the readings that are kept.
    if share > _MOST_NEGATIVE or (keep and share >= 0.5):
        raise InputError(
            f"{100 * share:.0f}% of the apparent resistivities are negative; check the order of "
            "A, B, M and N, and the positions of the electrodes. --order bamn swaps A and B, and "
            "--negative flip gives each reading the sign of its geometry"
        )
    of_one_kind = reversed_kind(site, negative, selection.used) if count and not keep else []
    if share > _MANY_NEGATIVE and not of_one_kind:
        selection.notes.append(
            warning(
                f"{100 * share:.0f}% of the apparent resistivities are negative, which is too many "
                "for noise. The positions of the electrodes are probably wrong: check them, and "
                "their order in the table of --electrodes"
            )
        )
    if count and keep:
        selection.notes.append(f"{count} negative apparent resistivities are kept, as asked")
    elif count:
        usual = (
            "Negative apparent resistivities are mostly noise. Where strong contrasts cause them, "
            "--negative keep uses them"
        )
        selection.notes += of_one_kind or [usual] * bool(share <= _MANY_NEGATIVE)
        selection.drop(negative, "the apparent resistivity is negative")


def _errors(
    selection: Selection, quality: QualityOptions, observed: Floats, given: Floats, spreads: Floats
) -> tuple[Floats, Floats]:
    """Return the errors with DEFAULT_ERROR where none is stated, and without it."""
    model, notes, missing = selection.error_model, selection.notes, np.isnan(given)
    if model:
        notes.append(f"Error model: {model}")
    if quality.error:
        notes.append(f"Errors: {100 * quality.error:g}% for every reading, as asked")
        errors = np.full(len(observed), max(quality.error, quality.error_floor or 0))
        return errors, errors
    floor = quality.error_floor
    if model:
        errors = np.fmax(given, model.relative(observed))
        floor = _RECIPROCALS_FLOOR if floor is None else floor
        source = "from the error model" + ", or from the file if larger" * (not missing.all())
    else:
        errors = np.where(missing, DEFAULT_ERROR, given)
        assumed = f"so {100 * DEFAULT_ERROR:g}% is assumed"
        source = f"the file has none, {assumed}" if missing.all() else "from the file"
        if missing.any() and not missing.all():
            notes.append(f"{missing.sum()} reading(s) have no positive error, {assumed} for them")
    lowest = np.maximum(spreads / 2, floor or 0)
    errors = np.maximum(errors, lowest)
    least = f", at least {100 * floor:g}%" if floor else ""
    notes.append(f"Errors: {source}{least}; median {100 * np.median(errors):.2g}%")
    if np.median(errors) < _TOO_SMALL:
        notes.append("These errors are below those of the mesh: give --error-floor 2%, or --error")
    return errors, errors if model else np.where(missing, lowest, errors)
