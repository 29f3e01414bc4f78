"""The command files of instruments. None has been tried on an instrument."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np

from parert.ert.survey.injections import against_polarisation, injections_of, rests_of
from parert.ert.survey.notes import warning
from parert.ert.survey.survey import REMOTE, Survey
from parert.options.design import CommandOptions
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import InputError

# ABEM's stock spreads, by the electrodes that they have.
_SPREADS = {41: "2x21", 64: "4x16", 81: "4x21"}
_AGI_RECEIVERS = 9
_SHORT_REST = 3


@dataclass(frozen=True, kw_only=True)
class _Commands:
    """What a file is to hold. Its electrodes count from 1, and 0 is a remote one.

    Attributes:
        name: That of the file, without its suffix.
        electrodes: Their x, y and elevation.
        injections: The A, B, M and N of the readings of each.
        spread: ABEM's name for the cables, if it is given.
        notes: What the user is told. A writer may add to them.
    """

    name: str
    electrodes: Floats
    injections: list[Ints]
    spread: str | None
    notes: list[str]

    @property
    def readings(self) -> Ints:
        return np.vstack(self.injections)


def _syscal(commands: _Commands) -> list[str]:
    if not commands.readings.all():
        commands.notes.append(warning("Remote electrodes are written as 0: check that in Electre"))
    return [
        "#\tX\tY\tZ",
        *_numbered(commands.electrodes, "\t"),
        "#\tA\tB\tM\tN",
        *_numbered(commands.readings, "\t"),
    ]


def _abem(commands: _Commands) -> list[str]:
    count = len(commands.electrodes)
    spread = commands.spread or next((name for most, name in _SPREADS.items() if count <= most), "")
    if not spread:
        raise InputError(
            f"no stock spread of ABEM has {count} electrodes; name yours with --spread"
        )
    if not commands.spread:
        commands.notes.append(f"The protocol names the spread {spread}; --spread names another")
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        "<Protocol>",
        f"\t<Name>{_xml_text(commands.name)}</Name>",
        f"\t<Description>{len(commands.readings)} readings on {count} electrodes</Description>",
        "\t<Arraycode>11</Arraycode>",
        f"\t<SpreadFile>{_xml_text(spread.removesuffix('.xml'))}.xml</SpreadFile>",
        "\t<Sequence>",
    ]
    for readings in commands.injections:
        lines += ["\t\t<Measure>", "\t\t\t<Tx>{} {}</Tx>".format(*readings[0, :2])]
        lines += [*(f"\t\t\t<Rx>{m} {n}</Rx>" for m, n in readings[:, 2:]), "\t\t</Measure>"]
    return [*lines, "\t</Sequence>", "</Protocol>"]


def _agi(commands: _Commands) -> list[str]:
    if not re.fullmatch(r"[A-Za-z0-9_-]{1,8}", commands.name):
        raise InputError("a SuperSting's command file needs a name of up to 8 letters and digits")
    is_remote = commands.readings == 0
    if is_remote[:, ::2].any() or (is_remote.any(axis=0) != is_remote.all(axis=0)).any():
        raise InputError(
            "a SuperSting has B or N remote in all readings or in none, and never A or M"
        )
    if np.ptp(commands.electrodes[:, 2]):
        commands.notes.append("The format has no room for elevations")
    lines = [
        ";Written by parert",
        *(":header", f"progID={commands.name}", "type=R", "arraytype=3"),
        *(f"Binf={is_remote[0, 1]:d}", f"Ninf={is_remote[0, 3]:d}", "MUX=1", ""),
        *(":geometry", *_numbered(commands.electrodes[:, :2], ","), ""),
        *(":commands", ";A,B,P1,P2,P3,P4,P5,P6,P7,P8,P9,channels"),
    ]
    for readings in commands.injections:
        receivers = np.pad(
            np.r_[readings[:, 2], readings[-1, 3]], (0, _AGI_RECEIVERS - len(readings) - 1)
        )
        channels = "".join(map(str, range(1, len(readings) + 1)))
        lines.append(",".join(map(str, [*readings[0, :2], *receivers, channels])))
    return lines


def _ohmpi(commands: _Commands) -> list[str]:
    if not commands.readings.all():
        raise InputError(
            "OhmPi has no remote electrode; give it a place, and a number on the cable"
        )
    return [" ".join(map(str, reading)) for reading in commands.readings]


def _numbered(rows: Floats | Ints, separator: str) -> list[str]:
    return [
        separator.join(f"{value:.12g}" for value in (number, *row))
        for number, row in enumerate(rows, 1)
    ]


def _xml_text(text: str) -> str:
    return escape("".join(one if one.isprintable() else "?" for one in text))


@dataclass(frozen=True)
class Instrument:
    """The writer of its files, its most channels, and whether each N has to be the next M."""

    lines: Callable[[_Commands], list[str]]
    channels: int
    is_chained: bool


INSTRUMENTS = {
    "syscal": Instrument(_syscal, 10, True),
    "abem": Instrument(_abem, 12, False),
    "agi": Instrument(_agi, _AGI_RECEIVERS - 1, True),
    "ohmpi": Instrument(_ohmpi, 1, False),
}


def channels_of(format_: str | None, options: CommandOptions) -> int:
    """Return the number that is given, or else the most that a format allows."""
    if format_ not in INSTRUMENTS:
        return options.channels or 1
    most = INSTRUMENTS[format_].channels
    if (options.channels or most) > most:
        raise InputError(f"--channels: a command file for {format_} has at most {most}")
    return options.channels or most


def command_lines(
    path: Path, survey: Survey, format_: str, options: CommandOptions, notes: list[str]
) -> list[str]:
    """Return the lines of the command file for a survey's readings, and add to the notes."""
    instrument, channels = INSTRUMENTS[format_], channels_of(format_, options)
    if options.spread and format_ != "abem":
        raise InputError("--spread is for --to abem")
    parts = [survey.readings, *[survey.readings[:, [2, 3, 0, 1]]] * options.reciprocals]
    injections = [
        one
        for readings in parts
        for one in against_polarisation(injections_of(readings, channels, instrument.is_chained))
    ]
    rests = rests_of(injections)
    notes.append(
        f"{sum(map(len, injections))} readings take {len(injections)} injections on up to "
        f"{channels} channel(s). In {np.count_nonzero(rests <= _SHORT_REST)} of them, an electrode "
        f"measures within {_SHORT_REST} injections of carrying current"
    )
    if survey.has_values:
        notes.append("A command file has no room for the measured values")
    numbered: list[Ints] = [one - REMOTE for one in injections]
    return instrument.lines(
        _Commands(
            name=path.stem,
            electrodes=survey.electrodes,
            injections=numbered,
            spread=options.spread,
            notes=notes,
        )
    )
