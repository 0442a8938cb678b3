"""Feed a job to a Dask cluster with a bounded number of tasks in flight, merging on the workers."""

import asyncio
import threading
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from dataclasses import dataclass
from typing import Any

from distributed import KilledWorker

from othfarm.errors import RunError
from othfarm.farm import task
from othfarm.farm.dispatch import FarmError, Parts, take
from othfarm.farm.watch import POLL, Watch
from othfarm.toys.job import Job
from othfarm.toys.sampler import STREAM_VERSION, Sampler

_USUAL_TASK = 0.5  # seconds
_TASK_PER_THREAD = 0.02  # tasks lengthen with the cluster, so that the scheduler sees about 50 a second
_SHORTEST_SHARE = 1 / 8  # they shorten to this share of that as a stage ends, so that the workers finish together
_CHECK_TIME = 10.0
_GLANCE = 0.02
_LARGEST_GROUP = 32
_MOST_ATTEMPTS = 10


@dataclass
class _Group:
    """Consecutive tasks, Dask's future of the one that sums them, and the arrival of that sum."""

    tasks: list[range]
    future: Any
    arrival: Future[task.Counted]
    attempts: int


class Cluster:
    """`capacity` is the number of threads to which an adaptive cluster may grow, if it sees enough work."""

    def __init__(self, watch: Watch, capacity: int = 1) -> None:
        self._watch, self._capacity = watch, capacity
        self._lock = threading.Lock()
        self._feeds: set[_Feed] = set()
        self._admitted: set[bytes] = set()

    def admit(self, sampler: Sampler, go_on: Callable[[], None]) -> None:
        """Check the workers that are there. Each task checks again, for those that join later or are slow now."""
        watch, setup = self._watch, task.setup(sampler)
        with self._lock:
            if setup in self._admitted:
                return
            while watch.threads() is None or not watch.expects_workers:
                go_on()
                time.sleep(_GLANCE)
            answers = watch.start(lambda: watch.client.run(_off_loop(), "check", STREAM_VERSION, setup))
            deadline = time.monotonic() + _CHECK_TIME
            while not answers.done() and time.monotonic() < deadline:
                go_on()
                watch.threads()
                time.sleep(_GLANCE)
            if not answers.cancel() and (error := _reported(answers.exception())):
                raise error
            self._admitted.add(setup)

    def parts(self, job: Job, toys: range, cost: float, go_on: Callable[[], None]) -> Parts:
        feed = _Feed(self._watch, job)
        self._feeds.add(feed)
        try:
            while toys or feed.groups:
                go_on()
                feed.news.clear()
                threads = max(self._watch.threads() or 0, self._capacity)
                slots = -(-threads // len(self._feeds))
                usual = max(_USUAL_TASK, _TASK_PER_THREAD * threads)
                size = min(max(slots // 2, 2), _LARGEST_GROUP)
                while toys and feed.has_room(3 * max(slots, size)):
                    seconds = min(usual, max(cost * len(toys) / (2 * slots), _SHORTEST_SHARE * usual))
                    tasks: list[range] = []
                    while toys and len(tasks) < size:
                        some, toys = take(toys, job, seconds, cost)
                        tasks.append(some)
                    feed.groups.append(feed.submit(tasks))
                feed.news.wait(POLL)
                feed.mend()
                while feed.groups and _arrived(feed.groups[0]):
                    group = feed.groups.popleft()
                    counts, spent = group.arrival.result()
                    done = range(group.tasks[0].start, group.tasks[-1].stop)
                    cost = spent / max(len(done), job.sampler.chunk_size)
                    yield done, counts
        finally:
            self._feeds.discard(feed)
            feed.release()


class _Feed:
    """One job's tasks in flight, in the order of their toys."""

    _quiet = threading.Lock()

    def __init__(self, watch: Watch, job: Job) -> None:
        self._watch, self._job, self._call = watch, job, _by_name()
        self._token = uuid.uuid4().hex
        self._recipe: Any = None
        self.groups: deque[_Group] = deque()
        self.news = threading.Event()

    def has_room(self, tasks: int) -> bool:
        """Results are taken in order, so finished groups may wait behind a slow one, though not without bound."""
        running = sum(len(group.tasks) for group in self.groups if not group.arrival.done())
        return running < tasks and sum(len(group.tasks) for group in self.groups) < 8 * tasks

    def submit(self, tasks: list[range], attempts: int = 1) -> _Group:
        client, name = self._watch.client, uuid.uuid4().hex
        keys = [f"othfarm-toys-{name}{n}" for n in range(len(tasks))]
        try:
            if self._recipe is None or self._recipe.status in ("error", "cancelled"):
                with self._quiet, warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Sending large graph")
                    # A task, not scattered data, so that it outlives the worker that holds it.
                    self._recipe = client.submit(bytes, task.recipe(self._job), key=f"othfarm-plan-{name}")
            arguments = [("count", STREAM_VERSION, self._token, self._recipe, t.start, t.stop) for t in tasks]
            counted = client.map(self._call, *zip(*arguments, strict=True), key=keys)
            future = client.submit(self._call, "merge", *counted, key=f"othfarm-merge-{name}", priority=1)
        except Exception:
            self._watch.require_connection()
            raise
        arrival = self._watch.start(future.result)
        arrival.add_done_callback(lambda _: self.news.set())
        return _Group(tasks, future, arrival, attempts)

    def mend(self) -> None:
        """Submit again what Dask gave up on, which it does when a task has lost a few workers."""
        for n, group in enumerate(list(self.groups)):
            if not group.arrival.done() or _arrived(group):
                continue
            error = CancelledError() if group.arrival.cancelled() else group.arrival.exception()
            if reported := _reported(error):
                raise reported
            self._watch.require_connection()
            if group.attempts >= _MOST_ATTEMPTS:
                died = "their workers keep dying, perhaps for lack of memory"
                cause = died if isinstance(error, KilledWorker) else f"{type(error).__name__}: {error}"
                raise RunError(f"the same toys failed {group.attempts} times on the cluster: {cause}")
            self.groups[n] = self.submit(group.tasks, group.attempts + 1)

    def release(self) -> None:
        for group in self.groups:
            group.arrival.cancel()
        if self._watch.client.status == "running":
            for future in filter(None, [self._recipe, *(group.future for group in self.groups)]):
                future.release()


def _arrived(group: _Group) -> bool:
    return group.arrival.done() and not group.arrival.cancelled() and group.arrival.exception() is None


def _reported(error: BaseException | None) -> RunError | None:
    """What a worker said through `_by_name`, as opposed to an accident of the cluster."""
    if not str(error).startswith("on the worker at "):
        return None
    return FarmError(str(error)) if isinstance(error, ImportError) else RunError(str(error))


def _by_name() -> Callable[..., Any]:
    """A closure travels as code. A function of ours would travel by name, and hang a worker that lacks othfarm.

    For the same reason it raises built-in exceptions: ImportError if the worker is unfit for any run.
    """

    def call(name: str, *arguments: Any) -> Any:
        import importlib
        import socket

        place = f"on the worker at {socket.gethostname()}"
        try:
            function = getattr(importlib.import_module("othfarm.farm.task"), name)
        except Exception as error:
            raise ImportError(f"{place}: othfarm does not load ({error}); install it on every worker") from None
        try:
            return function(*arguments)
        except ImportError as error:
            raise ImportError(f"{place}: {error}") from None
        except Exception as error:
            cause = str(error) if type(error).__module__ == "othfarm.errors" else f"{type(error).__name__}: {error}"
            raise RuntimeError(f"{place}: {cause}") from None

    return call


def _off_loop() -> Callable[..., Any]:
    """The same for `Client.run`, which would otherwise stall the worker's heartbeat while it imports."""
    call = _by_name()

    async def run(*arguments: Any) -> Any:
        return await asyncio.to_thread(call, *arguments)

    return run
