"""CLs, CLs+b and CLb at one signal strength."""

from typing import Any

from othfarm.inference.bands import headline, targets
from othfarm.inference.counts import largest_excluded
from othfarm.inference.effort import Effort
from othfarm.inference.grid import Grid, GridPoint
from othfarm.inference.kind import Kind, with_statistic
from othfarm.inference.results import CLsResult, banded
from othfarm.inference.study import Study, floor_warnings


def cls(study: Study, effort: Effort, mu: float, cl: float) -> dict[str, Any]:
    wanted, one_bin = targets(study.blind), study.layout.bins == 1
    grid = Grid(study, [mu], wanted, 1 - cl)

    def attempt(toys: int) -> tuple[GridPoint, float]:
        (point,) = grid.count(toys, both=one_bin)
        return point, point.cls[headline(wanted)].relative_error

    point, toys, warnings = effort.spend(attempt)
    return {
        **banded(point.cls),
        "mu": mu,
        "clsb": point.clsb,
        "clb": point.clb,
        "cl": cl,
        "largest_excluded_count": largest_excluded(point.table, 1 - cl) if one_bin else None,
        "toys": toys,
        "warnings": warnings + floor_warnings([point.table]),
    }


KIND = Kind(with_statistic(cls), CLsResult, shardable=lambda parameters: True)
