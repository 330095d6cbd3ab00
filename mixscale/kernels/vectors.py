"""Short vectors of floats as values in Numba kernels, so that sums stay in registers.

The compiler's own vectoriser keeps such sums in memory, which is several times slower. Every lane
gets the same operations in the same order, so a row's result does not depend on its neighbours.
LLVM fits a vector to the registers of any processor. Indices are not checked.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
"""The width to which the axis of clusters, or of columns, is padded."""

KERNEL: dict[str, Any] = {
    "cache": True,
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
"""Numba's options for a kernel that is handed all its arrays, which is quicker to compile."""

INNER: dict[str, Any] = {**KERNEL, "cache": False, "no_cpython_wrapper": True}
"""The same for a helper that only kernels call."""

_CACHE_LINE = 64  # bytes


def round_up(size: int, multiple: int = LANES) -> int:
    return -(-size // multiple) * multiple


def padded(matrix: np.ndarray, copies: int = 1) -> np.ndarray:
    """A float32 copy that begins on a cache line, widened with zeros to whole vectors.

    With `copies`, it has that many times the rows; the further ones are zero.
    """
    n_rows, width = copies * len(matrix), max(round_up(matrix.shape[1]), LANES)
    buffer = np.zeros(n_rows * width + _CACHE_LINE, np.float32)
    skip = -buffer.ctypes.data % _CACHE_LINE // buffer.itemsize
    result = buffer[skip : skip + n_rows * width].reshape(n_rows, width)
    result[: len(matrix), : matrix.shape[1]] = matrix
    return result


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.lanes))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """A pointer to the element of the first argument that the second, a tuple, names."""
    array_type, index_types = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    indices = zip(cgutils.unpack_tuple(builder, arguments[1]), index_types, strict=True)
    cast = [context.cast(builder, index, kind, types.intp) for index, kind in indices]
    return cgutils.get_item_pointer(context, builder, array_type, array, cast)


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, vector: Vector) -> Any:
    """A vector as it is, and a number in every lane."""
    if isinstance(kind, Vector):
        return value
    blank, integer = context.get_value_type(vector)(None), ir.IntType(32)
    number = context.cast(builder, value, kind, vector.dtype)
    first = builder.insert_element(blank, number, integer(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(integer, vector.lanes)(None))


def lanewise(operation: Any, *kinds: Any) -> Any:
    """The signature and code of `operation(builder, *vectors)` on vectors and numbers."""
    vector = next(kind for kind in kinds if isinstance(kind, Vector))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, kinds, strict=True)
        return operation(builder, *(_as_vector(context, builder, *pair, vector) for pair in pairs))

    return vector(*kinds), generate


@intrinsic(prefer_literal=True)
def zeros(typing: Any, array: Any, lanes: Any) -> Any:
    """A vector of zeros, of the array's precision. `lanes` is a constant."""
    vector = Vector(array.dtype, lanes.literal_value)
    return vector(array, lanes), lambda context, *_: context.get_value_type(vector)(None)


@intrinsic(prefer_literal=True)
def load(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """`lanes` consecutive elements of a C-contiguous array, from `array[index]` on."""
    vector = Vector(array.dtype, lanes.literal_value)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        pointer = builder.bitcast(address, context.get_value_type(vector).as_pointer())
        return builder.load(pointer, align=4)

    return (vector(array, index, lanes), generate) if array.layout == "C" else None


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector into a C-contiguous array, from `array[index]` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address, value = _address(context, builder, signature, arguments), arguments[2]
        builder.store(value, builder.bitcast(address, value.type.as_pointer()), align=4)

    fits = array.layout == "C" and array.dtype == vector.dtype
    return (types.void(array, index, vector), generate) if fits else None


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start fetching `array[index]` into the cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments)
        integer = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, integer, integer, integer])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_reading, keep_longest, is_data = map(integer, (0, 3, 1))
        pointer = builder.bitcast(address, cgutils.voidptr_t)
        builder.call(function, [pointer, for_reading, keep_longest, is_data])

    return types.void(array, index), generate


@intrinsic
def add_product(typing: Any, total: Any, left: Any, right: Any) -> Any:
    """`total + left * right`, in one instruction where the processor has it."""

    def fused(builder: Any, addend: Any, one: Any, other: Any) -> Any:
        name = f"llvm.fmuladd.v{addend.type.count}{addend.type.element.intrinsic_name}"
        kind = ir.FunctionType(addend.type, [addend.type] * 3)
        function = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.call(function, [one, other, addend])

    return lanewise(fused, total, left, right)


@intrinsic
def nan_to_zero(typing: Any, vector: Any) -> Any:
    def select(builder: Any, value: Any) -> Any:
        return builder.select(builder.fcmp_ordered("ord", value, value), value, value.type(None))

    return lanewise(select, vector)


def _where(comparison: str) -> Any:
    """`np.where(left <comparison> right, chosen, otherwise)`, as a function of those four."""

    def select(builder: Any, one: Any, other: Any, *choices: Any) -> Any:
        return builder.select(builder.fcmp_ordered(comparison, one, other), *choices)

    @intrinsic
    def where(typing: Any, left: Any, right: Any, chosen: Any, otherwise: Any) -> Any:
        return lanewise(select, left, right, chosen, otherwise)

    return where


where_less, where_equal = _where("<"), _where("==")


@intrinsic
def least(typing: Any, vector: Any) -> Any:
    """The least lane, of a vector whose length is a power of two."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, order = arguments[0], ir.VectorType(ir.IntType(32), vector.lanes)
        for bit in range(vector.lanes.bit_length() - 1):
            swapped = order([lane ^ 1 << bit for lane in range(vector.lanes)])
            others = builder.shuffle_vector(value, value, swapped)
            value = builder.select(builder.fcmp_ordered("<", others, value), others, value)
        return builder.extract_element(value, order.element(0))

    return vector.dtype(vector), generate


@intrinsic
def has_nan(typing: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flags = builder.fcmp_unordered("uno", arguments[0], arguments[0])
        mask = builder.bitcast(flags, ir.IntType(vector.lanes))
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    return types.boolean(vector), generate


@intrinsic
def widen(typing: Any, vector: Any) -> Any:
    """The lanes as float64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fpext(arguments[0], context.get_value_type(signature.return_type))

    return Vector(types.float64, vector.lanes)(vector), generate


def _define(function: Any, instruction: Any) -> None:
    # Lowered in place: an overload would compile a function for each pair of types.
    @type_callable(function)
    def result_type(context: Any) -> Any:
        return lambda left, right: next((k for k in (left, right) if isinstance(k, Vector)), None)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return lanewise(instruction, *signature.args)[1](context, builder, signature, arguments)

    for pair in (Vector, Vector), (Vector, types.Number), (types.Number, Vector):
        lower_builtin(function, *pair)(generate)


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.iadd, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)
