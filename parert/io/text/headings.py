"""The headings of columns."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

_NAME_AND_UNIT = re.compile(r"([^(\[/]*)[(\[/]?(.*?)[)\]]?")
# The slash of these is part of the name, and opens no unit.
_HALF = re.compile(r"^(AB|MN) ?/ ?2", re.IGNORECASE)
_QUOTIENT = re.compile(r"^(?:R ?[=(] ?)?[d\N{GREEK CAPITAL LETTER DELTA}]?[VU] ?/ ?I\b\)?", re.I)
_BARE_UNIT = re.compile(
    r"(.+?)[ _,-]+(?:in[ _])?"
    r"(ohm[ _.*-]?m|k?ohms?|[mu]?[va]|[kcm]?m|met(?:er|re)s?|ft|feet|inch(?:es)?|pct)",
    re.IGNORECASE,
)
_SHORTEST_SERIES = 4


class Heading(NamedTuple):
    """A column's heading.

    Attributes:
        name: In lower case, and without punctuation.
        unit: As it is written.
        text: All of it as it is written, for messages.
        by_hand: Whether the user has given the name.
    """

    name: str
    unit: str
    text: str
    by_hand: bool = False

    @classmethod
    def of(cls, cell: str) -> "Heading":
        """Take apart ``Rho-a (Ohm.m)``, ``x [m]``, ``i/mA``, ``AB/2`` or ``err%``."""
        text = " ".join(cell.split())
        cell = unicodedata.normalize("NFKC", text).replace("\N{GREEK SMALL LETTER RHO}", "rho")
        cell = _QUOTIENT.sub("r", _HALF.sub(r"\g<1>2", cell))
        match = _NAME_AND_UNIT.fullmatch(cell)
        name, unit = match.groups() if match else (cell, "")
        return cls(_squeezed(name), unit or "%" * name.endswith("%"), text)

    @property
    def with_bare_unit(self) -> "Heading":
        """The heading, if a unit without brackets ends it, as in ``Elevation_ft``."""
        match = None if self.unit or self.by_hand else _BARE_UNIT.fullmatch(self.text)
        return Heading(Heading.of(match[1]).name, match[2], self.text) if match else self

    @property
    def words(self) -> list[str]:
        """The words of the heading, in lower case."""
        return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.text).casefold())


def listed(headings: Sequence[Heading]) -> str:
    """Return headings for a message. A numbered series is given by its ends."""
    parts = []
    for _, group in groupby((one.text for one in headings), lambda text: re.sub(r"\d+", "", text)):
        texts = list(map(repr, group))
        parts += [f"{texts[0]} to {texts[-1]}"] if len(texts) >= _SHORTEST_SERIES else texts
    return ", ".join(parts)


def _squeezed(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())
