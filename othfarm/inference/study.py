"""One model, set of schemes and seed, with the means to count its toys."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from othfarm._types import Floats, Ints
from othfarm.inference.covariance import Covariance
from othfarm.inference.edges import fitted_edges, merged_edges, sample_size
from othfarm.inference.statistic import Nominal
from othfarm.toys.counts import event_counts, weighted_sums
from othfarm.toys.job import Job
from othfarm.toys.sampler import Sampler
from othfarm.toys.tally import Point, Table, TallyJob

PILOTS = (2**11, 2**14, 2**17, 2**20)
"""The sizes of pilot runs. They are the first toys of the run itself."""

_PILOTED = (0, 48_000, 750_000, 6_000_000)  # the smallest run that each pilot pays for
_SAMPLE_VALUES = 2**22
_FLOORED_SHARE = 0.01


class Counter(Protocol):
    def __call__(self, job: Job, toys: int, *, pilot: bool) -> Ints:
        """The counts of the first `toys` toys. Results rest on the counts that are not a pilot's."""


def pilot_size(toys: int) -> int:
    """The last of the pilots that go before a run of this size."""
    return max(size for size, least in zip(PILOTS, _PILOTED, strict=True) if least <= toys)


class Study:
    def __init__(self, sampler: Sampler, count: Counter) -> None:
        self.sampler, self.count, self.layout = sampler, count, sampler.layout
        self.nominal = Nominal(self.layout)
        self.statistic: Nominal | Covariance = self.nominal
        self.blind = self.layout.observed is None
        self._null = np.empty((self.layout.bins, 0))

    def tables(self, mus: Sequence[float], toys: int, *, pilot: bool, both: bool = False) -> list[Table]:
        """Histograms of t at each μ. Their edges fit background only, or with `both` either hypothesis."""
        return self.counted(self.points(mus, toys, both), toys, pilot=pilot)

    def counted(self, points: Sequence[Point], toys: int, *, pilot: bool) -> list[Table]:
        job = TallyJob.of(self.sampler, points)
        return job.tables(points, self.count(job, toys, pilot=pilot))

    def points(self, mus: Sequence[float], toys: int, both: bool = False) -> list[Point]:
        size = min(sample_size(toys), max(_SAMPLE_VALUES // self.layout.bins, PILOTS[0]))
        if (drawn := self._null.shape[1]) < size:
            self._null = np.concatenate([self._null, event_counts(self.sampler, range(drawn, size))], axis=1)
        null = np.ascontiguousarray(self._null[:, :size])
        points = []
        for mu, weights in zip(mus, self.statistic.weights(np.array(mus, dtype=np.float64)), strict=True):
            tolerance = self.tolerance(weights, mu if both else 0.0)
            samples = [null, event_counts(self.sampler, range(size), mu)] if both else [null]
            fitted = [fitted_edges(np.sort(weighted_sums(weights[None], s)[0]), tolerance) for s in samples]
            edges, observed = merged_edges(np.concatenate(fitted), tolerance, self.observed(weights))
            points.append(Point(mu, weights, edges, tolerance, observed))
        return points

    def observed(self, weights: Floats) -> float | None:
        """The observed t."""
        if self.layout.observed is None:
            return None
        return float(weighted_sums(weights[None], self.layout.observed[:, None])[0, 0])

    def tolerance(self, weights: Floats, mu: float = 0.0) -> float:
        """Well above the rounding error of t, and far below any real difference between outcomes."""
        typical = self.layout.background + mu * self.layout.signal
        if self.layout.observed is not None:
            typical = np.maximum(typical, self.layout.observed)
        return float((abs(weights) * (typical + 4)).sum()) * 2.0**-44


def floor_warnings(tables: Sequence[Table]) -> list[str]:
    return floored_share_warnings(max((table.floored / max(table.toys, 1) for table in tables), default=0.0))


def floored_share_warnings(share: float) -> list[str]:
    if share <= _FLOORED_SHARE:
        return []
    return [
        f"in {share:.1%} of toys a bin's expected count was negative and was raised to 0; "
        "summed systematics or untruncated uncertainties are large beside the yield there"
    ]
