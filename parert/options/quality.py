"""The options of quality control."""

from dataclasses import dataclass

from parert.options import kinds
from parert.options.fields import Group, option
from parert.parallel.errors import InputError


@dataclass(frozen=True, kw_only=True)
class QualityOptions(Group):
    """The errors of the readings, as fractions, and the filters that leave readings out."""

    heading = "quality control"

    error: float | None = option(
        None,
        kinds.positive_fraction,
        "The error of every reading. By default it is estimated from the data.",
        "3%",
    )
    error_floor: float | None = option(
        None, kinds.fraction, "The least error; by default 0.5% to 2%, by what is stated.", "2%"
    )
    max_error: float | None = option(
        None,
        kinds.positive_fraction,
        "Leave out readings whose error, stacking scatter or reciprocal difference is larger.",
        "10%",
    )
    max_k: float | None = option(
        None, kinds.positive, "Leave out readings with a larger geometric factor, in m.", "K"
    )
    min_rhoa: float | None = option(
        None, kinds.positive, "Leave out lower apparent resistivities, in ohm m.", "RHO"
    )
    max_rhoa: float | None = option(
        None, kinds.positive, "Leave out higher apparent resistivities, in ohm m.", "RHO"
    )
    negative: str = option(
        "drop",
        kinds.one_of("drop", "keep", "flip"),
        "What becomes of readings whose apparent resistivity is negative.",
        "{drop,keep,flip}",
    )
    paired_only: bool = option(False, kinds.switch, "Leave out readings without a reciprocal.")
    keep_repeats: bool = option(
        False, kinds.switch, "Merge no repeats or reciprocals, and fit no error model."
    )

    def check_together(self) -> None:
        """Refuse to ask for pairs and to forbid pairing."""
        if self.paired_only and self.keep_repeats:
            raise InputError("--paired-only needs the merging that --keep-repeats turns off")
