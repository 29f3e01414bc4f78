"""TOML files."""

import re
import sys
from pathlib import Path
from typing import Any

from parert.io.text.decoding import read_text
from parert.parallel.errors import InputError

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

# A file of bodies nests four deep. The parser's stack and its memory end at some hundreds.
_DEEPEST = 20
_DEEP_KEY = re.compile(rf"(?m)(?:^|[{{,])(?:[^.=#,/\n]*\.){{{_DEEPEST}}}")


def read_toml(path: Path) -> dict[str, Any]:
    """Return the file's top table."""
    text = read_text(path)
    try:
        table = None if _DEEP_KEY.search(re.sub("#.*", "", text)) else tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from error
    except RecursionError:
        table = None
    if table is None or _is_deeper(table, _DEEPEST):
        raise InputError(f"{path}: its lists or tables are nested beyond the limit of {_DEEPEST}")
    return dict(table)


def _is_deeper(value: object, levels: int) -> bool:
    items = list(value.values()) if isinstance(value, dict) else value
    if not isinstance(items, list):
        return False
    return not levels or any(_is_deeper(item, levels - 1) for item in items)
