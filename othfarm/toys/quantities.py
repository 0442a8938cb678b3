"""The quantities whose distributions can be asked for: their names, and their value in each toy."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from othfarm._types import Floats, Ints
from othfarm.model import Sample
from othfarm.registry.hooks import Accumulate
from othfarm.toys import uncompiled
from othfarm.toys.layout import NO_ROW
from othfarm.toys.regions import Region, regions
from othfarm.toys.sampler import Chunk, Sampler
from othfarm.toys.tally import chunk_counts, weighted_sums

GROUPS = ("q", "counts", "yields", "eta", "factors")
COMBINED, TOTAL_SIGNAL, TOTAL_BACKGROUND = "combined", "total_signal", "total_background"

_HYPOTHESES = ("b", "s+b")
_RESERVED = (COMBINED, TOTAL_SIGNAL, TOTAL_BACKGROUND, ".", "..")


class Toys:
    """One chunk, with the counts[bin, toy] under each hypothesis if they are needed."""

    def __init__(self, chunk: Chunk, mu: float) -> None:
        self.chunk, self._mu = chunk, mu

    @cached_property
    def counts(self) -> tuple[Floats, Floats]:
        return chunk_counts(self.chunk, 0.0), chunk_counts(self.chunk, self._mu)


class Family(NamedTuple):
    """Quantities that are computed together, as values[quantity, toy].

    With a `step`, every value is `origin` plus a count of steps. `paired` quantities are drawn on one axis.
    """

    names: tuple[str, ...]
    values: Callable[[Toys], Floats]
    observed: float | None = None
    origin: float = 0.0
    step: float = 0.0
    paired: bool = False


def name_parts(names: Iterable[str]) -> list[str]:
    """The user's names as distinct parts of a path: escaped as in a URL where needed, and repeats numbered."""
    parts, seen = [], Counter[str]()
    for name in names:
        part = "".join(_escaped(c) if c in "%/#" or not c.isprintable() else c for c in name)
        part = _escaped(part[0]) + part[1:] if part in _RESERVED else part
        seen[part] += 1
        parts.append(part if seen[part] == 1 else f"{part}#{seen[part]}")
    return parts


def _escaped(character: str) -> str:
    return "".join(f"%{byte:02X}" for byte in character.encode(errors="surrogatepass"))


class Quantities:
    """`weights` are those of the statistic t at `mu`, one per bin."""

    def __init__(self, sampler: Sampler, mu: float, weights: Floats, per_bin: bool) -> None:
        self._layout, self._mu, self._weights = sampler.layout, mu, weights
        found = regions(sampler.model, per_bin)
        self._regions = dict(zip(name_parts(region.name for region in found), found, strict=True))

    def families(self, groups: Iterable[str]) -> list[Family]:
        makers = dict(zip(GROUPS, (self._q, self._counts, self._yields, self._eta, self._factors), strict=True))
        return [family for group in groups for family in makers[group]()]

    def _q(self) -> Iterator[Family]:
        """q = 2(μ Σs - t)"""
        for part, span in {COMBINED: slice(None), **{part: r.span for part, r in self._regions.items()}}.items():
            offset = 2 * self._mu * math.fsum(self._layout.signal[span])
            yield self._linear(f"q/{part}", span, -2 * self._weights[span], offset)

    def _counts(self) -> Iterator[Family]:
        for part, region in self._regions.items():
            yield self._linear(f"counts/{part}", region.span, np.ones(len(region.bins)), 0.0)

    def _linear(self, name: str, span: slice, weights: Floats, offset: float) -> Family:
        def value(counts: Floats) -> Floats:
            return offset + weighted_sums(weights[None], counts[span])[0]

        data, steps = self._layout.observed, np.unique(weights[weights != 0])
        return Family(
            tuple(f"{name}/{hypothesis}" for hypothesis in _HYPOTHESES),
            lambda toys: np.array([value(counts) for counts in toys.counts]),
            observed=None if data is None else float(value(data[:, None])[0]),
            origin=offset,
            step=float(steps[0]) if len(steps) == 1 else 0.0,
            paired=True,
        )

    def _yields(self) -> Iterator[Family]:
        for part, _, name, _, cells, signal in self._samples():
            yield Family((f"yields/{part}/{name}",), partial(self._yield, cells, self._mu if signal else 1.0))
        for part, region in self._regions.items():
            if len(region.channel.signal) > 1:
                yield Family((f"yields/{part}/{TOTAL_SIGNAL}",), partial(self._total, region.span, True))
            yield Family((f"yields/{part}/{TOTAL_BACKGROUND}",), partial(self._total, region.span, False))

    def _yield(self, cells: Ints, strength: float, toys: Toys) -> Floats:
        table, chunk = self._layout.cells, toys.chunk
        drawn = np.where(table.row[cells, None] == NO_ROW, table.nominal[cells, None], chunk.rows[table.row[cells]])
        return weighted_sums(np.full((1, len(cells)), strength), drawn * chunk.scale[cells])

    def _total(self, span: slice, signal: bool, toys: Toys) -> Floats:
        means = (toys.chunk.signal if signal else toys.chunk.background)[span]
        return weighted_sums(np.full((1, len(means)), self._mu if signal else 1.0), means)

    def _eta(self) -> Iterator[Family]:
        if names := tuple(f"eta/{part}" for part in name_parts(self._layout.parameters)):
            yield Family(names, lambda toys: toys.chunk.rows[: len(names)])

    def _factors(self) -> Iterator[Family]:
        """Over several bins, a systematic's factor is the one on the sample's total nominal yield."""
        layout, parts = self._layout, name_parts(self._layout.parameters)
        for part, region, name, sample, cells, _ in self._samples():
            own = [(scheme, terms, np.flatnonzero(np.isin(terms.cell, cells))) for scheme, terms in layout.terms]
            parameters = np.array(sorted({j for _, terms, kept in own for j in terms.parameter[kept].tolist()}))
            if not len(parameters):
                continue
            accumulators = []
            for scheme, terms, kept in own:
                # Each pair of a parameter and a cell becomes a cell of its own, which no other parameter touches.
                pairs = np.searchsorted(parameters, terms.parameter[kept]) * len(cells)
                pairs += np.searchsorted(cells, terms.cell[kept])
                order = np.argsort(pairs, kind="stable")
                arrays = {key: x[kept[order]] for key, x in terms._asdict().items() if isinstance(x, np.ndarray)}
                if len(kept):
                    apart = terms._replace(**{**arrays, "cell": pairs[order]})
                    accumulators.append((scheme.compiled or partial(uncompiled.accumulate, scheme))(apart))
            shares = region.shares(sample)[np.searchsorted(region.bins, [layout.cell_places[n][1] for n in cells])]
            names = tuple(f"factors/{part}/{name}/{parts[j]}" for j in parameters)
            yield Family(names, partial(self._factor, accumulators, len(names), shares))

    def _factor(self, accumulators: list[Accumulate], size: int, shares: Floats, toys: Toys) -> Floats:
        eta = toys.chunk.rows[: len(self._layout.parameters)]
        scale = np.ones((size * len(shares), eta.shape[1]))
        for accumulate in accumulators:
            accumulate(eta, scale)
        return np.concatenate([weighted_sums(shares[None], own) for own in np.split(scale, size)])

    def _samples(self) -> Iterator[tuple[str, Region, str, Sample, Ints, bool]]:
        """Each sample of each region, with their names, its cells there, and whether it is a signal."""
        layout = self._layout
        waiting: dict[tuple[int, Sample], list[int]] = defaultdict(list)
        for n, (sample, _) in enumerate(layout.cell_places):
            waiting[int(layout.cells.target[n]), sample].append(n)
        for part, region in self._regions.items():
            samples = region.channel.samples
            for k, (name, sample) in enumerate(zip(name_parts(s.name for s in samples), samples, strict=True)):
                signal = k < len(region.channel.signal)
                targets = range(region.span.start + signal * layout.bins, region.span.stop + signal * layout.bins)
                cells = [waiting[target, sample].pop(0) for target in targets if waiting[target, sample]]
                yield part, region, name, sample, np.array(cells, dtype=np.int64), signal
