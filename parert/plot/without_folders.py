"""A summary as a client may see it: with the names of its files, but not where they lie."""

import re
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

# The settings in which a slash is no part of a path.
_NO_PATHS = ("columns", "sheet")
_START = r"(?<![^\s=,:('\"])"
# For paths that no setting names, as those of further files in a call from Python.
_ANY_FOLDER = r"(?:~|\.{0,2})/(?:[^\s/]+/)*(?=[^\s/])"


def without_folders(summary: Mapping[str, Any]) -> dict[str, Any]:
    """Return a summary in whose settings, command and notes every path is cut to its last part."""
    settings = {name: one for name, one in summary["settings"].items() if name not in _NO_PATHS}
    folders = {str(PurePath(text).parent) for text in _texts(settings)} - {".", "/"}
    known = [rf"(?:\./)?{re.escape(one)}/+" for one in sorted(folders, key=len, reverse=True)]
    pattern = re.compile(f"{_START}(?:{'|'.join([*known, _ANY_FOLDER])})")

    def cleaned(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {name: cleaned(one) for name, one in value.items()}
        if isinstance(value, list):
            return [cleaned(one) for one in value]
        return pattern.sub("", value) if isinstance(value, str) else value

    return dict(cleaned(summary))


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list):
        for one in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(one)
