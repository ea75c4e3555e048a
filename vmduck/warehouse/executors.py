"""Run the tasks of many patches. One that fails does not stop the others."""

import os
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain

from vmduck.errors import VmduckError
from vmduck.warehouse.freshness import Task
from vmduck.warehouse.jobs import Job, Outcome
from vmduck.warehouse.pairing import in_pairs
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.runner import Hardware

_MAX_WORKERS = 1024


@dataclass(frozen=True)
class Machines:
    """Where a build runs: in this process, on local `workers`, or on a `scheduler`'s cluster."""

    device: str = "auto"
    workers: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.workers is not None and self.scheduler is not None:
            raise VmduckError(
                "Give --workers for this machine or --scheduler for a cluster, not both."
            )
        if self.workers is not None and not 1 <= self.workers <= _MAX_WORKERS:
            raise VmduckError(f"--workers must be from 1 to {_MAX_WORKERS}, not {self.workers}.")

    def threads(self) -> int:
        """For each task. A cluster's worker runs as many tasks at once as it has threads."""
        return 1 if self.scheduler else max(available_cores() // (self.workers or 1), 1)


def run_patches(
    job: Job,
    tasks: Sequence[Task],
    reporter: Reporter,
    machines: Machines,
    paired: Collection[str] = (),
) -> Iterator[Outcome]:
    """Without workers, the partitions in `paired` run two at a time, after the others."""
    if not tasks or not (machines.workers or machines.scheduler):
        paired = paired if len(paired) > 1 and job.hardware.threads > 1 else ()
        alone = (job.run(task, reporter) for task in tasks if task.partition not in paired)
        return chain(alone, in_pairs(job, [t for t in tasks if t.partition in paired], reporter))
    from vmduck.warehouse.cluster import run_on_dask

    sharing = replace(machines, workers=machines.workers and min(machines.workers, len(tasks)))
    job = replace(job, hardware=replace(job.hardware, threads=sharing.threads()))
    return run_on_dask(job, tasks, reporter, sharing.workers, machines.scheduler)


@contextmanager
def spreading(job: Job, reporter: Reporter, machines: Machines) -> Iterator[Job]:
    """The job for the whole sky. It runs here, and its steps may hand work to the workers."""
    if not (machines.workers or machines.scheduler):
        yield job
        return
    from vmduck.warehouse.cluster import Workers

    with Workers(job, reporter, machines.workers, machines.scheduler) as workers:
        yield replace(job, hardware=Hardware(machines.threads(), machines.device, workers.map))


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
