"""The distribution of the limit under background only, from one scan: P(limit ≤ μ) = P(CLs(μ) ≤ α)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from othfarm._types import Floats
from othfarm.inference.bands import BANDS
from othfarm.inference.counts import ByCount
from othfarm.inference.crossing import crossing, highest_crossing, straightened
from othfarm.inference.effort import Effort
from othfarm.inference.kind import Kind, with_statistic
from othfarm.inference.limits import Limits, limit_estimate
from othfarm.inference.readings import Spread
from othfarm.inference.results import Estimate, Result, missing_headline
from othfarm.inference.scan import scanned
from othfarm.inference.study import Study
from othfarm.toys.counts import event_counts, weighted_sums
from othfarm.toys.tally import Table

_POINTS = 48
_MARGINS = (0.6, 1.7)  # factors on the -2σ and the +2σ limit
_CHECKED_TOYS = 8192
_CLS_EDGES = np.linspace(0.8, 1.2, 41)  # in units of α
_MOST_COUNTS = 60


@dataclass(frozen=True)
class Step:
    """The probability that the limit is `mu` or less."""

    mu: float
    probability: Estimate


@dataclass(frozen=True)
class CountLimit:
    """The limit if `count` events are observed."""

    count: int
    limit: Estimate


@dataclass(frozen=True)
class Binned:
    """Toys per bin. `counts` has an open bin beyond each end of `edges`."""

    edges: tuple[float, ...]
    counts: tuple[int, ...]


@dataclass(frozen=True, kw_only=True, repr=False)
class ExpectedResult(Result):
    """The limit over background-only experiments: its quantiles in `expected`, and its `cumulative` distribution.

    `cls_at_limits` checks the scan. Toys' limits are read from every other point, and their CLs at those limits from
    the points between; it should peak at 1 - `cl`. `by_count` is empty unless the model has one bin.
    """

    kind = "expected"

    expected: Mapping[int, Estimate]
    cl: float
    cumulative: tuple[Step, ...]
    cls_at_limits: Binned
    by_count: tuple[CountLimit, ...]

    @property
    def _failure(self) -> str | None:
        return missing_headline({0: self.expected[0]})


def expected(study: Study, effort: Effort, cl: float) -> dict[str, Any]:
    wanted, alpha = tuple(BANDS), 1 - cl
    mus = Limits(study, wanted, alpha).grid(_MARGINS, _POINTS)
    points, found, fields = scanned(study, effort, mus, wanted, alpha)
    tables = [point.table for point in points]
    return {
        "expected": found,
        "cl": cl,
        "cumulative": tuple(Step(table.point.mu, _excluded(table, alpha)) for table in tables),
        "cls_at_limits": _cls_at_limits(study, tables, alpha),
        "by_count": _by_count(tables, alpha) if study.layout.bins == 1 else (),
        **fields,
    }


def _excluded(table: Table, alpha: float) -> Estimate:
    """The share of toys with CLs ≤ α. Its error is binomial, plus that from where CLs reaches α."""
    spread = Spread.of(table)
    # The z above which each bin is no longer excluded, with counts varying evenly in their square root.
    root = np.sqrt(spread.cls)
    slack = (math.sqrt(alpha) - root) * 2 * root / spread.error
    order = np.argsort(slack, kind="stable")
    beyond = np.append(np.cumsum(spread.mass[order][::-1])[::-1], 0.0) / table.toys
    z = np.array([-4.0, -3.0, -2.0, -1.0, 1.0, 2.0, 3.0, 4.0])
    share = beyond[np.searchsorted(slack[order], 0.0)]
    moved = ((share - beyond[np.searchsorted(slack[order], z)]) / z).max()  # so that z errors cover a whole outcome
    width = 0.0  # a bin of many outcomes is taken whole or not at all
    if not spread.single[nearest := int(abs(spread.cls - alpha).argmin())] and 0 < share < 1:
        width = spread.mass[nearest] / table.toys
    variance = moved**2 + max(share * (1 - share), 1 / table.toys) / table.toys + width**2 / 12
    return Estimate(float(share), math.sqrt(variance))


def _cls_at_limits(study: Study, tables: Sequence[Table], alpha: float) -> Binned:
    counts = event_counts(study.sampler, range(min(_CHECKED_TOYS, tables[0].toys)))
    x = np.log([table.point.mu for table in tables])
    y = straightened(np.array([cls_of(table, counts) for table in tables]).T)
    limits = highest_crossing(np.broadcast_to(x[::2], y[:, ::2].shape), y[:, ::2] - straightened(np.array(alpha)))
    inside = (limits >= x[1]) & (limits <= x[1::2][-1])
    at_limits = np.array(
        [np.interp(own, x[1::2], row[1::2]) for own, row in zip(limits[inside], y[inside], strict=True)]
    )
    edges = alpha * _CLS_EDGES
    found = np.bincount(np.searchsorted(straightened(edges), at_limits), minlength=len(edges) + 1)
    return Binned(tuple(edges.tolist()), tuple(found.tolist()))


def cls_of(table: Table, counts: Floats) -> Floats:
    """The CLs of each of these outcomes."""
    point = table.point
    t = weighted_sums(point.weights[None], counts)[0] + point.tolerance
    b, sb = (np.interp(t, point.edges, np.cumsum(row)[:-1]) for row in table.counts[:2])
    return np.maximum(sb, 0.25) / np.maximum(b, 0.5)


def _by_count(tables: Sequence[Table], alpha: float) -> tuple[CountLimit, ...]:
    """For the counts whose limits the scan holds."""
    curves, mus = [ByCount.of(table) for table in tables], [table.point.mu for table in tables]
    counts = np.unique(np.rint(np.linspace(curves[0].counts[0], curves[0].counts[-1], _MOST_COUNTS)))
    crossings = [crossing(mus, [curve.reading(count) for curve in curves], alpha) for count in counts]
    limits = [limit_estimate(found, alpha, tables[0].toys) for found in crossings]
    return tuple(CountLimit(int(n), limit) for n, limit in zip(counts, limits, strict=True) if limit.value is not None)


KIND = Kind(with_statistic(expected), ExpectedResult)
