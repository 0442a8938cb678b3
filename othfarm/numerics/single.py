"""Single-precision exp and normal variates, for nuisances: twice as many fit in a vector, and fewer terms do.

Their errors, near 1e-7, are some hundred times below the relative error of a limit from 1e9 toys.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from othfarm._types import Floats
from othfarm.numerics.elementary import fma, polynomial
from othfarm.numerics.jit import TILE, inlined


def _to_bits(_context: Any, x: Any) -> Any:
    return types.int32(types.float32), lambda _c, builder, _s, operands: builder.bitcast(operands[0], ir.IntType(32))


def _from_bits(_context: Any, x: Any) -> Any:
    return types.float32(types.int32), lambda _c, builder, _s, operands: builder.bitcast(operands[0], ir.FloatType())


to_bits = cast(Callable[[float], int], intrinsic(_to_bits))
from_bits = cast(Callable[[int], float], intrinsic(_from_bits))
single = cast(Callable[[float], float], np.float32)
_word = cast(Callable[[int], int], np.int32)

# Minimax fits: exp(x) within ±ln(2)/2; (exp(x) - 1 - x) / x² from -1 to 0; (ln(1 + x) - x) / x² for √½ ≤ 1 + x ≤ √2.
_EXP = (1.0, 1.0, 0.49999146, 0.16666459, 0.04189838, 0.00837451)
_EXP_BELOW_ZERO = (0.49999672, 0.16661917, 0.04144164, 0.00786111, 0.00092143)
_LOG = (-0.50000585, 0.33335262, -0.24961449, 0.19888232, -0.17326141, 0.16336091, -0.10034736)
# A minimax fit of z / (1 - 2v) in w = -ln(4v(1 - v)), where v = Φ(-z) is at least 2^-33.
_ABOVE = (1.25331454, 0.460864288, 0.0926610085, 0.012405858, 0.00107295529, 2.9180969e-05)
_BELOW = (1.0, 0.105923771, 0.0331475257, 0.00250349438, 0.00017446877, 9.82001739e-07)
_ROUNDER = 1.5 * 2.0**23
_SQRT_HALF_BITS = 0x3F3504F3


@inlined
def exp(x: float) -> float:
    """Relative error below 5e-7 for |x| < 10. The argument is clipped to ±87."""
    x = x if x > single(-87.0) else single(-87.0)
    x = x if x < single(87.0) else single(87.0)
    shifted = fma(x, single(1.442695041), single(_ROUNDER))
    rest = fma(shifted - single(_ROUNDER), single(-0.6931471806), x)
    return from_bits(_word(to_bits(polynomial(rest, _EXP)) + (to_bits(shifted) << 23)))


@inlined
def exp_remainder(x: float) -> float:
    """(exp(x) - 1 - x) / x², for x from -1 to 0."""
    return polynomial(x, _EXP_BELOW_ZERO)


@inlined
def normals(words: NDArray[np.int32], out: Floats, scratch: Floats) -> None:
    """For a tile of words, the normal quantile of the middle of one of 2^32 equal cells, within 3e-6; at most 6.3.

    Short loops overlap better in the processor, and one that mixed precisions would use half of each vector.
    """
    for i in range(TILE):
        scratch[i] = _depth(_beyond(words[i]))
    for i in range(TILE):
        w = scratch[i]
        size = fma(single(-2.0), _beyond(words[i]), single(1.0)) * polynomial(w, _ABOVE) / polynomial(w, _BELOW)
        scratch[i] = from_bits(_word(to_bits(size) ^ (words[i] & -0x80000000)))
    for i in range(TILE):
        out[i] = scratch[i]


@inlined
def _beyond(word: int) -> float:
    return fma(single(_word(word & 0x7FFFFFFF)), single(2.0**-32), single(2.0**-33))


@inlined
def _depth(v: float) -> float:
    product = to_bits(single(4.0) * fma(-v, v, v))
    k = _word(_word(product - _SQRT_HALF_BITS) >> 23)
    x = from_bits(_word(product - (k << 23))) - single(1.0)
    return -fma(single(k), single(0.6931471806), fma(x * x, polynomial(x, _LOG), x))
