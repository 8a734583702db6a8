"""The code that LLVM is given for each operation of simd.py."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from hkutools.runtime.compiled import private
from hkutools.runtime.compiled.simd import LANES, QUAD

_INDEX = ir.IntType(32)
_FLOATS = {types.float32: ir.FloatType(), types.float64: ir.DoubleType()}
# The quintic through (0, 1) with the least relative error from e^r for |r| <= ln(2)/2, which is 1e-7.
_EXP_SERIES = (1.0, 0.999999707, 0.499991495, 0.166676362, 0.041897931, 0.008290315)


def _machine_type(element: Any) -> Any:
    return _FLOATS.get(element) or ir.IntType(1 if element == types.boolean else element.bitwidth)


class _Vector(types.Type):
    def __init__(self, element: Any, count: int) -> None:
        self.element, self.count = element, count
        super().__init__(name=f"{element}x{count}")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Any) -> None:
        super().__init__(manager, vector, ir.VectorType(_machine_type(vector.element), vector.count))


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, count: int) -> Any:
    """A pointer to `count` values from `array[index]` on. `kind` is numba's type of the array, or of a bare pointer."""
    data = array
    if isinstance(kind, types.Array):
        from numba.core import cgutils

        parts = context.make_array(kind)(context, builder, array)
        data = parts.data
        if context.enable_boundscheck:
            for edge in (index, builder.add(index, index.type(count - 1))):
                cgutils.do_boundscheck(context, builder, edge, parts.nitems)
    vector = ir.VectorType(_machine_type(kind.dtype), count)
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _passed(array: Any) -> Any:
    """The type as which an intrinsic takes an array, or an array's `ctypes`."""
    return array if isinstance(array, types.Array) else types.CPointer(array.dtype)


def _on_arrays(direct: Any, by_pointers: Callable[..., Any]) -> Any:
    """The intrinsic `direct`. If it cannot reach into arrays, then `by_pointers`, which hands it their `ctypes`."""
    if private.HAS_ARRAY_ACCESS:
        return direct
    return numba.njit(by_pointers)


def _loader(count: int) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature.args[0], args[0], args[1], count), align=4)

    direct = intrinsic(lambda _, array, index: (_Vector(array.dtype, count)(_passed(array), types.intp), generate))
    return _on_arrays(direct, lambda array, index: direct(array.ctypes, index))


load, load_quad, load_three = _loader(LANES), _loader(QUAD), _loader(3 * LANES)


@intrinsic
def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # An empty barrier, or LLVM would turn a load, a choice and this into a masked store, which is slow on AMD.
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "~{memory}", [], True)
        builder.store(args[2], _address(context, builder, _passed(array), args[0], args[1], value.count), align=4)

    return (types.void(_passed(array), types.intp, value), generate) if array.dtype == value.element else None


store = _on_arrays(_store, lambda array, index, value: _store(array.ctypes, index, value))


def _splat(builder: Any, value: Any, count: int) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, count)(ir.Undefined), value, _INDEX(0))
    return _shuffled(builder, first, first, [0] * count)


def _shuffled(builder: Any, a: Any, b: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(_INDEX, len(lanes))(lanes))


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """One float32 in all LANES."""
    return _Vector(types.float32, LANES)(types.float32), lambda c, builder, s, args: _splat(builder, args[0], LANES)


@intrinsic
def splat_quad(_: Any, value: Any) -> Any:
    """One number in all QUAD lanes."""
    value = types.unliteral(value)
    return _Vector(value, QUAD)(value), lambda c, builder, s, args: _splat(builder, args[0], QUAD)


@intrinsic
def quad(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Four numbers as a vector."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = ir.VectorType(args[0].type, QUAD)(ir.Undefined)
        for lane, value in enumerate(args):
            result = builder.insert_element(result, value, _INDEX(lane))
        return result

    return _Vector(a, QUAD)(a, a, a, a), generate


@intrinsic
def _gather_quad(_: Any, array: Any, index: Any, rows: Any, at: Any) -> Any:
    """`array[index + LANES * row]` for the QUAD rows from `rows[at]` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def value(argument: int, place: Any) -> Any:
            pointer = _address(context, builder, signature.args[argument], args[argument], place, 1)
            return builder.extract_element(builder.load(pointer), _INDEX(0))

        start, first_row = args[1], args[3]
        result = ir.VectorType(_machine_type(array.dtype), QUAD)(ir.Undefined)
        for lane in range(QUAD):
            row = builder.zext(value(2, builder.add(first_row, start.type(lane))), start.type)
            place = builder.add(start, builder.mul(row, start.type(LANES)))
            result = builder.insert_element(result, value(0, place), _INDEX(lane))
        return result

    return _Vector(array.dtype, QUAD)(_passed(array), types.intp, _passed(rows), types.intp), generate


gather_quad = _on_arrays(
    _gather_quad, lambda array, index, rows, at: _gather_quad(array.ctypes, index, rows.ctypes, at)
)


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """The columns of a square. Each round swaps the blocks that lie off the diagonal, at half the last size."""
    size = LANES // 2
    while size:
        upper = [LANES + lane - size if lane & size else lane for lane in range(LANES)]
        lower = [lane + size for lane in upper]
        for row in range(LANES):
            if not row & size:
                a, b = rows[row], rows[row + size]
                rows[row], rows[row + size] = _shuffled(builder, a, b, upper), _shuffled(builder, a, b, lower)
        size //= 2
    return rows


@intrinsic
def _transpose(_: Any, source: Any, start: Any, stride: Any, target: Any, to: Any, to_stride: Any) -> Any:
    """Write the columns of a square of `source` as rows of `target`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def row_of(argument: int, row: int) -> Any:
            array, first, step = args[argument : argument + 3]
            place = builder.add(first, builder.mul(step, step.type(row)))
            return _address(context, builder, signature.args[argument], array, place, LANES)

        rows = [builder.load(row_of(0, row), align=4) for row in range(LANES)]
        for row, values in enumerate(_transposed(builder, rows)):
            builder.store(values, row_of(3, row), align=4)

    return types.void(_passed(source), types.intp, types.intp, _passed(target), types.intp, types.intp), generate


transpose = _on_arrays(
    _transpose,
    lambda source, start, stride, target, to, step: _transpose(source.ctypes, start, stride, target.ctypes, to, step),
)


def _of_llvm(builder: Any, operation: str, *vectors: Any) -> Any:
    """One of LLVM's own functions of float32 vectors."""
    kind = vectors[0].type
    name = f"llvm.{operation}.v{kind.count}f32"
    if name not in builder.module.globals:
        ir.Function(builder.module, ir.FunctionType(kind, [kind] * len(vectors)), name)
    return builder.call(builder.module.globals[name], vectors)


def _fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return _of_llvm(builder, "fmuladd", a, b, c)


def _maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _polynomial(builder: Any, x: Any, coefficients: Sequence[float]) -> Any:
    result = x.type(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        result = _fma(builder, result, x, x.type(coefficient))
    return result


def _exp(builder: Any, x: Any) -> Any:
    # e^x = 2^n e^r with |r| <= ln(2)/2. Adding 1.5 * 2^23 rounds n into the low bits.
    # The floor keeps products of results clear of the slow denormal range.
    floats, ints = x.type, ir.VectorType(_INDEX, x.type.count)
    x = _maximum(builder, x, floats(-40.0))
    shifted = _fma(builder, x, floats(1 / math.log(2)), floats(12582912.0))
    n = builder.fsub(shifted, floats(12582912.0))
    series = _polynomial(builder, _fma(builder, n, floats(-math.log(2)), x), _EXP_SERIES)
    exponent = builder.shl(builder.bitcast(shifted, ints), ints(23))
    return builder.bitcast(builder.add(builder.bitcast(series, ints), exponent), floats)


def _log(builder: Any, x: Any) -> Any:
    # x = 2^n m with m in [sqrt(1/2), sqrt(2)), and ln m = 2 artanh((m - 1) / (m + 1)).
    floats, ints = x.type, ir.VectorType(_INDEX, x.type.count)
    bits = builder.bitcast(x, ints)
    n = builder.ashr(builder.sub(bits, ints(0x3F3504F3)), ints(23))
    m = builder.bitcast(builder.sub(bits, builder.shl(n, ints(23))), floats)
    s = builder.fdiv(builder.fsub(m, floats(1.0)), builder.fadd(m, floats(1.0)))
    series = _polynomial(builder, builder.fmul(s, s), [2 / k for k in (1, 3, 5, 7)])
    return _fma(builder, builder.sitofp(n, floats), floats(math.log(2)), builder.fmul(s, series))


def _highest(builder: Any, a: Any) -> Any:
    for lanes in ([2, 3], [1]):
        a = _maximum(builder, _shuffled(builder, a, a, list(range(len(lanes)))), _shuffled(builder, a, a, lanes))
    return builder.extract_element(a, _INDEX(0))


def _bits(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(QUAD)), ir.IntType(64))


def _unary(emit: Callable[..., Any], result: Callable[[Any], Any] = lambda a: a) -> Any:
    return intrinsic(lambda _, a: (result(a)(a), lambda c, builder, s, args: emit(builder, *args)))


def _binary(emit: Callable[..., Any], result: Callable[[Any], Any] = lambda a: a) -> Any:
    return intrinsic(lambda _, a, b: (result(a)(a, a), lambda c, builder, s, args: emit(builder, *args)))


def _ternary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a, b, c: (c(a, b, c), lambda context, builder, s, args: emit(builder, *args)))


def _of(element: Any) -> Callable[[Any], Any]:
    return lambda a: _Vector(element, a.count)


add = _binary(lambda builder, a, b: builder.fadd(a, b))
subtract = _binary(lambda builder, a, b: builder.fsub(a, b))
multiply = _binary(lambda builder, a, b: builder.fmul(a, b))
divide = _binary(lambda builder, a, b: builder.fdiv(a, b))
maximum = _binary(_maximum)
minimum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
widen = _unary(lambda builder, a: builder.fpext(a, ir.VectorType(ir.DoubleType(), a.type.count)), _of(types.float64))
above = _binary(lambda builder, a, b: builder.fcmp_ordered(">", a, b), _of(types.boolean))
select = _ternary(lambda builder, mask, a, b: builder.select(mask, a, b))

# For float32.
narrow = _unary(lambda builder, a: builder.fptrunc(a, ir.VectorType(ir.FloatType(), a.type.count)), _of(types.float32))
fma = _ternary(_fma)
sqrt = _unary(lambda builder, a: _of_llvm(builder, "sqrt", a))
exp = _unary(_exp)
log = _unary(_log)

# For quads.
highest = _unary(_highest, lambda a: a.element)
bits = _unary(_bits, lambda _: types.int64)
trailing_zeros = _unary(lambda builder, a: builder.cttz(a, ir.IntType(1)(1)))
shift_in = _binary(lambda builder, a, b: _shuffled(builder, a, b, [3, 4, 5, 6]))
