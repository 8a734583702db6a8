"""A vector of 16 float32 lanes for kernels, which LLVM maps onto whatever the processor has.

numba's own vectoriser keeps running sums in memory; these stay in registers.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 16
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTS = ir.VectorType(ir.IntType(32), LANES)


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_VECTOR = _Vector()


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, frontend_type: Any) -> None:
        super().__init__(manager, frontend_type, _FLOATS)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    index = context.cast(builder, args[1], signature.args[1], types.intp)
    if context.enable_boundscheck:
        for edge in (index, builder.add(index, index.type(LANES - 1))):
            cgutils.do_boundscheck(context, builder, edge, array.nitems)
    return builder.bitcast(builder.gep(array.data, [index]), _FLOATS.as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Lanes `index` onwards of a contiguous float32 array, counted as if it were flat."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4)

    return (_VECTOR(array, index), generate) if array.dtype == types.float32 else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=4)

    return (types.void(array, index, _VECTOR), generate) if array.dtype == types.float32 else None


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """One number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(_FLOATS(ir.Undefined), args[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, _INTS([0] * LANES))

    return _VECTOR(types.float32), generate


def _fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    shape = ir.FunctionType(_FLOATS, [_FLOATS] * 3)
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, f"llvm.fmuladd.v{LANES}f32"), [a, b, c])


def _maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _floats(value: float) -> Any:
    return _FLOATS([value] * LANES)


def _ints(value: int) -> Any:
    return _INTS([value] * LANES)


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    result = _floats(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        result = _fma(builder, result, x, _floats(coefficient))
    return result


def _exp(builder: Any, x: Any) -> Any:
    # e^x = 2^n e^r with |r| <= ln(2)/2. Adding 1.5 * 2^23 rounds n into the low bits.
    # The floor keeps products of results clear of the slow denormal range.
    x = _maximum(builder, x, _floats(-40.0))
    shifted = _fma(builder, x, _floats(1 / math.log(2)), _floats(12582912.0))
    n = builder.fsub(shifted, _floats(12582912.0))
    r = _fma(builder, n, _floats(-math.log(2)), x)
    series = _polynomial(builder, r, [1 / math.factorial(k) for k in range(7)])
    exponent = builder.shl(builder.bitcast(shifted, _INTS), _ints(23))
    return builder.bitcast(builder.add(builder.bitcast(series, _INTS), exponent), _FLOATS)


def _log(builder: Any, x: Any) -> Any:
    # x = 2^n m with m in [sqrt(1/2), sqrt(2)), and ln m = 2 artanh((m - 1) / (m + 1)).
    bits = builder.bitcast(x, _INTS)
    n = builder.ashr(builder.sub(bits, _ints(0x3F3504F3)), _ints(23))
    m = builder.bitcast(builder.sub(bits, builder.shl(n, _ints(23))), _FLOATS)
    s = builder.fdiv(builder.fsub(m, _floats(1.0)), builder.fadd(m, _floats(1.0)))
    series = _polynomial(builder, builder.fmul(s, s), [2 / k for k in (1, 3, 5, 7)])
    return _fma(builder, builder.sitofp(n, _FLOATS), _floats(math.log(2)), builder.fmul(s, series))


def _unary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a: (_VECTOR(_VECTOR), lambda c, builder, s, args: emit(builder, *args)))


def _binary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a, b: (_VECTOR(_VECTOR, _VECTOR), lambda c, builder, s, args: emit(builder, *args)))


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c."""
    return _VECTOR(_VECTOR, _VECTOR, _VECTOR), lambda context, builder, signature, args: _fma(builder, *args)


add = _binary(lambda builder, a, b: builder.fadd(a, b))
subtract = _binary(lambda builder, a, b: builder.fsub(a, b))
maximum = _binary(_maximum)  # gives the second where the first is NaN
exp = _unary(_exp)  # for x <= 0
log = _unary(_log)  # for normal x > 0
