"""Choose the workers of a build."""

import os
from dataclasses import dataclass
from multiprocessing import current_process

from vmduck.errors import VmduckError
from vmduck.warehouse.jobs import Job
from vmduck.warehouse.processes import Processes
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.workers import Workers

_MAX_WORKERS = 1024


@dataclass(frozen=True)
class Machines:
    """Where a build runs: on this machine's cores, local Dask `workers`, or a `scheduler`'s."""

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


def workers_for(job: Job, reporter: Reporter, machines: Machines, most: int) -> Workers:
    """`most` is the number of processes that this machine has memory for."""
    if machines.workers or machines.scheduler:
        from vmduck.warehouse.cluster import Cluster

        return Cluster(job, reporter, machines.workers, machines.scheduler)
    if current_process().daemon:  # it may have no children
        return Workers(job, reporter)
    return Processes(job, reporter, min(job.hardware.threads, most))


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
