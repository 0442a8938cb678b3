"""The distributions of q, counts, yields, η and systematic factors over the toys."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from othfarm._types import Floats
from othfarm.errors import InputError, abridged, nearest_first
from othfarm.inference.edges import sample_size
from othfarm.inference.effort import Effort
from othfarm.inference.histograms import Distribution, distribution, fitted
from othfarm.inference.kind import Kind
from othfarm.inference.results import Result
from othfarm.inference.study import PILOTS, Study, floored_share_warnings
from othfarm.toys.distributions import DistributionJob
from othfarm.toys.quantities import Family, Quantities, Toys

_SAMPLE_VALUES = 2**24
_MOST_EVENTS = 1e15
_OUTSIDE_SHARE = 1e-3


class _Histograms(dict[str, Distribution]):
    def __missing__(self, name: str) -> Distribution:
        raise KeyError(f"no distribution {name!r}; there are {nearest_first(str(name), self, 6)}")


@dataclass(frozen=True, kw_only=True, repr=False)
class DistributionsResult(Result):
    """`histograms` are keyed by names such as "q/combined/s+b". The signal is scaled by `mu` throughout."""

    kind = "distributions"

    mu: float
    histograms: Mapping[str, Distribution]

    def __post_init__(self) -> None:
        vars(self)["histograms"] = _Histograms(self.histograms)


def distributions(study: Study, effort: Effort, mu: float, groups: Sequence[str], per_bin: bool) -> dict[str, Any]:
    if (events := mu * float(study.layout.signal.sum())) > _MOST_EVENTS:
        raise InputError(f"mu = {mu:g} gives {events:.3g} signal events, which is too many to count one by one")
    weights, toys = study.statistic.weights(np.array([mu]))[0], effort.toys
    families = Quantities(study.sampler, mu, weights, per_bin).families(groups)
    if not families:
        raise InputError(f"the model has no systematics, so there is nothing in {' or '.join(groups)}")
    samples = _first_values(study, families, mu, toys)
    bins = [(family, own) for family, first in zip(families, samples, strict=True) for own in fitted(family, first)]
    del samples
    job = DistributionJob.of(study.sampler, mu, weights, groups, per_bin, [own for _, own in bins])
    counts = study.count(job, toys, pilot=False)
    found = [distribution(*own, counted) for own, counted in zip(bins, job.counted(counts), strict=True)]

    warnings = floored_share_warnings(job.floored(counts) / toys)
    if spilled := [d.name for d in found if d.underflow + d.overflow > _OUTSIDE_SHARE * toys]:
        warnings.append(f"over {_OUTSIDE_SHARE:.1%} of toys are in the underflow and overflow of {abridged(spilled)}")
    return {"mu": mu, "histograms": {d.name: d for d in found}, "toys": toys, "warnings": warnings}


def _first_values(study: Study, families: Sequence[Family], mu: float, toys: int) -> list[Floats]:
    """Each family's values in the first toys of the run."""
    size = min(sample_size(toys), max(_SAMPLE_VALUES // sum(len(f.names) for f in families), PILOTS[0]))
    samples, done = [np.empty((len(family.names), size)) for family in families], 0
    for chunk, _, stop in study.sampler.chunks(range(size)):
        these = Toys(chunk, mu)
        for family, sample in zip(families, samples, strict=True):
            sample[:, done : done + stop] = family.values(these)[:, :stop]
        done += stop
    return samples


KIND = Kind(distributions, DistributionsResult, shardable=lambda parameters: True)
