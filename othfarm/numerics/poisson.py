"""Poisson counts by inversion: the smallest k whose cumulative probability reaches a given uniform.

One uniform per toy and bin then serves every mean. A toy's count at one μ does not depend on which other
values of μ are tried, and never falls as the mean rises.

Small means sum the series, many toys at a time. Large means use the normal expansion of M. Giles, ACM TOMS
42 (2016) 7, and go back to the series for the few toys that land within its error of a step.

Both tails are exact out to |z| = 15. The lower one is read from u, which must keep its relative precision there.
The upper one is read from z, so u may round to 1.
"""

import math

import numpy as np

from othfarm._types import Floats
from othfarm.numerics.elementary import exp, fma, log
from othfarm.numerics.jit import TILE, inlined, kernel
from othfarm.numerics.normal import tail

_SMALL = 12.0
_STEPS = 8  # terms of the series per pass over a tile
_STRAGGLERS = 2  # so few unfinished toys are cheaper one by one than with another pass
_UNDECIDED = -1.0
_FAR = 5.5  # above this z, rounding in a sum that starts from k = 0 is no longer negligible beside 1 - u
_LARGE = 600.0  # below this mean, exp(-mean) is far from underflow


@kernel
def counts(means: Floats, u: Floats, z: Floats, out: Floats) -> None:
    """The count for each mean, a negative one taken as 0. There must be a whole number of tiles."""
    scratch = np.empty((3, TILE))
    mean, term, rest = scratch[0], scratch[1], scratch[2]
    for first in range(0, len(means), TILE):
        given = means[first:]
        for i in range(TILE):
            mean[i] = given[i] if given[i] > 0.0 else 0.0
        invert(mean, u[first:], z[first:], out[first:], term, rest)


@inlined
def invert(mean: Floats, u: Floats, z: Floats, count: Floats, term: Floats, rest: Floats) -> None:
    """Fill one tile of `count`. `z` is the normal quantile of `u`; `term` and `rest` are scratch."""
    small = 0
    for i in range(TILE):
        small += mean[i] <= _SMALL
    undecided = _by_series(mean, u, z, count, term, rest) if small else 0
    if small < TILE:
        undecided += _by_expansion(mean, z, count)
    i = 0
    while undecided:
        if count[i] == _UNDECIDED:
            count[i] = _one(mean[i], u[i], z[i])
            undecided -= 1
        i += 1


@inlined
def _by_series(mean: Floats, u: Floats, z: Floats, count: Floats, term: Floats, rest: Floats) -> int:
    for i in range(TILE):
        term[i] = exp(-mean[i])
        wanted = 2.0 if z[i] > _FAR else u[i]  # no sum reaches 2, so those toys stay undecided
        rest[i] = wanted if mean[i] <= _SMALL else 0.0
        count[i] = 0.0
    k, unfinished = 0.0, TILE
    while unfinished > _STRAGGLERS and k < 64.0:
        unfinished = 0
        for i in range(TILE):
            probability, left, found = term[i], rest[i], count[i]
            for step in range(_STEPS):
                left -= probability
                found = found + 1.0 if left > 0.0 else found
                probability *= mean[i] * (1.0 / (k + (step + 1.0)))
            term[i], rest[i], count[i] = probability, left, found
            unfinished += left > 0.0
        k += _STEPS
    if unfinished:
        for i in range(TILE):
            count[i] = _UNDECIDED if rest[i] > 0.0 else count[i]
    return unfinished


@inlined
def _expansion(mean: float, z: float) -> tuple[float, float]:
    """The real number whose floor is the count, and a bound on its error."""
    root = math.sqrt(mean)
    inverse, z2 = 1.0 / root, z * z
    third = fma(fma(z2, 1 / 270, 7 / 810), z2, -8 / 405)
    second = fma(third, inverse, -z * fma(z2, 1 / 72, 1 / 36))
    x = mean + fma(root, z, fma(second, inverse, fma(z2, 1 / 6, 1 / 3)))
    bound = fma(z2 * z2, fma(z2, 0.0005, 0.005), 0.025) * inverse * inverse * inverse
    return x, bound if z > -0.9 * root else 1.0


@inlined
def _by_expansion(mean: Floats, z: Floats, count: Floats) -> int:
    undecided = 0
    for i in range(TILE):
        x, bound = _expansion(mean[i], z[i])
        whole = np.floor(x)
        # Past 1e7 the bound is below 1e-8 of a count, and checking a step would cost more than it could change.
        unsure = (abs(x - whole - 0.5) > 0.5 - bound) & (mean[i] < 1e7)
        large = mean[i] > _SMALL
        found = _UNDECIDED if unsure else whole
        count[i] = found if large else count[i]
        undecided += large & unsure
    return undecided


@inlined
def _one(mean: float, u: float, z: float) -> float:
    if mean >= _LARGE:
        return _at_step(mean, u, z)
    if z > _FAR:
        return _from_above(mean, tail(z))
    k, probability = 0.0, exp(-mean)
    left = u - probability
    while left > 0.0 and probability > 0.0:
        k += 1.0
        probability *= mean / k
        left -= probability
    return k


@inlined
def _from_above(mean: float, above: float) -> float:
    """The smallest k with P(count > k) ≤ `above`, summing down from where the terms stop mattering."""
    k, probability = 0.0, exp(-mean)
    while k + 1.0 < mean or probability * mean > 1e-17 * above * (k + 1.0):
        k += 1.0
        probability *= mean / k
    total = probability
    while total <= above and k > 0.0:
        probability *= k / mean
        total += probability
        k -= 1.0
    return k


@inlined
def _at_step(mean: float, u: float, z: float) -> float:
    # The count is k - 1 or k, and at least 200, where Stirling's series is exact to rounding.
    k = np.floor(_expansion(mean, z)[0] + 0.5)
    j = k - 1.0
    stirling = (1 / 12 - (1 / 360 - 1 / (1260 * j * j)) / (j * j)) / j
    probability = exp(j * log(mean / j) + (j - mean) - stirling) / math.sqrt(2 * math.pi * j)
    total = 0.0
    if z < 0.0:
        while probability > 1e-17 * total:
            total += probability
            probability *= j / mean
            j -= 1.0
        return float(k - 1.0 if total >= u else k)
    while probability > 1e-17 * total:
        j += 1.0
        probability *= mean / j
        total += probability
    return float(k - 1.0 if total <= tail(z) else k)
