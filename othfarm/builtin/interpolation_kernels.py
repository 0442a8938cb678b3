"""The interpolations, compiled.

Each is split by what its pieces depend on: a basis (p, q) from η alone, computed once per nuisance parameter;
coefficients c from the term alone, computed once per run; and h = factor × exp(exponent) from both. A product
of terms then needs one exp per cell instead of one per term.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from othfarm._types import Floats, Ints
from othfarm.numerics.elementary import exp, fma, log1p
from othfarm.numerics.jit import TILE, inlined, kernel
from othfarm.numerics.normal import tail
from othfarm.registry import Terms

Pair = tuple[float, float]


def logarithms(changes: Floats) -> Floats:
    """ln(1 + change). NumPy's own differs in the last bit from one processor to another, and so would the toys."""
    result = np.array(changes, dtype=np.float64, order="C")
    _log1p_in_place(result.reshape(-1))
    return result


@kernel
def _log1p_in_place(values: Floats) -> None:
    for i in range(len(values)):
        values[i] = log1p(values[i])


@inlined
def _sides(eta: float) -> Pair:
    return (eta if eta > 0.0 else 0.0), (-eta if eta < 0.0 else 0.0)


@inlined
def _mclimit_basis(eta: float) -> Pair:
    """B is linear in up and down; these are their coefficients."""
    p, q = _sides(eta)
    blend = 1.0 / fma(3.0, p + q, 1.0)
    return fma(blend, 0.5 * eta * (eta + 1.0) - p, p), fma(blend, 0.5 * eta * (eta - 1.0) - q, q)


@inlined
def _stepped(eta: float, x: float) -> Pair:
    """The shares of up and down under a quintic step, which is complete at |x| = 1."""
    x = x if x < 1.0 else 1.0
    x = x if x > -1.0 else -1.0
    step = 0.125 * x * fma(x * x, fma(3.0, x * x, -10.0), 15.0)
    return 0.5 * eta * (step + 1.0), 0.5 * eta * (step - 1.0)


@inlined
def _morph_basis(eta: float) -> Pair:
    return _stepped(eta, eta)


@inlined
def _ln_n_basis(eta: float) -> Pair:
    return _stepped(eta, 2.0 * eta)


@inlined
def _ln_u_basis(eta: float) -> Pair:
    return _ln_n_basis(math.copysign(fma(-2.0, tail(eta), 1.0), eta))


@inlined
def _unfloored(p: float, q: float, c: Floats) -> Pair:
    return fma(p, c[0], fma(q, c[1], 1.0)), 0.0


@inlined
def _logarithmic(p: float, q: float, c: Floats) -> Pair:
    return 1.0, fma(p, c[0], q * c[1])


@inlined
def _linear(p: float, q: float, c: Floats) -> Pair:
    factor = fma(p, c[0], fma(q, c[1], 1.0))
    return (factor if factor > 0.0 else 0.0), 0.0


@inlined
def _expo(p: float, q: float, c: Floats) -> Pair:
    factor = fma(p, c[2], fma(q, c[3], 1.0))
    return (factor if factor > 0.0 else 0.0), fma(p, c[0], q * c[1])


@inlined
def _normsys(p: float, q: float, c: Floats) -> Pair:
    eta = p - q
    factor = fma(fma(fma(fma(fma(fma(c[9], eta, c[8]), eta, c[7]), eta, c[6]), eta, c[5]), eta, c[4]), eta, 1.0)
    exponent, high, low = fma(p, c[0], q * c[1]), c[2], c[3]
    outside = high if eta > 0.0 else low
    return (factor if p + q < 1.0 else outside), (0.0 if p + q < 1.0 else exponent)


@inlined
def _polyexpo(p: float, q: float, c: Floats) -> Pair:
    factor, exponent = _normsys(p, q, c)
    return (factor if factor > 0.0 else 0.0), exponent


@inlined
def _mclimit(p: float, q: float, c: Floats) -> Pair:
    change = fma(p, c[0], q * c[1])
    return 1.0 + (change if change > 0.0 else 0.0), (change if change < 0.0 else 0.0)


def _kernel(
    name: str, basis: Callable[[float], Pair], term: Callable[[float, float, Floats], Pair], additive: bool
) -> Callable[..., None]:
    def accumulate(
        eta: Floats, scale: Floats, cells: Ints, starts: Ints, parameter: Ints, coefficients: Floats
    ) -> None:
        p, q = np.empty((len(eta), TILE)), np.empty((len(eta), TILE))
        total, exponents = np.empty(TILE), np.empty(TILE)
        for first in range(0, eta.shape[1], TILE):
            for j in range(len(eta)):
                values = eta[j, first:]
                for i in range(TILE):
                    p[j, i], q[j, i] = basis(values[i])
            for n in range(len(cells)):
                out = scale[cells[n], first:]
                for i in range(TILE):
                    total[i], exponents[i] = out[i], 0.0
                for k in range(starts[n], starts[n + 1]):
                    ps, qs, c = p[parameter[k]], q[parameter[k]], coefficients[k]
                    for i in range(TILE):
                        factor, exponent = term(ps[i], qs[i], c)
                        if additive:
                            total[i] += fma(factor, exp(exponent), -1.0)
                        else:
                            total[i] *= factor
                            exponents[i] += exponent
                for i in range(TILE):
                    out[i] = total[i] if additive else total[i] * exp(exponents[i])

    return kernel(accumulate, f"{name}_{'sum' if additive else 'product'}")


_KERNELS = {
    (name, additive): _kernel(name, basis, term, additive)
    for name, basis, term in (
        ("linear", _sides, _linear),
        ("expo", _sides, _expo),
        ("polyexpo", _sides, _polyexpo),
        ("mclimit", _mclimit_basis, _mclimit),
        ("histosys", _morph_basis, _unfloored),
        ("normsys", _sides, _normsys),
        ("lnN", _ln_n_basis, _logarithmic),
        ("lnU", _ln_u_basis, _logarithmic),
        ("shapeN", _morph_basis, _logarithmic),
    )
    for additive in (False, True)
}


class Accumulator:
    """A kernel bound to its terms. It holds the kernel by name, so that workers use their own cached copy."""

    def __init__(self, name: str, terms: Terms, coefficients: Sequence[Floats]) -> None:
        cells, starts = np.unique(terms.cell, return_index=True)
        self._key = name, terms.additive
        self._tables = cells, np.append(starts, len(terms.cell)), terms.parameter, np.column_stack(coefficients)

    def __call__(self, eta: Floats, scale: Floats) -> None:
        _KERNELS[self._key](eta, scale, *self._tables)
