"""Decide where a job's toys run: in this thread, on Dask's threads, or on worker processes."""

import time
from collections.abc import Callable, Generator
from contextlib import AbstractContextManager, ExitStack
from functools import partial
from typing import TYPE_CHECKING

from othfarm._types import Ints
from othfarm.toys.job import Job

if TYPE_CHECKING:
    from othfarm.farm.cluster import Cluster

Parts = Generator[tuple[range, Ints], None, None]
"""Consecutive runs of toys with their counts, in order."""

Connect = Callable[[], AbstractContextManager["Cluster"]]

# In seconds of one core.
_INLINE = 0.1
_THREAD_TASK = 0.25
_PILOT_ON_CLUSTER = 2.0
_PROCESSES = 40.0

_MOST_THREADS = 8
_MOST_PROCESSES = 32


class Farm(ExitStack):
    """With `connect`, work goes to that cluster. Without, long jobs start local worker processes."""

    def __init__(self, connect: Connect | None = None) -> None:
        super().__init__()
        self._connect = connect
        self._cluster: Cluster | None = None

    def parts(self, job: Job, toys: range, pilot: bool = False) -> Parts:
        cost = 0.0
        for _ in range(2):  # the first chunk may include loading the kernels
            if toys:
                first, toys = take(toys, job, 0.0, 1.0)
                started = time.perf_counter()
                counts = job(first)
                cost = (time.perf_counter() - started) / job.sampler.chunk_size
                yield first, counts
        seconds = cost * len(toys)
        if not toys:
            return
        if cluster := self._cluster_for(seconds, pilot):
            yield from cluster.parts(job, toys, cost)
        elif seconds < _INLINE:
            yield toys, job(toys)
        else:
            yield from _threaded(job, toys, cost)

    def _cluster_for(self, seconds: float, pilot: bool) -> "Cluster | None":
        if pilot and seconds < _PILOT_ON_CLUSTER:
            return None
        if self._connect is None and seconds > _PROCESSES and _cores() > 1:
            from othfarm.farm.local import local_cluster

            self._connect = partial(local_cluster, min(_cores(), _MOST_PROCESSES))
        if self._cluster is None and self._connect is not None:
            self._cluster = self.enter_context(self._connect())
        return self._cluster


def take(toys: range, job: Job, seconds: float, cost: float) -> tuple[range, range]:
    """Split off whole chunks that take about this long at `cost` seconds a toy; at least one."""
    size = job.sampler.chunk_size
    stop = (toys.start // size + max(1, -int(-seconds / cost // size))) * size
    return toys[: stop - toys.start], toys[stop - toys.start :]


def _threaded(job: Job, toys: range, cost: float) -> Parts:
    """In waves of equal tasks, between which the caller can save and report."""
    from dask.threaded import get

    threads = min(_cores(), _MOST_THREADS)
    while toys:
        seconds = min(_THREAD_TASK, cost * len(toys) / (2 * threads))
        wave: list[range] = []
        while toys and len(wave) < 2 * threads:
            some, toys = take(toys, job, seconds, cost)
            wave.append(some)
        graph = {f"toys-{some.start}": (partial(job, some),) for some in wave}
        yield from zip(wave, get(graph, list(graph), num_workers=threads), strict=True)


def _cores() -> int:
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)
