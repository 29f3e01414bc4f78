"""How an option is defined, and what follows from its definition.

An option is a field of a frozen dataclass. Its flag, its TOML key, its Python keyword, its entry
in the summary and the check on resuming are all derived from that field.
"""

import functools
import inspect
import textwrap
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, ClassVar, TypeVar, cast

from parert.options import kinds
from parert.parallel.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])
SomeGroup = TypeVar("SomeGroup", bound="Group")


@dataclass(frozen=True, kw_only=True)
class Option:
    """One option, as its group defines it.

    Attributes:
        name: The keyword and the TOML key.
        default: Its value if it is not given.
        kind: Turns text or a Python value into the checked value, or raises InputError.
        help: What it does, for ``--help`` and for docstrings.
        example: What stands for its value in ``--help``.
        cost_only: Whether it leaves the model as it is, and so may change on resuming.
        repeatable: Whether its flag may be given several times.
        annotation: The type of the checked value.
        title: That of its group.
    """

    name: str
    default: Any
    kind: Callable[[Any], Any]
    help: str
    example: str = ""
    cost_only: bool = False
    repeatable: bool = False
    annotation: Any = Any
    title: str = ""

    @property
    def flag(self) -> str:
        """Its name on the command line."""
        return "--" + self.name.replace("_", "-")

    @property
    def is_switch(self) -> bool:
        """Whether it is only on or off."""
        return self.kind is kinds.switch

    def check(self, value: Any) -> Any:
        """Return the checked value. None and False stand for the default."""
        if value is None or (kinds.is_boolean(value) and not value):
            return self.default
        try:
            return self.kind(value)
        except InputError as error:
            raise InputError(f"{self.flag}: {error}") from None


def option(
    default: Any, kind: Callable[[Any], Any], help: str, example: str = "", **more: bool
) -> Any:
    """Define an option as a field of a group. The arguments are those of ``Option``."""
    return field(default=default, metadata={"kind": kind, "help": help, "example": example, **more})


class Group:
    """The base of dataclasses whose fields are options or further groups, and are checked."""

    heading: ClassVar[str] = "options"

    def __post_init__(self) -> None:
        for name, defined in _own_options(type(self)).items():
            object.__setattr__(self, name, defined.check(getattr(self, name)))
        self.check_together()

    def check_together(self) -> None:
        """Refuse values that are each valid, but contradict one another."""

    @classmethod
    def from_keywords(cls: type[SomeGroup], keywords: Mapping[str, Any]) -> SomeGroup:
        """Build the group from those of the keywords that it knows."""
        own = {name: keywords[name] for name in _own_options(cls).keys() & keywords.keys()}
        inner = {name: group.from_keywords(keywords) for name, group in _inner_groups(cls).items()}
        return cls(**own, **inner)

    def keywords(self) -> dict[str, Any]:
        """Return every value by name, those of inner groups included."""
        values = {name: getattr(self, name) for name in _own_options(type(self))}
        for name in _inner_groups(type(self)):
            values |= getattr(self, name).keywords()
        return values


def options_of(*groups: type[Group], without: Collection[str] = ()) -> dict[str, Option]:
    """Return the options of some groups by name, those of their inner groups included."""
    found: dict[str, Option] = {}
    for group in groups:
        found |= _own_options(group) | options_of(*_inner_groups(group).values())
    return {name: defined for name, defined in found.items() if name not in without}


def takes(offered: Mapping[str, Option]) -> Callable[[Function], Function]:
    """Give a function's ``**options`` real names in its signature and docstring, and check them.

    The function gets only the options that were given. Its docstring must end with the entry of
    ``**options``, whose place they take.
    """

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        own = [one for one in signature.parameters.values() if one.kind != one.VAR_KEYWORD]
        own_names = {one.name for one in own if one.kind != one.VAR_POSITIONAL}

        @functools.wraps(function)
        def checking(*arguments: Any, **keywords: Any) -> Any:
            for name in sorted(keywords.keys() - own_names - offered.keys()):
                raise InputError(f"no keyword {name!r}; there are {', '.join(sorted(offered))}")
            checked = {
                name: offered[name].check(value)
                for name, value in keywords.items()
                if name in offered and value is not None
            }
            others = {name: keywords[name] for name in keywords.keys() & own_names}
            return function(*arguments, **others, **checked)

        named = [_parameter(defined) for defined in offered.values()]
        vars(checking)["__signature__"] = signature.replace(parameters=[*own, *named])
        entries = map(_documented, offered.values())
        checking.__doc__ = "\n".join(
            [(inspect.getdoc(function) or "").partition("\n    **options:")[0], *entries]
        )
        return cast(Function, checking)

    return decorate


def plain(value: Any) -> Any:
    """Return a checked value as JSON holds it. Arrays and other objects are only named."""
    if isinstance(value, kinds.ClosedBody):
        return [value.shape, *value.measures]
    if isinstance(value, list):
        return [plain(item) for item in value]
    if isinstance(value, tuple):
        items = [plain(item) for item in value]
        return items[0] if len(items) == 1 and isinstance(value[0], Path) else items or None
    if isinstance(value, Path):
        return str(value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    return f"a Python {type(value).__name__}"


def _own_options(group: Any) -> dict[str, Option]:
    return {
        one.name: Option(
            name=one.name,
            default=one.default,
            annotation=one.type,
            title=group.heading,
            **one.metadata,
        )
        for one in fields(group)
        if one.metadata
    }


def _inner_groups(group: Any) -> dict[str, Any]:
    return {one.name: one.type for one in fields(group) if not one.metadata}


def _parameter(defined: Option) -> inspect.Parameter:
    return inspect.Parameter(
        defined.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=defined.default,
        annotation=defined.annotation,
    )


def _documented(defined: Option) -> str:
    text = f"{defined.name}: {defined.help}"
    return textwrap.fill(text, 92, initial_indent=" " * 4, subsequent_indent=" " * 8)
