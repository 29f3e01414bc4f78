"""The options of a time-lapse series."""

from dataclasses import dataclass

from parert.options import kinds
from parert.options.fields import Group, option


@dataclass(frozen=True, kw_only=True)
class SeriesOptions(Group):
    """What a time-lapse series adds to the options of its inversions."""

    title = "the series"

    ratio_error: float | None = option(
        None,
        kinds.positive_fraction,
        "The error of the ratios to the first survey. By default it is found as for readings.",
        "1%",
    )
