"""Defaults for PETSc's options database that yield to the user's own options."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from petsc4py import PETSc


def has_options(*prefixes: str) -> bool:
    """Tell whether the user has given any option with one of these prefixes."""
    return any(PETSc.Options(prefix).getAll() for prefix in prefixes)


@contextmanager
def default_options(prefix: str, defaults: Mapping[str, object]) -> Iterator[None]:
    """Set the options that the user has not set, and take them out again afterwards."""
    options = PETSc.Options(prefix)
    inserted = [name for name in defaults if not options.hasName(name)]
    for name in inserted:
        options[name] = defaults[name]
    try:
        yield
    finally:
        for name in inserted:
            options.delValue(name)
