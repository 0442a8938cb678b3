"""Feed a job to a Dask cluster with a bounded number of tasks in flight, merging on the workers."""

import threading
import uuid
import warnings
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import distributed

from othfarm.errors import RunError
from othfarm.farm import task
from othfarm.farm.dispatch import Parts, take
from othfarm.toys.job import Job
from othfarm.toys.sampler import STREAM_VERSION

_SHORTEST_TASK = 0.05  # seconds
_USUAL_TASK = 0.5
_TASK_PER_THREAD = 0.02  # tasks lengthen with the cluster, so that the scheduler sees at most 50 a second
_LARGEST_GROUP = 32
_POLL = 1.0


@dataclass
class _Group:
    """Consecutive tasks, and the one that sums them."""

    tasks: list[range]
    future: Any


class Cluster:
    """`tend` is called about once a second with the number of worker threads, and may raise."""

    def __init__(self, client: distributed.Client, tend: Callable[[int], None]) -> None:
        self.client, self._tend = client, tend
        self._call = _by_name()

    def parts(self, job: Job, toys: range, cost: float) -> Parts:
        token = uuid.uuid4().hex
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # A task, not scattered data, so that it outlives the worker that holds it.
            recipe = self.client.submit(bytes, task.recipe(job), key=f"othfarm-plan-{token}")
        groups: deque[_Group] = deque()
        news = threading.Event()
        try:
            while toys or groups:
                threads = sum(self.client.nthreads().values())
                self._tend(threads)
                slots = max(threads, 1)
                seconds = min(max(_USUAL_TASK, _TASK_PER_THREAD * slots), cost * len(toys) / (2 * slots))
                size = min(max(slots // 2, 2), _LARGEST_GROUP)
                while toys and _room(groups, 3 * max(slots, size)):
                    tasks: list[range] = []
                    while toys and len(tasks) < size:
                        some, toys = take(toys, job, max(seconds, _SHORTEST_TASK), cost)
                        tasks.append(some)
                    groups.append(_Group(tasks, self._submit(token, recipe, tasks)))
                    groups[-1].future.add_done_callback(lambda _: news.set())
                news.wait(_POLL)
                news.clear()
                while groups and groups[0].future.done():
                    counts, spent = groups[0].future.result()
                    tasks = groups.popleft().tasks
                    done = range(tasks[0].start, tasks[-1].stop)
                    cost = spent / max(len(done), job.sampler.chunk_size)
                    yield done, counts
        except RuntimeError as error:
            raise RunError(str(error)) from error
        finally:
            for future in [recipe, *(group.future for group in groups)]:
                future.release()

    def _submit(self, token: str, recipe: Any, tasks: list[range]) -> Any:
        name = uuid.uuid4().hex
        arguments = [("count", STREAM_VERSION, token, recipe, some.start, some.stop) for some in tasks]
        keys = [f"othfarm-toys-{name}{n}" for n in range(len(tasks))]
        counted = self.client.map(self._call, *zip(*arguments, strict=True), key=keys)
        return self.client.submit(self._call, "merge", *counted, key=f"othfarm-merge-{name}", priority=1)


def _room(groups: deque[_Group], tasks: int) -> bool:
    """Results are taken in order, so finished groups may wait behind a slow one, though not without bound."""
    running = sum(len(group.tasks) for group in groups if not group.future.done())
    return running < tasks and sum(len(group.tasks) for group in groups) < 8 * tasks


def _by_name() -> Callable[..., Any]:
    """A closure travels as code. A function of ours would travel by name, and hang a worker that lacks othfarm."""

    def call(name: str, *arguments: Any) -> Any:
        import importlib
        import socket

        try:
            return getattr(importlib.import_module("othfarm.farm.task"), name)(*arguments)
        except Exception as error:
            cause = str(error) if type(error).__module__ == "othfarm.errors" else f"{type(error).__name__}: {error}"
            raise RuntimeError(f"on the worker at {socket.gethostname()}: {cause}") from None

    return call
