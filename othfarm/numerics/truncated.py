"""Normal variates truncated at zero, as the quantile at a standard normal z.

In units of the width, and counted from the centre, that quantile x obeys Φ(-x) = kept × Φ(-z), where `kept` is the
probability above zero. So ln x' = ln(kept) + (x² - z²) / 2, which yields the Taylor series of x about any knot.
"""

import numpy as np

from othfarm._types import Floats, Ints
from othfarm.numerics.elementary import exp, fma
from othfarm.numerics.jit import kernel
from othfarm.numerics.normal import quantile, tail
from othfarm.numerics.piecewise import REACH, TERMS, blank_table, evaluate

_UNCUT = 9.0


class TruncatedNormalQuantiles:
    """Replaces z[row, toy] by the quantile at Φ(z) of that row's normal distribution, truncated at zero.

    The centre is not negative. The error is below 1e-9 of the value, or below 1e-9 of the width.
    Rows centred 9 widths or more above zero are clipped instead, which misplaces a probability of about 1e-19.
    """

    def __init__(self, centre: Floats, width: Floats) -> None:
        depth = np.minimum(centre, 2 * _UNCUT * width) / width
        # The curve bends at z = -depth, over about 1 / depth. Uncut rows need no table.
        self._table = blank_table(np.where(depth < _UNCUT, 6 + depth.astype(np.int64), 0))
        self._centre, self._width = centre, width
        _tabulate(depth, *self._table, np.empty((2, TERMS)))

    def __call__(self, values: Floats) -> None:
        _draw(values, self._centre, self._width, *self._table)


@kernel
def _tabulate(depth: Floats, density: Ints, centres: Ints, table: Floats, scratch: Floats) -> None:
    slope, growth = scratch[0], scratch[1]  # the series of x' and of (ln x')'
    for row in range(len(depth)):
        if not density[row]:
            continue
        spacing, reach, cut = 1.0 / density[row], REACH * density[row], tail(depth[row])
        for knot in range(-reach, reach + 1):
            z, x = knot * spacing, table[centres[row] + knot]
            small = tail(z)
            below, above = (small, 1.0 - small) if z < 0.0 else (1.0 - small, small)
            x[0] = quantile(fma(1.0 - cut, below, cut), (1.0 - cut) * above)
            slope[0] = spacing * (1.0 - cut) * exp(0.5 * (x[0] - z) * (x[0] + z))
            for k in range(TERMS - 1):
                x[k + 1] = slope[k] * (1.0 / (k + 1))
                total = -spacing * (z if k == 0 else spacing if k == 1 else 0.0)
                for j in range(k + 1):
                    total = fma(x[j], slope[k - j], total)
                growth[k], total = total, 0.0
                for j in range(k + 1):
                    total = fma(growth[j], slope[k - j], total)
                slope[k + 1] = total * (1.0 / (k + 1))


@kernel
def _draw(values: Floats, centre: Floats, width: Floats, density: Ints, centres: Ints, table: Floats) -> None:
    knots = np.empty(values.shape[1], np.uint32)
    for row in range(len(values)):
        z, shift, factor = values[row], centre[row], width[row]
        if density[row]:
            evaluate(z, density[row], centres[row], table, knots)
        for i in range(len(z)):
            value = fma(factor, z[i], shift)
            z[i] = value if value > 0.0 else 0.0
