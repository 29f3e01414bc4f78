"""The options for designing a survey, and for the command files of instruments."""

from dataclasses import dataclass
from typing import Any

from parert.options import kinds
from parert.options.fields import Group, option
from parert.parallel.errors import InputError


def _zone(value: Any) -> tuple[float, ...]:
    """Accept two or three pairs of rising numbers."""
    ends = tuple(map(kinds.finite, kinds.items(value)))
    if len(ends) not in (4, 6) or any(a >= b for a, b in zip(ends[::2], ends[1::2], strict=True)):
        raise InputError(
            f"{value!r} is not like 20,40,2,8 (x and depth) or 20,40,0,10,2,8 (x, y, depth)"
        )
    return ends


@dataclass(frozen=True, kw_only=True)
class CommandOptions(Group):
    """How readings become the commands of an instrument."""

    heading = "the instrument"

    channels: int | None = option(
        None,
        kinds.count,
        "How many voltages it measures in one injection. By default the most that its command file "
        "allows, and without one 1.",
        "N",
    )
    reciprocals: bool = option(
        False, kinds.switch, "Add each reading's reciprocal to a command file, after all others."
    )
    spread: str | None = option(
        None, kinds.word, "The spread file of an ABEM protocol, such as 4x21.", "NAME"
    )


@dataclass(frozen=True, kw_only=True)
class DesignOptions(Group):
    """The budget, the noise and the aim of a planned survey."""

    heading = "the design"

    injections: int | None = option(None, kinds.count, "How often current may be injected.", "N")
    minutes: float | None = option(None, kinds.positive, "Or how long the readings may take.", "M")
    seconds_per_injection: float = option(
        4.0, kinds.positive, "What one injection takes, with its stacks and its switching.", "S"
    )
    noise: float = option(0.02, kinds.positive_fraction, "The relative noise of a reading.", "2%")
    voltage_floor: float = option(
        0.02, kinds.between(0, 1000), "The noise of every voltage besides, in mV.", "MV"
    )
    current: float = option(100.0, kinds.positive, "The usual current, in mA.", "MA")
    target: tuple[float, ...] | None = option(
        None,
        _zone,
        "The zone that matters most: the ranges of x, in a volume of y, and of the depth, in m. By "
        "default it is the ground under the electrodes.",
        "X0,X1,[Y0,Y1,]D0,D1",
    )
    ground: Any = option(
        None,
        kinds.model,
        "The ground that you expect: ohm m, a result, or bodies in TOML. By default 100 ohm m.",
        "MODEL",
    )

    def check_together(self) -> None:
        """Refuse anything but one budget."""
        if bool(self.injections) == bool(self.minutes):
            raise InputError("give the budget, as either --injections or --minutes")
        if not self.budget:
            raise InputError("--minutes leaves no time for one injection")

    @property
    def budget(self) -> int:
        """The number of injections."""
        return self.injections or int(60 * (self.minutes or 0) / self.seconds_per_injection)
