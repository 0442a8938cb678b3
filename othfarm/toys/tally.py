"""Histograms of the statistic t = Σ weight × count, under both hypotheses, at many values of μ from the same toys."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from othfarm._types import Floats, Ints
from othfarm.numerics import poisson
from othfarm.numerics.elementary import fma
from othfarm.numerics.jit import TILE, inlined, kernel
from othfarm.toys.job import Axis, Job, Plan, Shape
from othfarm.toys.sampler import Chunk, Sampler

_GUIDE_CELLS = 4096


@dataclass(frozen=True, eq=False)
class Point:
    """What to count at one μ. Bin j holds edges[j - 1] ≤ t < edges[j], so the first and last bins are open.

    Values of t closer than `tolerance` are ties. `observed` is the bin that ends with the observed t and its ties.
    """

    mu: float
    weights: Floats
    edges: Floats
    tolerance: float
    observed: int | None


@dataclass(frozen=True, eq=False)
class Table:
    """The merged counts of one point.

    The rows of `counts` are t under background only, t under signal plus background, and the larger of each toy's
    two values, from which their correlation follows. `floored` counts the toys in which some bin's Poisson mean was
    raised to 0 under either hypothesis.
    """

    point: Point
    counts: Ints
    floored: int

    @property
    def toys(self) -> int:
        return int(self.counts[0].sum())


class TallyJob(Job):
    """One histogram per point, and the number of floored toys at each."""

    kind = "tally"

    def __init__(self, sampler: Sampler, plan: Plan) -> None:
        super().__init__(sampler, plan)
        self._mu, self._weights, self._edges, self._starts = plan["mu"], plan["weights"], plan["edges"], plan["starts"]
        self._guide, self._axes = _guides(self._edges, self._starts)

    @classmethod
    def of(cls, sampler: Sampler, points: Sequence[Point]) -> "TallyJob":
        plan = {
            "mu": np.array([point.mu for point in points]),
            "weights": np.array([point.weights for point in points]),
            "edges": np.concatenate([np.append(point.edges, np.inf) for point in points]),
            "starts": np.cumsum([0, *(len(point.edges) + 1 for point in points)], dtype=np.int64),
        }
        return cls(sampler, plan)

    @staticmethod
    def shape(plan: Plan) -> Shape:
        names = tuple(f"mu={mu!r}" for mu in plan["mu"].tolist())
        edges = np.split(plan["edges"], plan["starts"][1:-1])
        shape: dict[str, tuple[Axis, ...]] = {
            name: (Axis("t", own[:-1]), Axis("hypothesis", ("b", "s+b", "larger")))
            for name, own in zip(names, edges, strict=True)
        }
        return {**shape, "floored": (Axis("point", names),)}

    def __call__(self, toys: range) -> Ints:
        flat = np.zeros(3 * len(self._edges) + len(self._mu), dtype=np.int64)
        counts, floored = flat[: 3 * len(self._edges)].reshape(-1, 3), flat[3 * len(self._edges) :]
        null = np.empty((self.sampler.layout.bins, self.sampler.chunk_size))
        sums = np.empty((2, len(self._mu), self.sampler.chunk_size))
        for chunk, start, stop in self.sampler.chunks(toys):
            _counts(chunk.background, chunk.u, chunk.z, null)
            _weighted_sums(self._weights, null, sums[0])
            _signal_sums(self._mu, self._weights, chunk.background, chunk.signal, chunk.u, chunk.z, sums[1])
            _count_floored(self._mu, chunk.background, chunk.signal, start, stop, floored)
            _fill(sums, start, stop, self._edges, self._starts, self._guide, self._axes, counts)
        counts[:, 2] += counts[:, 1]
        return flat

    def tables(self, points: Sequence[Point], counts: Ints) -> list[Table]:
        parts = np.split(counts, 3 * self._starts[1:])
        return [Table(p, parts[k].reshape(-1, 3).T, int(parts[-1][k])) for k, p in enumerate(points)]


def event_counts(sampler: Sampler, toys: range, mu: float = 0.0) -> Floats:
    """The counts[bin, toy] of these toys at signal strength μ."""
    return np.concatenate([chunk_counts(chunk, mu)[:, start:stop] for chunk, start, stop in sampler.chunks(toys)], 1)


def chunk_counts(chunk: Chunk, mu: float) -> Floats:
    return poisson_counts(chunk.background + mu * chunk.signal if mu else chunk.background, chunk)


def poisson_counts(means: Floats, chunk: Chunk) -> Floats:
    counts = np.empty_like(chunk.u)
    _counts(means, chunk.u, chunk.z, counts)
    return counts


def weighted_sums(weights: Floats, counts: Floats) -> Floats:
    """t[point, toy] for weights[point, bin] and counts[bin, toy], rounded exactly as a tally rounds it."""
    sums = np.empty((len(weights), counts.shape[1]))
    _weighted_sums(weights, np.ascontiguousarray(counts), sums)
    return sums


@kernel
def _counts(means: Floats, u: Floats, z: Floats, out: Floats) -> None:
    mean, term, rest = np.empty(TILE), np.empty(TILE), np.empty(TILE)
    for n in range(len(means)):
        for first in range(0, means.shape[1], TILE):
            b = means[n, first:]
            for i in range(TILE):
                mean[i] = max(b[i], 0.0)
            poisson.invert(mean, u[n, first:], z[n, first:], out[n, first:], term, rest)


@kernel
def _weighted_sums(weights: Floats, counts: Floats, sums: Floats) -> None:
    for k in range(len(weights)):
        t = sums[k]
        for i in range(len(t)):
            t[i] = 0.0
        for n in range(len(counts)):
            weight, count = weights[k, n], counts[n]
            for i in range(len(t)):
                t[i] = fma(weight, count[i], t[i])


@kernel
def _signal_sums(
    mu: Floats, weights: Floats, background: Floats, signal: Floats, u: Floats, z: Floats, sums: Floats
) -> None:
    mean, count, term, rest = np.empty(TILE), np.empty(TILE), np.empty(TILE), np.empty(TILE)
    for first in range(0, background.shape[1], TILE):
        for k in range(len(mu)):
            t = sums[k, first:]
            for i in range(TILE):
                t[i] = 0.0
        for n in range(len(background)):
            b, s = background[n, first:], signal[n, first:]
            for k in range(len(mu)):
                strength, weight, t = mu[k], weights[k, n], sums[k, first:]
                if weight != 0.0:
                    for i in range(TILE):
                        mean[i] = max(fma(strength, s[i], b[i]), 0.0)
                    poisson.invert(mean, u[n, first:], z[n, first:], count, term, rest)
                    for i in range(TILE):
                        t[i] = fma(weight, count[i], t[i])


@kernel
def _count_floored(mu: Floats, background: Floats, signal: Floats, start: int, stop: int, floored: Ints) -> None:
    """A mean is negative from some μ on, or at μ = 0; find that μ for each toy."""
    onset = np.empty(stop - start)
    for i in range(len(onset)):
        onset[i] = np.inf
    for n in range(len(background)):
        b, s = background[n, start:], signal[n, start:]
        for i in range(len(onset)):
            here = -1.0 if b[i] < 0.0 else (-b[i] / s[i] if s[i] < 0.0 else np.inf)
            onset[i] = here if here < onset[i] else onset[i]
    for k in range(len(mu)):
        found = 0
        for i in range(len(onset)):
            found += onset[i] < mu[k]
        floored[k] += found


@kernel
def _guides(edges: Floats, starts: Ints) -> tuple[Any, Floats]:
    """For each point, equal cells over its edges, and the first bin that a value in each cell can fall into."""
    points = len(starts) - 1
    guide, axes = np.zeros((points, _GUIDE_CELLS + 1), np.uint16), np.empty((points, 2))
    for k in range(points):
        own = edges[starts[k] : starts[k + 1] - 1]
        low, span = own[0], own[len(own) - 1 - len(own) // 64] - own[0]
        axes[k, 0], axes[k, 1] = low, (_GUIDE_CELLS - 2) / span if span > 1e-290 else 1.0
        for j in range(len(own)):
            guide[k, _cell(own[j], low, axes[k, 1]) + 1] += 1
        for cell in range(_GUIDE_CELLS):
            guide[k, cell + 1] += guide[k, cell]
    return guide, axes


@inlined
def _cell(t: float, low: float, density: float) -> np.int32:
    place = (t - low) * density
    place = place if place > 0.0 else 0.0
    return np.int32(place if place < _GUIDE_CELLS - 1.0 else _GUIDE_CELLS - 1.0)


@inlined
def _bin(t: float, cell: int, edges: Floats, guide: Ints) -> np.uint64:
    low, high = np.uint64(guide[cell]), np.uint64(guide[cell + np.uint64(1)])
    while high - low > np.uint64(2):
        middle = (low + high) >> np.uint64(1)
        if t >= edges[middle]:
            low = middle
        else:
            high = middle
    low += np.uint64(t >= edges[low])
    return low + np.uint64(t >= edges[low])


@kernel
def _fill(
    sums: Floats, start: int, stop: int, edges: Floats, starts: Ints, guide: Ints, axes: Floats, counts: Ints
) -> None:
    """The third column gets only the difference from the second, which is nearly always none."""
    cells = np.empty((2, stop - start), np.uint32)
    for k in range(len(guide)):
        own, out, lookup = edges[starts[k] :], counts[starts[k] :], guide[k]
        low, density = axes[k, 0], axes[k, 1]
        null, alternative = sums[0, k, start:], sums[1, k, start:]
        for i in range(stop - start):
            cells[0, i], cells[1, i] = _cell(null[i], low, density), _cell(alternative[i], low, density)
        for i in range(stop - start):
            b, sb = _bin(null[i], cells[0, i], own, lookup), _bin(alternative[i], cells[1, i], own, lookup)
            out[b, 0] += 1
            out[sb, 1] += 1
            if b > sb:
                out[b, 2] += 1
                out[sb, 2] -= 1
