"""Vector instructions on centroids, which are too short for the compiler's own vectoriser.

A centroid is a row of a C-contiguous float32 matrix whose width is a multiple of `LANES`.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INT = ir.IntType(32)
_CACHE_LINE = 64


def padded(centroids: np.ndarray, copies: int = 1) -> np.ndarray:
    """A float32 copy, widened with zeros, that begins on a cache line; room for more."""
    n_rows, width = copies * len(centroids), max(-(-centroids.shape[1] // LANES), 1) * LANES
    buffer = np.zeros(n_rows * width + _CACHE_LINE, np.float32)
    skip = -buffer.ctypes.data % _CACHE_LINE // buffer.itemsize
    result = buffer[skip : skip + n_rows * width].reshape(n_rows, width)
    result[: len(centroids), : centroids.shape[1]] = centroids
    return result


def _row(context: Any, builder: Any, signature: Any, arguments: Any, at: int) -> tuple[Any, Any]:
    """A vector pointer to the row that arguments `at` and `at + 1` name, and its length."""
    matrix = context.make_array(signature.args[at])(context, builder, arguments[at])
    row = context.cast(builder, arguments[at + 1], signature.args[at + 1], types.intp)
    width = builder.extract_value(matrix.shape, 1)
    start = builder.gep(matrix.data, [builder.mul(row, width)])
    return builder.bitcast(start, _VECTOR.as_pointer()), builder.udiv(width, width.type(LANES))


def _load(builder: Any, row: Any, index: Any) -> Any:
    return builder.load(builder.gep(row, [index]), align=4)


def _shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INT, LANES)(lanes))


@intrinsic
def squared_gap(typing: Any, left: Any, row: Any, right: Any, other: Any) -> Any:
    """The squared distance between `left[row]` and `right[other]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        own, length = _row(context, builder, signature, arguments, 0)
        theirs, _ = _row(context, builder, signature, arguments, 2)
        total = cgutils.alloca_once_value(builder, _VECTOR(None))
        with cgutils.for_range(builder, length) as loop:
            gap = builder.fsub(_load(builder, own, loop.index), _load(builder, theirs, loop.index))
            builder.store(builder.fadd(builder.load(total), builder.fmul(gap, gap)), total)
        sums = builder.load(total)
        for half in (4, 2, 1):
            sums = builder.fadd(sums, _shuffle(builder, sums, [at ^ half for at in range(LANES)]))
        return builder.extract_element(sums, _INT(0))

    return types.float32(left, row, right, other), generate


@intrinsic
def add_gap(
    typing: Any, sums: Any, slot: Any, left: Any, row: Any, right: Any, other: Any, factor: Any
) -> Any:
    """`sums[slot] += factor * (left[row] - right[other])`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target, length = _row(context, builder, signature, arguments, 0)
        own, _ = _row(context, builder, signature, arguments, 2)
        theirs, _ = _row(context, builder, signature, arguments, 4)
        first = builder.insert_element(_VECTOR(None), arguments[6], _INT(0))
        factors = _shuffle(builder, first, [0] * LANES)
        with cgutils.for_range(builder, length) as loop:
            gap = builder.fsub(_load(builder, own, loop.index), _load(builder, theirs, loop.index))
            total = builder.fadd(_load(builder, target, loop.index), builder.fmul(factors, gap))
            builder.store(total, builder.gep(target, [loop.index]), align=4)

    return types.void(sums, slot, left, row, right, other, types.float32), generate


@intrinsic
def prefetch(typing: Any, matrix: Any, row: Any) -> Any:
    """Start fetching the beginning of `matrix[row]` into the cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        start, _ = _row(context, builder, signature, arguments, 0)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(start, cgutils.voidptr_t), *map(_INT, (0, 3, 1))])

    return types.void(matrix, row), generate
