"""Turn a slow but smooth function of a normal variate into a series that vectorises."""

from collections.abc import Callable

import numpy as np

from othfarm._types import Floats, Ints
from othfarm.numerics.elementary import exp, fma
from othfarm.numerics.jit import TILE, kernel
from othfarm.numerics.normal import LARGEST_NORMAL

TOLERANCE = 1e-9
"""Bound on the error of the logarithm, and so on the relative error of a value."""

_NODES = (16, 48, 128)


class LogSeries:
    """Replaces z[row, toy] by exp(logarithm(z, a[row], b[row])), through one Chebyshev series per row.

    Rows whose series does not reach the tolerance, and any z beyond the fitted range, use the function itself.
    """

    def __init__(self, logarithm: Callable[[Floats, Floats, Floats], Floats], a: Floats, b: Floats) -> None:
        self._logarithm, self._a, self._b = logarithm, a, b
        self._coefficients = np.zeros((len(a), _NODES[-1]))
        self._lengths = np.zeros(len(a), dtype=np.int64)
        for nodes in _NODES:
            if len(rows := np.flatnonzero(self._lengths == 0)):
                self._fit(rows, nodes)

    def _fit(self, rows: Ints, nodes: int) -> None:
        angles = np.pi * (np.arange(nodes) + 0.5) / nodes
        values = self._logarithm(LARGEST_NORMAL * np.cos(angles), self._a[rows, None], self._b[rows, None])
        coefficients = np.einsum("rn,kn->rk", values, np.cos(np.outer(np.arange(nodes), angles))) * (2 / nodes)
        coefficients[:, 0] /= 2
        dropped = np.cumsum(np.abs(coefficients[:, ::-1]), axis=1)[:, ::-1]
        lengths = np.maximum((dropped > TOLERANCE / 4).sum(axis=1), 2)
        self._coefficients[rows, :nodes] = coefficients
        self._lengths[rows] = np.where(lengths <= nodes - 4, lengths, 0)

    def __call__(self, values: Floats) -> None:
        for row in np.flatnonzero(_evaluate(values, self._coefficients, self._lengths)):
            values[row] = np.exp(self._logarithm(values[row], self._a[row : row + 1], self._b[row : row + 1]))


@kernel
def _evaluate(values: Floats, coefficients: Floats, lengths: Ints) -> Ints:
    """Clenshaw's recurrence, four steps to a pass. Returns a flag for each row that it left as it was."""
    skipped = np.zeros(len(values), np.int64)
    last, before = np.empty(TILE), np.empty(TILE)
    for row in range(len(values)):
        whole, c, outside = values[row], coefficients[row], 0
        for i in range(len(whole)):
            outside += abs(whole[i]) > LARGEST_NORMAL
        if outside or not lengths[row]:
            skipped[row] = 1
            continue
        for first in range(0, len(whole), TILE):
            z = whole[first:]
            for i in range(TILE):
                last[i], before[i] = 0.0, 0.0
            for k in range((lengths[row] + 1) // 4 * 4 + 1, 1, -4):
                c0, c1, c2, c3 = c[k], c[k - 1], c[k - 2], c[k - 3]
                for i in range(TILE):
                    twice = z[i] * (2 / LARGEST_NORMAL)
                    u = fma(twice, last[i], c0 - before[i])
                    v = fma(twice, u, c1 - last[i])
                    u = fma(twice, v, c2 - u)
                    last[i], before[i] = fma(twice, u, c3 - v), u
            c0, c1 = c[0], c[1]
            for i in range(TILE):
                x = z[i] * (1 / LARGEST_NORMAL)
                z[i] = exp(fma(x, fma(2.0 * x, last[i], c1 - before[i]), c0 - last[i]))
    return skipped
