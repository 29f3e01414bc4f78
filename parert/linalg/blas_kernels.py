"""SciPy's BLAS and LAPACK for compiled kernels.

On small matrices, a call from Python costs more than its work. The routines are linked by name, so
that machine code that calls them can be kept between runs. Arrays are in C order. Fortran takes
each as its transpose, whose lower triangle counts.
"""

from typing import Any

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address

from parert.linalg.compiled import kernel
from parert.parallel.arrays import Floats


def _linked(library: str, name: str, arguments: int) -> Any:
    """Return a routine all of whose arguments are pointers."""
    symbol = f"parert_{name}"
    add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return types.ExternalFunction(symbol, types.void(*[types.voidptr] * arguments))


_dpotrf = _linked("lapack", "dpotrf", 5)
_dtrsm = _linked("blas", "dtrsm", 11)
_dtrtri = _linked("lapack", "dtrtri", 6)
_dtrmm = _linked("blas", "dtrmm", 11)
_dsyrk = _linked("blas", "dsyrk", 10)
_dgemm = _linked("blas", "dgemm", 13)

_LOWER, _LEFT, _RIGHT, _TRANSPOSED, _PLAIN = map(ord, "LLRTN")


@kernel()
def eliminate(own: Floats, beside: Floats, rest: Floats) -> bool:
    """Do one block step of Cholesky's method in place, and tell whether its pivots were positive.

    The symmetric matrix is [[own, beside], [beside^T, rest]], of which the upper triangle counts.
    Its first block row becomes that of L^T, and ``rest`` becomes the Schur complement.
    """
    # Fortran takes every number by its address.
    letters = np.array([_LOWER, _RIGHT, _TRANSPOSED, _PLAIN], np.uint8)
    integers = np.array([len(own), len(rest), 0], np.int32)
    signs = np.array([1.0, -1.0])
    lower, right, transposed, plain = letters[0:], letters[1:], letters[2:], letters[3:]
    size, border, failure = integers[0:], integers[1:], integers[2:]
    plus, minus = signs[0:], signs[1:]
    _dpotrf(lower.ctypes, size.ctypes, own.ctypes, size.ctypes, failure.ctypes)
    if failure[0] or not np.isfinite(own[-1, -1]):
        return False
    if len(rest):
        _dtrsm(
            right.ctypes, lower.ctypes, transposed.ctypes, plain.ctypes, border.ctypes, size.ctypes,
            plus.ctypes, own.ctypes, size.ctypes, beside.ctypes, border.ctypes,
        )  # fmt: skip
        _dsyrk(
            lower.ctypes, plain.ctypes, border.ctypes, size.ctypes, minus.ctypes, beside.ctypes,
            border.ctypes, plus.ctypes, rest.ctypes, border.ctypes,
        )  # fmt: skip
    return True


@kernel()
def substitute_forwards(own: Floats, beside: Floats, inner: Floats, outer: Floats) -> None:
    """Do one block step of forward substitution in place, with a block row of L^T.

    Each right-hand side is a row of ``inner`` followed by one of ``outer``. The first part becomes
    the solution, and the second what is left for later steps.
    """
    letters = np.array([_LOWER, _LEFT, _PLAIN], np.uint8)
    integers = np.array([len(own), outer.shape[1], len(inner)], np.int32)
    signs = np.array([1.0, -1.0])
    lower, left, plain = letters[0:], letters[1:], letters[2:]
    size, border, count = integers[0:], integers[1:], integers[2:]
    plus, minus = signs[0:], signs[1:]
    _dtrsm(
        left.ctypes, lower.ctypes, plain.ctypes, plain.ctypes, size.ctypes, count.ctypes,
        plus.ctypes, own.ctypes, size.ctypes, inner.ctypes, size.ctypes,
    )  # fmt: skip
    if outer.size:
        _dgemm(
            plain.ctypes, plain.ctypes, border.ctypes, count.ctypes, size.ctypes, minus.ctypes,
            beside.ctypes, border.ctypes, inner.ctypes, size.ctypes, plus.ctypes, outer.ctypes,
            border.ctypes,
        )  # fmt: skip


@kernel()
def substitute_backwards(own: Floats, beside: Floats, block: Floats) -> None:
    """Do one block step of backward substitution in place, with a block row of L^T.

    The first rows of ``block`` become solutions, given those in its other rows.
    """
    letters = np.array([_LOWER, _RIGHT, _PLAIN], np.uint8)
    integers = np.array([len(own), beside.shape[1], block.shape[1], 0], np.int32)
    signs = np.array([1.0, -1.0])
    lower, right, plain = letters[0:], letters[1:], letters[2:]
    size, border, count, failure = integers[0:], integers[1:], integers[2:], integers[3:]
    plus, minus = signs[0:], signs[1:]
    if beside.size:
        _dgemm(
            plain.ctypes, plain.ctypes, count.ctypes, size.ctypes, border.ctypes, minus.ctypes,
            block[len(own) :].ctypes, count.ctypes, beside.ctypes, border.ctypes, plus.ctypes,
            block.ctypes, count.ctypes,
        )  # fmt: skip
    # On so wide a block, BLAS multiplies by a triangle several times faster than it divides.
    inverse = own.copy()
    _dtrtri(lower.ctypes, plain.ctypes, size.ctypes, inverse.ctypes, size.ctypes, failure.ctypes)
    _dtrmm(
        right.ctypes, lower.ctypes, plain.ctypes, plain.ctypes, count.ctypes, size.ctypes,
        plus.ctypes, inverse.ctypes, size.ctypes, block.ctypes, count.ctypes,
    )  # fmt: skip
