"""Compiled kernels: their cache, and the checking of their indices."""

import errno
import importlib
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from parert.linalg import compiled
from parert.linalg.compiled import kernel
from parert.linalg.kernel_cache import COMPILING, Entry
from parert.linalg.simd import LANES, load, splat, store, total

INNER = """
from parert.linalg.compiled import kernel
@kernel()
def inner(x):
    return x + {}
"""
OUTER = """
from parert.linalg.compiled import kernel
from constants_of_test import FACTOR
from inner_of_test import inner
@kernel()
def outer(x):
    return FACTOR * inner(x)
"""
MODULES = ("constants_of_test", "inner_of_test", "outer_of_test")


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def run(cache, tmp_path, monkeypatch):
    """Return a function that imports a kernel afresh, and gives its value and if it compiled."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run(factor=2, term=1):
        for name, text in zip(
            MODULES, (f"FACTOR = {factor}", INNER.format(term), OUTER), strict=True
        ):
            (tmp_path / f"{name}.py").write_text(text)
            sys.modules.pop(name, None)
        compiled._text.cache_clear()
        compiled._say_once.cache_clear()
        importlib.invalidate_caches()
        outer = importlib.import_module(MODULES[-1]).outer
        return outer(10), bool(outer.stats.cache_misses)

    return run


def test_a_kernel_is_compiled_again_only_when_what_it_uses_changes(
    run, cache, tmp_path, monkeypatch
):
    assert [run(), run()] == [(22, True), (22, False)]
    assert run(factor=3) == (33, True)
    assert run(factor=3, term=2) == (36, True)
    (tmp_path / "simd.py").write_text("changed")
    assert Path(sys.modules[load.__module__].__file__) in compiled._SHARED_SOURCES
    monkeypatch.setattr(compiled, "_SHARED_SOURCES", (tmp_path / "simd.py",))
    assert run(factor=3, term=2) == (36, True)
    assert len(list(cache.glob("*/*"))) == 2


def test_compiling_is_announced_once(run, caplog, capsys):
    caplog.set_level("INFO", "parert")
    run()
    assert capsys.readouterr() == ("", COMPILING + "\n")
    run()
    assert capsys.readouterr() == ("", "")


def test_a_damaged_file_is_replaced(run, cache):
    run()
    for path in cache.glob("*/*"):
        path.write_bytes(path.read_bytes()[:-9])
    assert [run(), run()] == [(22, True), (22, False)]


@pytest.mark.parametrize("code", [errno.EROFS, errno.EDQUOT], ids=errno.errorcode.get)
def test_a_cache_that_cannot_be_written_costs_a_warning(run, cache, code, monkeypatch, capsys):
    def fail(path, content):
        path.touch()
        raise OSError(code, "no")

    monkeypatch.setattr(Path, "write_bytes", fail)
    assert run() == (22, True)
    assert capsys.readouterr().err.count("Set NUMBA_CACHE_DIR") == 1
    assert not list(cache.glob("*/*"))


def test_a_stale_handle_is_a_miss_and_a_second_writer_leaves_the_file_alone(cache, monkeypatch):
    entry = Entry("name", "source", "variant")
    assert entry.write(b"first")
    assert entry.write(b"second")
    assert Entry("name", "source", "another processor").write(b"third")
    assert entry.read() == b"first"

    def stale(path):
        raise OSError(errno.ESTALE, "Stale file handle")

    monkeypatch.setattr(Path, "read_bytes", stale)
    assert entry.read() is None


def copy_vector(values, source, target):
    store(values, target, load(values, source) + splat(0.0))
    return total(load(values, target))


def test_the_checked_mode_refuses_vectors_outside_their_array(cache, monkeypatch):
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", None)
    values = np.ones(LANES + 3)
    # An unchecked kernel in the cache must not stand in for a checked one.
    assert kernel()(copy_vector)(values, 0, 3) == LANES
    monkeypatch.setenv("NUMBA_BOUNDSCHECK", "1")
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", 1)
    checked = kernel()(copy_vector)
    assert checked(values, 3, 0) == LANES
    for source, target in ((4, 0), (0, 4), (-1, 0)):
        with pytest.raises(IndexError, match="vector is out of bounds"):
            checked(values, source, target)
    monkeypatch.undo()
    numba.config.reload_config()
