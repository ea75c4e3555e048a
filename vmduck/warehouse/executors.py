"""Run the tasks of many patches. One that fails does not stop the others."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace

from vmduck.errors import DISK_FULL, VmduckError, interrupted
from vmduck.warehouse.freshness import Task
from vmduck.warehouse.graph import Graph
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.runner import Hardware, Runner
from vmduck.warehouse.workspace import Workspace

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


@dataclass(frozen=True)
class Outcome:
    partition: str
    made: list[str] = field(default_factory=list)
    error: str | None = None


@dataclass(frozen=True)
class Job:
    """What all the tasks of one build share."""

    workspace: Workspace
    load_graph: Callable[[Workspace], Graph]
    targets: tuple[str, ...]
    hardware: Hardware
    claim_device: Callable[[str], AbstractContextManager[str]] = nullcontext

    def run(self, task: Task, reporter: Reporter) -> Outcome:
        graph = self.load_graph(self.workspace)
        with self.claim_device(self.hardware.device) as device:
            hardware = replace(self.hardware, device=device)
            runner = Runner(self.workspace, graph, task, hardware, reporter)
            try:
                runner.run(graph.needed_for(self.targets))
            except Exception as error:
                if interrupted(error):
                    raise KeyboardInterrupt from None
                if os.environ.get("VMDUCK_DEBUG") or getattr(error, "errno", 0) in DISK_FULL:
                    raise
                plain = isinstance(error, VmduckError)
                return Outcome(task.partition, runner.made, str(error) if plain else repr(error))
        return Outcome(task.partition, runner.made)


def run_patches(
    job: Job, tasks: Sequence[Task], reporter: Reporter, machines: Machines
) -> Iterator[Outcome]:
    if not tasks or not (machines.workers or machines.scheduler):
        return (job.run(task, reporter) for task in tasks)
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
