"""The options for turning soundings into layers."""

from dataclasses import dataclass

from parert.options import kinds
from parert.options.fields import Group, option


@dataclass(frozen=True, kw_only=True)
class SoundingOptions(Group):
    """What is known of the layers."""

    heading = "the layers"

    layer_count: int | None = option(
        None,
        kinds.one_of(*range(1, 8)),
        "The number of layers, with the lowest. By default the data choose it for each station.",
        "N",
    )
