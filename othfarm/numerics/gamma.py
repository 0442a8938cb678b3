"""Gamma variates of any shape, as the quantile at a standard normal z.

For shape a, let t(z) be the logarithm of that quantile over the mean. Equal probabilities on both sides give

    ln t' = a (exp(t) - 1 - t) - z²/2 + c(a),    c(a) = ln Γ(a) - a ln a + a - ln √(2π),

which yields the Taylor series of t about any point of the curve. Stepping from either tail towards z = 0 is
stable: an error shrinks like the normal density at the place where it was made. So a rough start, a little beyond
the table, is enough, and the series met on the way are the table. A draw costs one polynomial and one exp.
"""

import math

import numpy as np

from othfarm._types import Floats, Ints
from othfarm.numerics.elementary import exp, fma, log, polynomial
from othfarm.numerics.jit import inlined, kernel
from othfarm.numerics.piecewise import REACH, TERMS, blank_table, evaluate

SMALLEST_SHAPE, LARGEST_SHAPE = 1e-40, 1e40
"""Past these, a variate is 0 (up to z = 12) or its mean, to rounding."""

_RUN_UP = 2  # stepping starts this far beyond the reach
_ORDER = 12  # of the series that makes a step
_LOWEST = -200.0  # a floor on t, which keeps subnormal numbers, slow on some processors, out of later arithmetic
_EXCESS = tuple(1 / math.factorial(k + 2) for k in range(14))
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680)


class GammaQuantiles:
    """Replaces z[row, toy] by the quantile at Φ(z) of the gamma distribution with that row's shape and mean.

    The error is below 1e-9 of the value, or below 1e-15 of the mean.
    """

    def __init__(self, shape: Floats, mean: Floats) -> None:
        # Below shape 1 the curve bends where Φ(-z) is near the shape, over a width of about 1/z.
        halvings = np.maximum(1 - np.frexp(shape)[1], 0)
        self._table = blank_table(4 + np.ceil(3 * np.sqrt(halvings.astype(np.float64))).astype(np.int64))
        self._mean = mean
        _tabulate(shape, *self._table, np.empty((4, _ORDER + 1)))

    def __call__(self, values: Floats) -> None:
        _draw(values, self._mean, *self._table)


@inlined
def _excess(t: float) -> float:
    """exp(t) - 1 - t, without cancellation."""
    return t * t * polynomial(t, _EXCESS) if abs(t) < 0.5 else exp(t) - 1.0 - t


@inlined
def _constant(a: float) -> float:
    """c(a), by Stirling's series at a shape raised to 16 or more."""
    raised, product = a, 1.0
    while raised < 16.0:
        product *= raised
        raised += 1.0
    at_raised = polynomial(1.0 / (raised * raised), _STIRLING) / raised - 0.5 * log(raised)
    return at_raised + ((raised * log(raised) - a * log(a)) - (raised - a) - log(product))


@inlined
def _start(a: float, constant: float, z: float) -> float:
    """t far out, to within 1% in probability: there a tail is the density over the slope of its logarithm."""
    low, high, t = 1e-30, 1e50, 0.0
    for _ in range(32):
        size = math.sqrt(low * high)
        t = math.copysign(size, z)
        excess = _excess(t)
        slope = a * (abs(excess + t) if t > -30.0 else 1.0)
        if a * excess + constant + log(slope / abs(z)) < 0.5 * z * z:
            low = size
        else:
            high = size
    return t


@kernel
def _tabulate(shape: Floats, density: Ints, centres: Ints, table: Floats, scratch: Floats) -> None:
    series, slope, x, growth = scratch[0], scratch[1], scratch[2], scratch[3]  # of t, t', a exp(t) and (ln t')'
    for row in range(len(shape)):
        a, spacing, reach = shape[row], 1.0 / density[row], REACH * density[row]
        constant = _constant(a)
        for side in range(-1, 2, 2):
            t = _start(a, constant, side * float(REACH + _RUN_UP))
            for knot in range(side * (reach + _RUN_UP * density[row]), -side, -side):
                z, excess = knot * spacing, _excess(t)
                series[0], x[0] = t, a * exp(t) if t > -700.0 else 0.0
                slope[0] = spacing * exp(a * excess - 0.5 * z * z + constant)
                pull = a * (excess + t) if t > -0.5 else x[0] - a
                for k in range(_ORDER):
                    inverse = 1.0 / (k + 1)
                    series[k + 1] = slope[k] * inverse
                    shared = 0.0
                    for j in range(k):
                        shared = fma(x[j + 1], slope[k - 1 - j], shared)
                    x[k + 1] = fma(x[0], slope[k], shared) * inverse
                    growth[k] = fma(pull, slope[k], shared) - spacing * (z if k == 0 else spacing if k == 1 else 0.0)
                    total = 0.0
                    for j in range(k + 1):
                        total = fma(growth[j], slope[k - j], total)
                    slope[k + 1] = total * inverse
                if abs(knot) <= reach:
                    for k in range(TERMS):
                        table[centres[row] + knot, k] = series[k]
                t = 0.0
                for k in range(_ORDER, -1, -1):
                    t = series[k] - side * t


@kernel
def _draw(values: Floats, mean: Floats, density: Ints, centres: Ints, table: Floats) -> None:
    knots = np.empty(values.shape[1], np.uint32)
    for row in range(len(values)):
        z, factor = values[row], mean[row]
        evaluate(z, density[row], centres[row], table, knots)
        for i in range(len(z)):
            z[i] = factor * exp(z[i] if z[i] > _LOWEST else _LOWEST)
