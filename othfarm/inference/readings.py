"""CLs at one μ, and how it would change with other toys.

Errors come from a fixed set of scenarios: what-ifs for the counts behind CLs, for the place of a band's quantile, and
for where between two values of μ a jump lies. The scatter of a result over them is its error. Unlike a derivative,
this stays right when a quantile sits at the edge of a discrete outcome.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from othfarm._types import Floats
from othfarm.inference.bands import BANDS, Target
from othfarm.inference.edges import single_outcomes
from othfarm.toys.tally import Table

ENOUGH = 10.0
"""The fewest toys in a tail that support a number, and an error on it."""

_SCENARIOS = 233  # with 144 and 89, a lattice that spreads evenly over each pair of axes
_UNIFORM = (np.arange(_SCENARIOS) * np.array([[1], [144], [53]]) % _SCENARIOS + 0.5) / _SCENARIOS
Z_COUNTS, Z_QUANTILE = (np.array([NormalDist().inv_cdf(u) for u in row]) for row in _UNIFORM[:2])
JUMP_PLACE = _UNIFORM[2]


class Reading(NamedTuple):
    """CLs, its error, and the background-only toys behind it, if the quantile were `shift` standard errors away.

    For the observed CLs there is no quantile, and each array has one entry.
    """

    shift: Floats
    cls: Floats
    error: Floats
    toys: Floats

    @classmethod
    def fixed(cls, value: float, error: float, toys: float) -> "Reading":
        return cls(*np.array([[0.0], [value], [error], [toys]]))

    @property
    def central(self) -> float:
        return float(np.interp(0.0, self.shift, self.cls))

    @property
    def support(self) -> float:
        return float(np.interp(0.0, self.shift, self.toys))

    def varied(self, z_counts: Floats, z_quantile: Floats) -> Floats:
        """CLs in each scenario. Counts vary evenly in their square root, which keeps them positive."""
        root = np.sqrt(np.interp(z_quantile, self.shift, self.cls))
        return np.maximum(root + z_counts * np.interp(z_quantile, self.shift, self.error) / (2 * root), root / 4) ** 2

    def scatter(self) -> float:
        return math.sqrt(np.mean((self.varied(Z_COUNTS, Z_QUANTILE) - self.central) ** 2))


def readings(table: Table, wanted: tuple[Target, ...]) -> dict[Target, Reading]:
    cumulative = np.cumsum(table.counts, axis=1).astype(np.float64)
    found: dict[Target, Reading] = {}
    if "observed" in wanted:
        cls, error, toys = _ratio(cumulative[:, table.point.observed])
        found["observed"] = Reading.fixed(float(cls), float(error), float(toys))
    if bands := [z for z in wanted if isinstance(z, int)]:
        rank, *columns = expected_cls(table)
        for z in bands:
            p = BANDS[z]
            found[z] = Reading(quantile_shift(rank, p, table.toys), *columns)
    return found


def quantile_shift(rank: Floats, p: float, toys: int) -> Floats:
    """Ranks as standard errors from the quantile p. An outcome that just reaches p is the quantile."""
    return (rank - p * toys + 1e-3) / math.sqrt(max(toys, 1) * p * (1 - p))


def expected_cls(table: Table) -> tuple[Floats, Floats, Floats, Floats]:
    """The quantile function of CLs over background-only toys, as knots: rank, CLs, its error, and its toys.

    A single outcome is a flat step. Any other bin holds many outcomes, and is one knot at its middle.
    """
    filled = np.flatnonzero(table.counts[0]) if table.toys else np.zeros(1, dtype=np.int64)
    own = table.counts[:, filled].astype(np.float64)
    single = single_outcomes(table.point.edges, table.point.tolerance)[filled]
    cumulative = np.cumsum(table.counts, axis=1, dtype=np.float64)[:, filled]
    cls, error, toys = _ratio(cumulative - np.where(single, 0.0, own / 2))
    order = np.argsort(cls, kind="stable")
    mass = own[0, order]
    end, inset = np.cumsum(mass), np.where(single[order], 0.0, mass / 2)
    rank = np.stack([end - mass + inset, end - inset], axis=1).ravel()
    twice = np.repeat(order, 2)
    return rank, cls[twice], error[twice], toys[twice]


def _ratio(cumulative: Floats) -> tuple[Floats, Floats, Floats]:
    """CLs and its error from the toys at or below some t under b, under s+b, and under both. It is never quite 0."""
    b, sb, both = cumulative
    toys = np.maximum(b, 0.5)
    cls = np.maximum(sb, 0.25) / toys
    return cls, np.sqrt(np.maximum(sb + cls * cls * b - 2 * cls * both, 1.0)) / toys, b
