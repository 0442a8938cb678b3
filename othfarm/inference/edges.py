"""Histogram edges that fit a distribution of t, so that binning biases nothing."""

import functools
import math

import numpy as np

from othfarm._types import Floats, Ints, Mask
from othfarm.inference.bands import BANDS

_MARGIN = 5.0  # standard errors of a sample quantile


def fitted_edges(t: Floats, tolerance: float) -> Floats:
    """Edges at quantiles of the sorted sample `t`, finest in the tails.

    A value that repeats is an outcome with a probability of its own. It gets a bin to itself if it lies at one of
    those quantiles or near a band's, so that few-bin models are counted exactly.
    """
    ranks, near_bands = _ranks(len(t))
    tied = t[1:] - t[:-1] <= tolerance
    repeated, thrice = np.zeros((2, len(t)), dtype=bool)
    repeated[1:] = tied
    repeated[:-1] |= tied
    thrice[2:] = tied[1:] & tied[:-1]
    first_thrice = near_bands[thrice[near_bands] & ~thrice[near_bands - 1]]
    outcomes = t[np.concatenate([ranks[repeated[ranks]], first_thrice])]
    return np.concatenate([t[ranks] + tolerance, outcomes - tolerance, outcomes + tolerance])


def merged_edges(edges: Floats, tolerance: float, observed: float | None) -> tuple[Floats, int | None]:
    """Sort the edges, drop those that differ by rounding, and give the observed t and its ties a bin of their own."""
    if observed is not None:
        edges = np.append(edges[abs(edges - observed) > 1.5 * tolerance], [observed - tolerance, observed + tolerance])
    edges = np.sort(edges)
    edges = edges[np.append(True, edges[1:] - edges[:-1] > tolerance / 4)]
    return edges, None if observed is None else int(np.searchsorted(edges, observed))


def single_outcomes(edges: Floats, tolerance: float) -> Mask:
    """The bins that hold one value of t and its ties."""
    single = np.zeros(len(edges) + 1, dtype=bool)
    single[1:-1] = edges[1:] - edges[:-1] < 3 * tolerance
    return single


@functools.cache
def _ranks(size: int) -> tuple[Ints, Ints]:
    x = np.linspace(0, 1, 4 * math.isqrt(size))
    ranks = np.unique(np.rint(x * x * (3 - 2 * x) * (size - 1)).astype(np.int64))
    windows = []
    for p in BANDS.values():
        reach = _MARGIN * math.sqrt(size * p * (1 - p))
        windows.append(np.arange(max(int(size * p - reach), 1), min(int(size * p + reach), size)))
    return ranks, np.concatenate(windows)
