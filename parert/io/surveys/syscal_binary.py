"""The .bin files of IRIS's Syscal instruments and of Prosys."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from parert.ert.survey.ip_format import IpFormat
from parert.ert.survey.numbering import by_position, marked_remote
from parert.ert.survey.survey import Survey
from parert.io.surveys.hints import Hints
from parert.io.surveys.ip_headings import with_timing
from parert.io.surveys.values import as_instrument
from parert.io.text.decoding import Text, read_bytes
from parert.parallel.errors import InputError

# A version in four bytes, the instrument in one, and a comment.
_HEADER_BYTES = 4 + 1 + 1024
_VERSION = 0x80000002
# A record has up to three groups of further fields, which are not read.
_RECORD_BYTES = (304, 248, 296, 280)
# The type and the offset of each field.
_FIELDS = {
    "delay": ("<f4", 8),
    "has_positions": ("<i2", 12),
    "positions": (("<f4", (3, 4)), 16),
    "values": (("<f4", 6), 64),
    "widths": (("<f4", 20), 88),
    "windows": (("<f4", 20), 168),
}


def is_syscal_binary(text: Text, hints: Hints) -> bool:
    """Tell whether the file begins with a Syscal's version, even one that is not read."""
    try:
        if not text.path.is_file():
            return False
        with text.path.open("rb") as file:
            head = file.read(4)
    except OSError:
        return False
    return head[1:] == b"\0\0\x80"


def read_syscal_binary(text: Text, hints: Hints) -> Survey:
    """Read a survey. Of the text, only the path is used."""
    records = _records(text.path)
    # Single precision would turn 0.1 m into 0.10000000149.
    distinct, which = np.unique(records["positions"].transpose(0, 2, 1), return_inverse=True)
    positions = distinct.astype(str).astype(float)[which].reshape(-1, 4, 3)
    with np.errstate(invalid="ignore"):
        sp, u, i, rhoa, ip, dev = records["values"].astype(float).T
        windows = records["windows"].astype(float)
    columns = {"rhoa": rhoa, "dev": dev / 100, "sp": sp / 1000, "u": u / 1000, "i": i / 1000}
    if ip.any() or windows.any():
        gates = np.flatnonzero(records["widths"].any(axis=0) | windows.any(axis=0))
        columns |= {"ip": ip} | {f"ip{gate + 1}": windows[:, gate] for gate in gates}
    survey = as_instrument(by_position(positions, marked_remote(positions), columns))
    survey = replace(survey, ip_format=IpFormat(unit="mV/V", sign=1))
    if survey.has_ip:
        survey = with_timing(survey, np.c_[records["delay"], records["widths"]].astype(float))
    note = "Not read: the pulse time, channel, stacks, batteries, GPS and date of each record"
    return replace(survey, format="syscal-bin").noting(note)


def _records(path: Path) -> np.ndarray:
    raw = read_bytes(path)
    if (version := int.from_bytes(raw[:4], "little")) != _VERSION:
        raise InputError(
            f"{path}: a Syscal .bin file of version {version:#x}, but parert reads only "
            f"{_VERSION:#x}; export it from Prosys as a spreadsheet"
        )
    formats, offsets = zip(*_FIELDS.values(), strict=True)
    body = raw[_HEADER_BYTES:]
    for size in _RECORD_BYTES:
        if body and not len(body) % size:
            layout = {
                "names": list(_FIELDS),
                "formats": formats,
                "offsets": offsets,
                "itemsize": size,
            }
            records = np.frombuffer(body, np.dtype(layout))  # type: ignore[call-overload]
            if (records["has_positions"] == 1).all() and (np.abs(records["positions"]) < 1e9).all():
                return np.asarray(records)
    raise InputError(
        f"{path}: a Syscal .bin file that is cut short, or whose records parert does not know; "
        "export it from Prosys as a spreadsheet"
    )
