"""CLs, CLs+b and CLb at one signal strength."""

import math
from typing import Any

from othfarm.inference.bands import Target, headline, targets
from othfarm.inference.effort import Effort
from othfarm.inference.kind import Kind
from othfarm.inference.readings import ENOUGH, Reading, readings
from othfarm.inference.results import CLsResult, Estimate, banded
from othfarm.inference.study import Study, floor_warnings
from othfarm.toys.tally import Table


def cls(study: Study, effort: Effort, mu: float) -> dict[str, Any]:
    wanted = targets(study.blind)

    def attempt(toys: int) -> tuple[tuple[Table, dict[Target, Estimate]], float]:
        (table,) = study.tables([mu], toys, pilot=False)
        estimates = {target: cls_estimate(reading) for target, reading in readings(table, wanted).items()}
        return (table, estimates), estimates[headline(wanted)].relative_error

    (table, estimates), toys, warnings = effort.spend(attempt)
    clb = clsb = None
    if table.point.observed is not None:
        clb, clsb = (share(int(row[: table.point.observed + 1].sum()), toys) for row in table.counts[:2])
    warnings += floor_warnings([table])
    return {**banded(estimates), "mu": mu, "clsb": clsb, "clb": clb, "toys": toys, "warnings": warnings}


def cls_estimate(reading: Reading) -> Estimate:
    if reading.support < ENOUGH:
        return Estimate.missing("too few background-only toys fall in the tail; use more toys")
    if reading.support * reading.central < ENOUGH:
        return Estimate.missing(f"it is below about {2 * ENOUGH / reading.support:.1g}; use more toys")
    return Estimate(reading.central, reading.scatter())


def share(count: int, toys: int) -> Estimate:
    """A probability from the toys that fall in a tail."""
    if count < ENOUGH:
        return Estimate.missing(f"it is below about {min(2 * ENOUGH / toys, 1):.1g}; use more toys")
    return Estimate(count / toys, math.sqrt(max(count * (1 - count / toys), 1.0)) / toys)


KIND = Kind(cls, CLsResult, shardable=lambda parameters: True)
