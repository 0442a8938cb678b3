"""How each source of uncertainty changes a yield at one standard deviation, from the inputs alone."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from othfarm._types import Floats
from othfarm.model import Sample, Systematic
from othfarm.model.parts import MORPHS, altered

Shifts = dict[str, tuple[float, float]]
"""The change at +1σ and at -1σ, by the name of its source."""

_FACTOR = " (factor)"
_NOISE = 1e-12  # what rounding leaves of changes that cancel


def in_events(samples: Sequence[Sample]) -> Shifts:
    """Of the sum of these samples. A source moves all of them together, and all bins unless it is drawn per bin."""
    changes, size = _changes(samples), sum(abs(sample.yields).sum() for sample in samples)
    per_bin = {(f.name, True) for sample in samples for f in sample.factors if len(f.width) > 1}
    shifts = {}
    for (name, factor), sides in changes.items():
        if sides.any():
            spread = math.hypot(*sides[0])
            up, down = (spread, -spread) if (name, factor) in per_bin else map(math.fsum, sides)
            label = name + _FACTOR if factor and (name, False) in changes else name
            shifts[label] = (up if abs(up) > _NOISE * size else 0.0, down if abs(down) > _NOISE * size else 0.0)
    return shifts


def in_percent(sample: Sample) -> Shifts:
    """Without a nominal yield, the changes are those of what the stat draws."""
    if not sample.yields.any() and not sample._template:
        sample = altered(sample, yields=sample.stat)
    if not (total := math.fsum(sample.yields)):
        return {}
    return {name: (100 * up / total, 100 * down / total) for name, (up, down) in in_events([sample]).items()}


def envelope(shifts: Shifts) -> tuple[float, float]:
    """Each source's largest rise in quadrature, and likewise its largest fall."""
    rises, falls = ([pick(*pair, 0.0) for pair in shifts.values()] for pick in (max, min))
    return math.hypot(*rises), 0.0 - math.hypot(*falls)


def in_bins(samples: Sequence[Sample], bins: int) -> tuple[Floats, Floats, Floats, Floats]:
    """The sum of these samples in each bin, with its stat, and the `envelope` of its rises and of its falls."""
    total, stat, rise, fall = np.zeros((4, bins))
    for sample in samples:
        total += sample.yields
        stat += sample.stat**2
    for sides in _changes(samples).values():
        rise += sides.max(axis=0, initial=0.0) ** 2
        fall += sides.min(axis=0, initial=0.0) ** 2
    return total, np.sqrt(stat), np.sqrt(rise), 0.0 - np.sqrt(fall)


def _changes(samples: Sequence[Sample]) -> dict[tuple[str, bool], Floats]:
    """change[side, bin] in events, by the name of the source and whether it is a factor."""
    changes: dict[tuple[str, bool], Floats] = {}
    for sample in samples:
        own = [((name, False), change) for name, change in _systematics(sample)]
        own += [((f.name, True), np.array([f.width, -f.width]) * sample.yields) for f in sample.factors]
        for source, change in own:
            changes[source] = changes.get(source, 0.0) + change
    return changes


def _systematics(sample: Sample) -> Iterator[tuple[str, Floats]]:
    """change[side, bin] in events. Morphs of a template come first; other systematics of that name multiply them."""
    named: dict[str, list[Systematic]] = defaultdict(list)
    for systematic in sample.systematics:
        named[systematic.name].append(systematic)
    for name, alike in named.items():
        change = _morphed(sample, alike)
        if sample._template == "normalised" and any(s.interpolation in MORPHS for s in alike):
            rest = [(own, _morphed(own, [s for s in own.systematics if s.name == name])) for own in sample._outside]
            total = sum(own.yields.sum() for own in (sample, *sample._outside))
            varied = total + sum(x.sum(axis=1, keepdims=True) for x in (change, *(x for _, x in rest)))
            change = (sample.yields + change) * total / np.where(varied, varied, total or 1.0) - sample.yields
        for s in alike:
            if s.interpolation not in MORPHS:
                change = change + _change(s, sample.yields + change)
        yield name, change


def _morphed(sample: Sample, systematics: list[Systematic]) -> Floats:
    change = np.zeros((2, len(sample.yields)))
    for s in systematics:
        if s.interpolation in MORPHS:
            change += _change(s, sample.yields)
    return np.maximum(change, -np.maximum(sample.yields, 0.0)) if sample._template else change


def _change(systematic: Systematic, yields: Floats) -> Floats:
    change = np.array(np.broadcast_arrays(systematic.up, systematic.down)) * yields
    return change if systematic._shifts is None else change + systematic._shifts
