"""A model flattened into the arrays that kernels read.

Bins of all channels form one list. A *cell* is one sample in one bin, with a yield or a stat. A *row* is one
standard normal variate per toy: first each η, then the constrained draws, then one per bin for its count.
Nothing depends on how bins are grouped into channels, so N bins give the toys of N channels.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from othfarm import registry
from othfarm._types import Floats, Ints
from othfarm.model import Channel, Model, Sample, Systematic
from othfarm.registry import Constraint, Interpolation, Terms
from othfarm.toys.schemes import Schemes

NO_ROW = -1


class Cells(NamedTuple):
    """Cell i adds to `target[i]`: its bin if it is background, or the number of bins plus its bin if it is signal.

    Its yield is the draw in `row[i]`, or else `nominal[i]`, times the draws in the rows
    `factor_rows[factor_starts[i]:factor_starts[i + 1]]`, times its systematic scale.
    """

    target: Ints
    nominal: Floats
    row: Ints
    factor_starts: Ints
    factor_rows: Ints


class Draws(NamedTuple):
    """Consecutive rows that share a constraint."""

    constraint: Constraint
    rows: slice
    nominal: Floats
    stat: Floats


@dataclass(frozen=True)
class Layout:
    """`signal`, `background` and `observed` are nominal totals per bin; `stat` is per cell.

    `terms` lists the additive groups first, so that a cell's scale is (1 + Σ(h - 1)) × Πh. A place is a channel or a
    sample, and the index of a bin in it.
    """

    signal: Floats
    background: Floats
    observed: Floats | None
    parameters: tuple[str, ...]
    cells: Cells
    stat: Floats
    draws: tuple[Draws, ...]
    terms: tuple[tuple[Interpolation, Terms], ...]
    rows: int
    bin_places: tuple[tuple[Channel, int], ...]
    cell_places: tuple[tuple[Sample, int], ...]

    @property
    def bins(self) -> int:
        return len(self.signal)

    @classmethod
    def of(cls, model: Model, schemes: Schemes) -> "Layout":
        used = [(channel, int(i)) for channel in model.channels for i in np.flatnonzero(channel._used)]
        cells = [
            (sample, i, number + offset)
            for number, (channel, i) in enumerate(used)
            for offset, samples in ((len(used), channel.signal), (0, channel.backgrounds))
            for sample in samples
            if sample.yields[i] > 0 or sample.stat[i] > 0
        ]
        parameters = sorted({s.name for c in model.channels for sample in c.samples for s in sample.systematics})
        draws, rows = _draws(cells, schemes, len(parameters))
        factors = [
            [rows[key] for f in sample.factors if (key := (f.name, i % len(f.width))) in rows] for sample, i, _ in cells
        ]
        table = Cells(
            target=np.array([target for *_, target in cells], dtype=np.int64),
            nominal=np.array([sample.yields[i] for sample, i, _ in cells]),
            row=np.array([rows.get((n,), NO_ROW) for n in range(len(cells))], dtype=np.int64),
            factor_starts=np.cumsum([0, *map(len, factors)], dtype=np.int64),
            factor_rows=np.array([row for some in factors for row in some], dtype=np.int64),
        )
        background, signal = np.bincount(table.target, table.nominal, 2 * len(used)).astype(np.float64).reshape(2, -1)
        return cls(
            signal=signal,
            background=background,
            observed=None if model.blind else np.array([c.data[i] for c, i in used if c.data is not None]),
            parameters=tuple(parameters),
            cells=table,
            stat=np.array([sample.stat[i] for sample, i, _ in cells]),
            draws=draws,
            terms=_terms(cells, parameters, schemes),
            rows=len(parameters) + len(rows) + len(used),
            bin_places=tuple(used),
            cell_places=tuple((sample, i) for sample, i, _ in cells),
        )


def _draws(
    cells: list[tuple[Sample, int, int]], schemes: Schemes, first_row: int
) -> tuple[tuple[Draws, ...], dict[tuple[str | int, ...], int]]:
    """Group the draws by constraint. Rows are keyed by (cell,) for a stat, and by (name, bin) for a factor."""
    groups: dict[str, dict[tuple[str | int, ...], tuple[float, float]]] = defaultdict(dict)
    for n, (sample, i, _) in enumerate(cells):
        if sample.stat[i] > 0:
            name = (sample.constraint or schemes.constraint) if sample.yields[i] > 0 else "normal"
            groups[name][n,] = sample.yields[i], sample.stat[i]
        for factor in sample.factors:
            if (width := factor.width[i % len(factor.width)]) > 0:
                groups[factor.constraint or schemes.constraint][factor.name, i % len(factor.width)] = 1.0, width
    draws = []
    rows: dict[tuple[str | int, ...], int] = {}
    for name, group in groups.items():
        start = first_row + len(rows)
        rows.update((key, start + k) for k, key in enumerate(group))
        nominal, stat = np.array(list(group.values())).T.copy()
        draws.append(Draws(registry.constraint(name), slice(start, start + len(group)), nominal, stat))
    return tuple(draws), rows


def _terms(
    cells: list[tuple[Sample, int, int]], parameters: list[str], schemes: Schemes
) -> tuple[tuple[Interpolation, Terms], ...]:
    places: dict[Sample, list[tuple[int, int]]] = defaultdict(list)
    for n, (sample, i, _) in enumerate(cells):
        places[sample].append((n, i))
    number = {name: j for j, name in enumerate(parameters)}
    choices: dict[tuple[str | None, str | None], tuple[bool, str]] = {}
    groups: dict[tuple[bool, str], list[Floats]] = defaultdict(list)
    for sample, where in places.items():
        cell, i = np.array(where).T
        for s in sample.systematics:
            if (own := (s.interpolation, s.combination)) not in choices:
                choices[own] = _choice(s, schemes)
            entry = np.empty((4, len(cell)))
            entry[0], entry[1], entry[2], entry[3] = cell, number[s.name], s.up[i % len(s.up)], s.down[i % len(s.down)]
            groups[choices[own]].append(entry)
    terms = []
    for (multiplicative, name), entries in sorted(groups.items()):
        table = np.concatenate(entries, axis=1)
        table = table[:, (table[2] != 0) | (table[3] != 0)]
        cell, parameter, up, down = np.ascontiguousarray(table[:, np.argsort(table[0], kind="stable")])
        if len(cell):
            found = Terms(cell.astype(np.int64), parameter.astype(np.int64), up, down, not multiplicative)
            terms.append((registry.interpolation(name), found))
    return tuple(terms)


def _choice(systematic: Systematic, schemes: Schemes) -> tuple[bool, str]:
    """Whether the systematic is multiplicative, and the name of its interpolation."""
    interpolation = registry.interpolation(systematic.interpolation or schemes.interpolation)
    combination = systematic.combination or schemes.combination
    return (interpolation.combination if combination == "auto" else combination) != "additive", interpolation.name
