"""Smooth functions of a normal variate z, one per row, held as Taylor series at evenly spaced knots."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from othfarm._types import Floats, Ints
from othfarm.numerics.elementary import polynomial
from othfarm.numerics.jit import inlined

REACH = 16
"""The knots span ± this, and z is clipped to it."""

TERMS = 8
"""Coefficients per knot."""


class Table(NamedTuple):
    """`series[centres[row] + k]` is the series about z = k / `density[row]`, in units of the knots' spacing."""

    density: Ints
    centres: Ints
    series: Floats


def blank_table(density: Ints) -> Table:
    knots = 2 * REACH * density + 1
    return Table(density, np.cumsum(knots) - REACH * density - 1, np.zeros((knots.sum(), TERMS)))


@inlined
def evaluate(z: Floats, density: int, centre: int, series: Floats, knots: NDArray[np.uint32]) -> None:
    """Replace each z by the value of one row's function. `knots` is scratch."""
    for i in range(len(z)):
        clipped = z[i] if z[i] > -REACH else -REACH  # NaN too lands inside the table
        place = (clipped if clipped < REACH else REACH) * float(density)
        nearest = np.rint(place)
        knots[i], z[i] = np.int32(centre + nearest), place - nearest
    for i in range(len(z)):
        c = series[knots[i]]
        z[i] = polynomial(z[i], (c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7]))
