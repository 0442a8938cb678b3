"""How many toys to draw: a fixed number, or as many as a precision needs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from othfarm.inference.study import PILOTS

Outcome = TypeVar("Outcome")

_MARGIN = 1.15
_LARGEST_GROWTH = 24


@dataclass(frozen=True)
class Effort:
    """With a `precision`, `toys` is the cap and `start` is the size of the first attempt."""

    toys: int
    precision: float | None = None
    start: int = PILOTS[1]

    def spend(self, attempt: Callable[[int], tuple[Outcome, float]]) -> tuple[Outcome, int, list[str]]:
        """`attempt` gives an outcome and its relative error. The last outcome is that of a run of fixed size."""
        if self.precision is None:
            return attempt(self.toys)[0], self.toys, []
        toys = min(self.start, self.toys)
        while True:
            outcome, error = attempt(toys)
            if error <= self.precision:
                return outcome, toys, []
            if toys >= self.toys:
                reached = f"the relative error is {error:.2g}" if math.isfinite(error) else "a number is missing"
                advice = f"at the cap of {toys:,} toys {reached}; raise it with --max-toys"
                return outcome, toys, [f"the precision of {self.precision:g} was not reached: {advice}"]
            growth = min(max(_MARGIN * (error / self.precision) ** 2, 1.25), _LARGEST_GROWTH)
            toys = min(_rounded_up(toys * growth), self.toys)


def _rounded_up(toys: float) -> int:
    """To two significant digits."""
    unit = 10 ** (len(str(int(toys))) - 2)
    return math.ceil(toys / unit) * unit
