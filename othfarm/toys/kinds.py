"""The kinds of job, by the names that files and workers know them by. Each is loaded when it is first needed."""

import pkgutil

from othfarm.toys.job import Job

_JOBS = {"tally": "tally:TallyJob", "tails": "tails:TailJob", "distributions": "distributions:DistributionJob"}


def job_type(kind: str) -> type[Job]:
    found: type[Job] = pkgutil.resolve_name(f"othfarm.toys.{_JOBS[kind]}")
    return found
