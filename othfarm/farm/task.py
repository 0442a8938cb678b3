"""What runs on a worker process. It needs no input files: all that it needs arrives as bytes."""

import pickle
import threading
import time
from typing import Any

from othfarm._types import Ints
from othfarm.errors import RunError
from othfarm.toys.job import Job, Plan
from othfarm.toys.kinds import job_type
from othfarm.toys.sampler import STREAM_VERSION, Sampler

Counted = tuple[Ints, float]
"""Counts, and the seconds that they took."""

_KEPT = 4
_jobs: dict[str, Job] = {}
_lock = threading.Lock()


def check(stream: int) -> None:
    if stream != STREAM_VERSION:
        raise RunError(
            f"its othfarm has stream version {STREAM_VERSION} and this one has {stream}, so their toys differ; "
            "install the same othfarm everywhere"
        )


def count(stream: int, token: str, recipe: bytes, start: int, stop: int) -> Counted:
    check(stream)
    with _lock:
        if token not in _jobs:
            if len(_jobs) >= _KEPT:
                del _jobs[next(iter(_jobs))]
            _jobs[token] = _job(*pickle.loads(recipe))
        job = _jobs[token]
    started = time.perf_counter()
    return job(range(start, stop)), time.perf_counter() - started


def merge(*parts: Counted) -> Counted:
    counts, seconds = zip(*parts, strict=True)
    return sum(counts[1:], counts[0]), sum(seconds)


def recipe(job: Job) -> bytes:
    sampler = job.sampler
    return pickle.dumps(((sampler.model, sampler.schemes, sampler.seed), job.kind, dict(job.plan)))


def _job(sampler: tuple[Any, ...], kind: str, plan: Plan) -> Job:
    return job_type(kind)(Sampler(*sampler), plan)
