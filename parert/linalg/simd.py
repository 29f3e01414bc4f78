"""Vectors of 16 numbers for numba kernels, which stay in the processor's SIMD registers.

Numba vectorises long loops by itself, but keeps the running sums of short ones in memory.
LLVM maps these vectors onto whatever registers the processor has. Indices count the entries
of a C-contiguous array from its start. Like numba's own, they are checked only if the variable
NUMBA_BOUNDSCHECK is 1.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import DTypeLike

from parert.parallel.arrays import Floats, Ints

LANES = 16
_CACHE_LINE = 64


def padded(count: int) -> int:
    """Round up to whole vectors."""
    return -(-count // LANES) * LANES


def zero_block(rows: int, precision: DTypeLike = float, width: int = LANES) -> Floats:
    """Return zeros that start on a cache line. Vectors that straddle two are a third slower."""
    size = rows * width * np.dtype(precision).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(precision).reshape(rows, width)


def as_block(columns: Floats | Ints, precision: DTypeLike = float) -> Floats:
    """Return a copy of up to LANES columns, filled up with zeros."""
    block = zero_block(len(columns), precision)
    block[:, : columns.shape[1]] = columns
    return block


class _Vector(types.Type):
    def __init__(self, dtype: types.Float) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        entry = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(entry, LANES))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = signature.args[0]
    if array.layout != "C":
        raise TypeError("vectors are loaded from and stored to C-contiguous arrays only")
    entries, index = context.make_array(array)(context, builder, arguments[0]), arguments[1]
    if context.enable_boundscheck:
        last = builder.sub(entries.nitems, index.type(LANES))
        before, beyond = (
            builder.icmp_signed("<", index, index.type(0)),
            builder.icmp_signed(">", index, last),
        )
        with builder.if_then(builder.or_(before, beyond), likely=False):
            context.call_conv.return_user_exc(builder, IndexError, ("vector is out of bounds",))
    vector = context.get_value_type(_Vector(array.dtype))
    return builder.bitcast(builder.gep(entries.data, [index]), vector.as_pointer())


def _load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=1)

    return _Vector(array.dtype)(array, types.intp), generate


def _store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = arguments[2]
        if vector.dtype != array.dtype:
            value = builder.fptrunc(value, context.get_value_type(_Vector(array.dtype)))
        builder.store(value, _address(context, builder, signature, arguments), align=1)

    return types.void(array, types.intp, vector), generate


def _splat(_: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        empty = ir.Constant(context.get_value_type(signature.return_type), ir.Undefined)
        first = builder.insert_element(empty, arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, empty, _lanes([0] * LANES))

    return _Vector(number)(number), generate


def _total(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, width = arguments[0], LANES
        while width := width // 2:
            halves = [list(range(start, start + width)) for start in (0, width)]
            value = builder.fadd(*(builder.shuffle_vector(value, value, _lanes(h)) for h in halves))
        return builder.extract_element(value, ir.IntType(32)(0))

    return vector.dtype(vector), generate


def _lanes(numbers: list[int]) -> Any:
    return ir.Constant(ir.VectorType(ir.IntType(32), len(numbers)), numbers)


def _define(operation: Callable[..., Any], instruction: str) -> None:
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=["contract"])

        return left(left, right), generate

    compiled: Any = intrinsic(apply)

    def choose(left, right):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        # Numba wants the same signature, without annotations, as the function returned.
        if isinstance(left, _Vector) and left == right:
            return lambda left, right: compiled(left, right)
        return None

    overload(operation)(choose)


# load(array, index) and store(array, index, vector); a store may round doubles to singles.
load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
# splat(number) fills a vector, and total(vector) adds it up.
splat: Any = intrinsic(_splat)
total: Any = intrinsic(_total)
_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
