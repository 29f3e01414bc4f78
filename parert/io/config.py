"""A TOML file of options."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from parert.ert.survey.notes import naming
from parert.io.text.toml import read_toml
from parert.options.fields import Option
from parert.parallel.errors import InputError


def read_config(path: Path, offered: Mapping[str, Option]) -> dict[str, Any]:
    """Return the checked values by name. The paths among them start from the file's folder."""
    return checked_values(path, read_toml(path), offered)


def checked_values(
    path: Path, table: Mapping[str, Any], offered: Mapping[str, Option]
) -> dict[str, Any]:
    """Return the same for one table of a file."""
    values = {}
    for key, value in table.items():
        name = key.replace("-", "_")
        if name not in offered:
            raise InputError(
                f"{path}: unknown key {key!r}; the keys are {', '.join(sorted(offered))}"
            )
        with naming(path):
            values[name] = _beside(path, offered[name].check(value))
    return values


def _beside(config: Path, value: Any) -> Any:
    if type(value) is tuple:
        return tuple(_beside(config, item) for item in value)
    return config.parent / value if isinstance(value, Path) else value
