"""The command files of instruments, read back by parsers that share nothing with their writers."""

from itertools import groupby, pairwise
from xml.etree import ElementTree

import numpy as np
import pytest
from commands import parert as command
from commands import the_message

import parert

SCHEME = parert.make_scheme(["dipole-dipole", "wenner", "gradient"], 24, spacing=2.5)


def syscal(text):
    lines = [line.split("\t") for line in text.splitlines()]
    middle = lines.index(["#", "A", "B", "M", "N"])
    assert lines[0] == ["#", "X", "Y", "Z"]
    positions, readings = np.array(lines[1:middle], float), np.array(lines[middle + 1 :], int)
    assert positions == pytest.approx(np.c_[1:25, SCHEME.electrodes])
    assert list(readings[:, 0]) == list(range(1, len(readings) + 1))
    return [[row] for row in readings[:, 1:].tolist()]


def abem(text):
    protocol = ElementTree.fromstring(text.encode())
    assert [one.tag for one in protocol] == [
        "Name",
        "Description",
        "Arraycode",
        "SpreadFile",
        "Sequence",
    ]
    assert protocol.findtext("Arraycode") == "11"
    return [
        [list(map(int, f"{one.findtext('Tx')} {rx.text}".split(" "))) for rx in one.iter("Rx")]
        for one in protocol.iter("Measure")
    ]


def agi(text):
    lines = [line for line in text.splitlines() if line and not line.startswith(";")]
    geometry, commands = lines.index(":geometry"), lines.index(":commands")
    header = dict(line.split("=") for line in lines[1:geometry])
    assert (lines[0], header["progID"], header["type"], header["MUX"]) == (
        ":header",
        "plan",
        "R",
        "1",
    )
    assert lines[geometry + 2] == "2,2.5,0"
    injections = []
    for line in lines[commands + 1 :]:
        *numbers, channels = line.split(",")
        a, b, *receivers = map(int, numbers)
        assert len(receivers) == 9
        assert not any(receivers[len(channels) + 1 :])
        injections.append([[a, b, *receivers[int(one) - 1 : int(one) + 1]] for one in channels])
    return injections


def ohmpi(text):
    return [[list(map(int, line.split(" ")))] for line in text.splitlines()]


PARSERS = {"syscal": syscal, "abem": abem, "agi": agi, "ohmpi": ohmpi}


def written(tmp_path, to, survey=SCHEME, **options):
    parert.write_survey(survey, tmp_path / "plan.txt", to=to, overwrite=True, quiet=True, **options)
    return PARSERS[to]((tmp_path / "plan.txt").read_text())


def signed(readings):
    """Return the readings in the one of their two forms of equal value that has the lower A."""
    return sorted(min((a, b, m, n), (b, a, n, m)) for a, b, m, n in readings)


@pytest.mark.parametrize("to", PARSERS)
def test_a_file_reads_back_to_the_same_readings_grouped_by_their_current_pair(tmp_path, to):
    readings = [one for injection in written(tmp_path, to) for one in injection]
    assert signed(readings) == signed((SCHEME.readings + 1).tolist())
    pairs = [pair for pair, _ in groupby(frozenset(one[:2]) for one in readings)]
    assert len(pairs) == len(set(pairs))


@pytest.mark.parametrize("to", PARSERS)
def test_reciprocals_follow_all_other_readings(tmp_path, to):
    readings = [one for injection in written(tmp_path, to, reciprocals=True) for one in injection]
    normal, reciprocal = np.split(np.array(readings), 2)
    assert signed(normal.tolist()) == signed(reciprocal[:, [2, 3, 0, 1]].tolist())


@pytest.mark.parametrize(
    ("to", "channels", "count"), [("agi", 8, 21), ("agi", 4, 38), ("abem", 4, 38)]
)
def test_dipole_dipole_fills_the_channels(tmp_path, to, channels, count):
    scheme = parert.make_scheme("dipole-dipole", 24, spacing=2.5)
    injections = written(tmp_path, to, scheme, channels=channels)
    assert (len(injections), max(map(len, injections))) == (count, channels)


def test_no_electrode_measures_right_after_it_has_carried_current(tmp_path):
    def too_soon(injections):
        pairs = pairwise(np.array(one) for one in injections)
        return sum(np.isin(second[:, 2:], first[:, :2]).any() for first, second in pairs)

    scheme = parert.make_scheme("wenner", 24, spacing=2.5)
    assert too_soon(scheme.readings[:, None]) > 15
    assert too_soon(written(tmp_path, "abem", scheme)) == 0


def test_abem_has_the_elements_of_its_sample(real_surveys, tmp_path):
    written(tmp_path, "abem")
    ours, theirs = (
        {(parent.tag, child.tag) for parent in ElementTree.parse(path).iter() for child in parent}
        for path in (tmp_path / "plan.txt", real_surveys.parent / "peers/abem-Gd32.xml")
    )
    assert ours == theirs


def test_pole_pole_has_two_remote_electrodes(tmp_path):
    scheme = parert.make_scheme("pole-pole", 24, spacing=2.5, levels=3)
    assert scheme.geometric_factors[[0, -1]] == pytest.approx([5 * np.pi, 15 * np.pi])
    for to in ("abem", "agi"):
        readings = [one for injection in written(tmp_path, to, scheme) for one in injection]
        assert sorted(readings) == sorted((scheme.readings + 1).tolist())
    assert "Binf=1\nNinf=1" in (tmp_path / "plan.txt").read_text()


@pytest.mark.parametrize(
    ("arrays", "name", "options", "message"),
    [
        ("pole-dipole", "a.txt", {"to": "ohmpi"}, "no remote electrode"),
        (["pole-dipole", "wenner"], "a.cmd", {"to": "agi"}, "in all readings or in none"),
        ("wenner", "far-too-long.cmd", {"to": "agi"}, "up to 8 letters"),
        ("wenner", "a.cmd", {"to": "agi", "channels": 10}, "at most 8"),
        ("wenner", "a.txt", {"to": "syscal", "spread": "4x16"}, "is for --to abem"),
        ("wenner", "a.shm", {"reciprocals": True}, "is for a command file"),
    ],
)
def test_what_an_instrument_cannot_do_is_refused(tmp_path, arrays, name, options, message):
    with pytest.raises(parert.InputError, match=message):
        parert.write_survey(parert.make_scheme(arrays, 12), tmp_path / name, quiet=True, **options)
    assert not (tmp_path / name).exists()


def test_all_three_commands_write_command_files(tmp_path):
    layout, flags = ["--electrodes", "24", "--spacing", "2.5"], {"cwd": tmp_path}
    command("scheme", "wenner", *layout, "--to", "abem", "--spread", "2x32", "-o", "a.xml", **flags)
    assert "<SpreadFile>2x32.xml<" in (tmp_path / "a.xml").read_text()
    parert.write_survey(SCHEME, tmp_path / "line.shm", quiet=True)
    command("convert", "line.shm", "b.txt", "--to", "ohmpi", **flags)
    assert len(ohmpi((tmp_path / "b.txt").read_text())) == len(SCHEME.readings)
    command("design", "line.shm", "--injections", 20, "--to", "agi", "-o", "plan.cmd", **flags)
    assert list(map(len, agi((tmp_path / "plan.cmd").read_text()))) == [8] * 20
    assert "--to abem" in the_message(
        command("scheme", "wenner", *layout, "-o", "c.xml", status=2, **flags)
    )
