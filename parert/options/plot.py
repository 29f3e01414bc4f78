"""The options for pictures of a result."""

from dataclasses import dataclass

from parert.options import kinds
from parert.options.fields import Group, option


@dataclass(frozen=True, kw_only=True)
class PlotOptions(Group):
    """Which value of the cells is shown, where, and on which scale."""

    title = "the picture"

    show: str = option(
        "resistivity",
        kinds.word,
        "The quantity: resistivity, ratio, chargeability, phase, or a field of the appraisal, "
        "such as deviation.",
        "QUANTITY",
    )
    limits: tuple[float, ...] | None = option(
        None, kinds.limits, "The ends of the colour scale.", "LOW,HIGH"
    )
    depths: tuple[float, ...] = option(
        (), kinds.depths, "The depths of a volume's slices, in m.", "1,2.5"
    )
    no_fade: bool = option(False, kinds.switch, "Show full colours also where the data say little.")
