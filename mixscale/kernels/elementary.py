"""Elementary functions on vectors of single-precision lanes, without calls to the C library."""

import math
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from mixscale.kernels.vectors import INNER, lanewise, where_less

LOG_2 = math.log(2)

# Minimax fits, lowest power first and good to 3e-7: 2**f for f within a half of 0, and
# log(1 + f) / f for 1 + f within a factor √2 of 1.
_POWER = (1.00000007, 0.693146967, 0.240221197, 0.0555071329, 0.00967554168, 0.00132764672)
_LOG = (1.00000248, -0.50001841, 0.333065732, -0.248851095, 0.205711779, -0.188707648, 0.118957538)
_LEAST_EXPONENT = -40.0  # below it `exp` is 0, which keeps slow subnormal numbers out
_FRACTION_BITS = 23
_ROOT_HALF_BITS = 0x3F3504F3


def _call(builder: Any, name: str, *vectors: Any) -> Any:
    kind = vectors[0].type
    signature = ir.FunctionType(kind, [kind] * len(vectors))
    function = cgutils.get_or_insert_function(
        builder.module, signature, f"llvm.{name}.v{kind.count}f32"
    )
    return builder.call(function, vectors)


@intrinsic
def sqrt(typing: Any, vector: Any) -> Any:
    return lanewise(lambda builder, value: _call(builder, "sqrt", value), vector)


@intrinsic
def _round(typing: Any, vector: Any) -> Any:
    return lanewise(lambda builder, value: _call(builder, "rint", value), vector)


@intrinsic
def polynomial(typing: Any, vector: Any, coefficients: Any) -> Any:
    """By Estrin's scheme, whose steps wait on each other less than Horner's."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        power, numbers = arguments[0], cgutils.unpack_tuple(builder, arguments[1])
        _, spread = lanewise(lambda builder, _, number: number, vector, coefficients.dtype)
        terms = [spread(context, builder, signature, (power, number)) for number in numbers]
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=False)
            joined = [_call(builder, "fmuladd", high, power, low) for low, high in pairs]
            terms, power = joined + terms[2 * len(joined) :], builder.fmul(power, power)
        return terms[0]

    return vector(vector, coefficients), generate


@intrinsic
def _ldexp(typing: Any, vector: Any, powers: Any) -> Any:
    """`vector * 2**powers`, where the result is a normal number."""

    def scale(builder: Any, value: Any, power: Any) -> Any:
        bits = ir.VectorType(ir.IntType(32), vector.lanes)
        step = builder.shl(builder.fptosi(power, bits), bits([_FRACTION_BITS] * vector.lanes))
        return builder.bitcast(builder.add(builder.bitcast(value, bits), step), value.type)

    return lanewise(scale, vector, powers)


@intrinsic
def frexp(typing: Any, vector: Any) -> Any:
    """A positive vector as (f, n), where it is f * 2**n and f is within a factor √2 of 1."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, bits = arguments[0].type, ir.VectorType(ir.IntType(32), vector.lanes)
        value, shift = builder.bitcast(arguments[0], bits), bits([_FRACTION_BITS] * vector.lanes)
        power = builder.ashr(builder.sub(value, bits([_ROOT_HALF_BITS] * vector.lanes)), shift)
        fraction = builder.bitcast(builder.sub(value, builder.shl(power, shift)), kind)
        parts = fraction, builder.sitofp(power, kind)
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(vector, 2)(vector), generate


@njit(forceinline=True, **INNER)
def exp(x: Any) -> Any:
    """For lanes that are not positive."""
    whole = _round(x * (1 / LOG_2))
    value = _ldexp(polynomial(x * (1 / LOG_2) - whole, _POWER), whole)
    return where_less(_LEAST_EXPONENT, x, value, 0.0)


@njit(forceinline=True, **INNER)
def log(x: Any) -> Any:
    fraction, power = frexp(x)
    return (fraction - 1.0) * polynomial(fraction - 1.0, _LOG) + power * LOG_2


@intrinsic
def lane_sum(typing: Any, vector: Any) -> Any:
    """The sum of a vector whose length is a power of two, in the same order on any processor."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, index = arguments[0], ir.IntType(32)
        while half := value.type.count // 2:
            order = ir.VectorType(index, half)
            halves = (order(list(range(first, first + half))) for first in (0, half))
            value = builder.fadd(*(builder.shuffle_vector(value, value, at) for at in halves))
        return builder.extract_element(value, index(0))

    return vector.dtype(vector), generate


@intrinsic
def add_folded_product(typing: Any, total: Any, left: Any, right: Any) -> Any:
    """`total` plus each run of `left * right` that is as long as it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, order = arguments[0], ir.VectorType(ir.IntType(32), total.lanes)
        for first in range(0, left.lanes, total.lanes):
            run = order(list(range(first, first + total.lanes)))
            parts = (builder.shuffle_vector(whole, whole, run) for whole in arguments[1:])
            value = _call(builder, "fmuladd", *parts, value)
        return value

    return total(total, left, right), generate
