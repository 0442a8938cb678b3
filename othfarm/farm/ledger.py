"""What a run has counted so far, so that no toy is counted twice."""

from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import replace

from othfarm._types import Ints
from othfarm.farm.dispatch import Farm
from othfarm.toys.job import Job
from othfarm.toys.stage import Block, Stage, checksum


class Ledger:
    """Inference is a fixed function of the counts, so replaying it on stored stages resumes or extends a run.

    `changed` is called with the stage in hand whenever it has grown.
    """

    def __init__(self, farm: Farm, stored: Iterable[Stage], changed: Callable[[Stage], None]) -> None:
        self._farm, self._changed = farm, changed
        self._stored = list(stored)
        self._used: dict[tuple[str, int, bool], Stage] = {}

    @property
    def stages(self) -> list[Stage]:
        """All that is worth keeping in a checkpoint."""
        used = list(self._used.values())
        return used + [old for old in self._stored if not any(_holds(new, old) for new in used)]

    def final(self, toys: int) -> list[Stage]:
        """The stages on which the result of a run of this size rests."""
        return [stage for stage in self._used.values() if stage.goal == toys and not stage.pilot]

    def count(self, job: Job, toys: int, *, pilot: bool) -> Ints:
        wanted, entry = range(toys), (job.key, toys, pilot)
        stage = Stage.empty(job.kind, job.plan, toys, pilot)
        for old in self.stages:
            begins = old.key == job.key and old.toys.start == wanted.start and old.toys.stop <= wanted.stop
            if begins and len(old.toys) > len(stage.toys):
                stage = replace(old, goal=toys, pilot=pilot)
        self._used[entry] = stage
        with closing(self._farm.parts(job, wanted[len(stage.toys) :], pilot)) as parts:
            for done, counts in parts:
                self._used[entry] = stage = stage.plus(counts, [Block(done.start, done.stop, checksum(counts))])
                self._changed(stage)
        return stage.counts


def _holds(new: Stage, old: Stage) -> bool:
    """Whether a replay would get from `new` all that it gets from `old`."""
    return new.key == old.key and new.goal >= old.goal and len(new.toys) >= len(old.toys)
