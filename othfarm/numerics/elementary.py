"""Polynomials, exp and log without branches or library calls."""

import math
from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from othfarm.numerics.jit import inlined


def _fma(_context: Any, a: Any, b: Any, c: Any) -> Any:
    kind = types.float32 if a == b == c == types.float32 else types.float64
    return kind(kind, kind, kind), lambda _c, builder, _s, operands: builder.fma(*operands)


def _like(_context: Any, x: Any, value: Any) -> Any:
    return x(x, x), lambda _c, _builder, _s, operands: operands[1]


def _polynomial(_context: Any, x: Any, coefficients: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        terms = [builder.extract_value(operands[1], i) for i in range(len(coefficients))]
        terms = [builder.fptrunc(term, operands[0].type) for term in terms] if x == types.float32 else terms
        square = builder.fmul(operands[0], operands[0])
        halves = []
        for half in terms[1::2], terms[0::2]:  # two Horner chains, which the processor overlaps
            total = half[-1]
            for term in half[-2::-1]:
                total = builder.fma(total, square, term)
            halves.append(total)
        return builder.fma(halves[0], operands[0], halves[1])

    kind = types.float32 if x == types.float32 else types.float64
    return kind(kind, coefficients), emit


def _to_bits(_context: Any, x: Any) -> Any:
    return types.int64(types.float64), lambda _c, builder, _s, operands: builder.bitcast(operands[0], ir.IntType(64))


def _from_bits(_context: Any, x: Any) -> Any:
    return types.float64(types.int64), lambda _c, builder, _s, operands: builder.bitcast(operands[0], ir.DoubleType())


fma = cast(Callable[[float, float, float], float], intrinsic(_fma))
"""a × b + c, rounded once. Like `polynomial`, it works in single precision if its arguments have that."""

like = cast(Callable[[float, float], float], intrinsic(_like))
"""The second argument in the precision of the first."""

polynomial = cast(Callable[[float, tuple[float, ...]], float], intrinsic(_polynomial))
"""The polynomial with these coefficients, constant term first."""

to_bits = cast(Callable[[float], int], intrinsic(_to_bits))
from_bits = cast(Callable[[int], float], intrinsic(_from_bits))

_LN2 = 0.6931471805599453
_LN2_REST = 2.3190468138462996e-17
_ROUNDER = 1.5 * 2.0**52  # adding this rounds to a whole number, and leaves that number in the low bits
_EXP = tuple(1 / math.factorial(k) for k in range(12))
_ATANH = tuple(2 / (2 * k + 1) for k in range(10))
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


@inlined
def exp(x: float) -> float:
    """Relative error below 1e-14. The argument is clipped to ±700."""
    x = x if x > -700.0 else -700.0
    x = x if x < 700.0 else 700.0
    shifted = fma(x, 1 / _LN2, _ROUNDER)
    k = shifted - _ROUNDER
    rest = fma(k, -_LN2_REST, fma(k, -_LN2, x))
    return from_bits(to_bits(polynomial(rest, _EXP)) + (to_bits(shifted) << 52))


@inlined
def log(x: float) -> float:
    """Relative error below 1e-15, for x above 1e-307."""
    k = (to_bits(x) - _SQRT_HALF_BITS) >> 52
    mantissa = from_bits(to_bits(x) - (k << 52))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return fma(float(k), _LN2, s * polynomial(s * s, _ATANH))


@inlined
def log1p(x: float) -> float:
    """ln(1 + x), with a relative error below 2e-15. The quotient undoes the rounding of the sum."""
    total = 1.0 + x
    return x if total == 1.0 else log(total) * (x / (total - 1.0))
