"""The decorator of every compiled kernel."""

import logging
import pickle
import sys
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import llvmlite
import numba
from mpi4py import MPI
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.extending import is_jitted

from parert.linalg.kernel_cache import COMPILING, Entry, cache_folders, digest
from parert.parallel.log import Log, is_printed

_log = Log(__name__)

# Every kernel may depend on these, besides its own file.
_SHARED_SOURCES = (Path(__file__), Path(__file__).with_name("simd.py"))


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return ``numba.njit`` with these options, and with the cache of ``kernel_cache``."""

    def decorate(function: Callable[..., Any]) -> Any:
        compiled: Any = numba.njit(**options)(function)
        # With NUMBA_DISABLE_JIT it is the function itself.
        if compiled is not function:
            compiled._cache = _Cache(function)
        return compiled

    return decorate


def target() -> str:
    """Return a digest of all that machine code depends on, but for its source."""
    processor = cpu_target.target_context.codegen().magic_tuple()
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
    config: Any = numba.config
    return digest(*processor, *versions, bool(config.BOUNDSCHECK), config.OPT)


class _Cache(NullCache):
    """What a numba dispatcher asks before it compiles, and tells afterwards."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        # Now, so that a file that changes while a job runs does not name the job's older code.
        for path in (*_SHARED_SOURCES, Path(function.__code__.co_filename)):
            _text(path)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Machine code needs numba's runtime, but none of the many modules of its compiler.
        rtsys.initialize(context)
        if (content := self._entry(signature).read()) is not None:
            return CompileResult._rebuild(context, *pickle.loads(content))
        if is_printed(logging.INFO) or _log.isEnabledFor(logging.INFO):
            _say_once(COMPILING)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        # Such code holds addresses of this process.
        if result.library.has_dynamic_globals:
            return
        if not self._entry(signature).write(dumps(result._reduce())):
            _say_once(
                f"Warning: compiled kernels cannot be kept in {cache_folders()[-1]}, so every run "
                "compiles them again. Set NUMBA_CACHE_DIR to a folder that you can write."
            )

    @cached_property
    def _source(self) -> str:
        return digest(*map(_text, _SHARED_SOURCES), *_ingredients(self._function))

    def _entry(self, signature: Any) -> Entry:
        name = f"{self._function.__module__}.{self._function.__name__}"
        return Entry(name, self._source, digest(target(), *signature))


def _ingredients(function: Callable[..., Any]) -> list[object]:
    """Return its file's text, the constants that it reads, and the same of the kernels it calls."""
    found: list[object] = [_text(Path(function.__code__.co_filename))]
    for name in function.__code__.co_names:
        value: Any = function.__globals__.get(name)
        if is_jitted(value) and value.py_func is not function:
            found += _ingredients(value.py_func)
        elif isinstance(value, int | float | str | tuple):
            found.append(value)
    return found


@cache
def _text(path: Path) -> bytes:
    return path.read_bytes()


@cache
def _say_once(message: str) -> None:
    # Not in the log, which shares its stream with output that programs read.
    if MPI.COMM_WORLD.rank == 0:
        print(message, file=sys.stderr, flush=True)
