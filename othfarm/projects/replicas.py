"""Means and paired differences of limits that are repeated over seeds."""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean, stdev

from othfarm.inference.results import Estimate

_CLEAR_GAP = 2.5  # times the spread on both sides of it together


def replica_name(variant: str, number: int) -> str:
    return f"{variant} #{number + 1}"


def averaged(replicas: Sequence[Estimate]) -> Estimate:
    if missing := _missing(replicas):
        return missing
    values = [float(own) for own in replicas]
    return Estimate(fmean(values), math.hypot(stdev(values) / math.sqrt(len(values)), step(replicas)))


def relative_gain(nominal: Sequence[Estimate], varied: Sequence[Estimate]) -> Estimate:
    """1 - varied / nominal. Replicas of the same number share their random numbers, so most of the noise cancels."""
    if missing := _missing([*nominal, *varied]):
        return missing
    base = fmean(map(float, nominal))
    ratio = fmean(map(float, varied)) / base
    residuals = [float(own) - ratio * float(other) for own, other in zip(varied, nominal, strict=True)]
    error = math.hypot(stdev(residuals) / math.sqrt(len(residuals)), step(varied), ratio * step(nominal))
    return Estimate(1 - ratio, error / base)


def step(replicas: Sequence[Estimate]) -> float:
    """If the replicas fall into two clear clusters, how far their mean is from the larger one; else 0.

    The true median is then one of two outcomes, and a mean of both does not converge to it.
    """
    if _missing(replicas):
        return 0.0
    values = sorted(map(float, replicas))
    gap, below = max((high - low, n) for n, (low, high) in enumerate(pairwise(values), 1))
    if gap <= _CLEAR_GAP * (values[-1] - values[0] - gap):
        return 0.0
    return abs(fmean(values) - fmean(max(values[:below], values[below:], key=len)))


def _missing(replicas: Sequence[Estimate]) -> Estimate | None:
    return next((own for own in replicas if own.value is None), None)
