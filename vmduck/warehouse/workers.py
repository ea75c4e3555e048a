"""Where the work of a build runs. This is the plainest place: one thing at a time, right here."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

from vmduck.warehouse.freshness import Task
from vmduck.warehouse.jobs import Job, Outcome
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.table import one_by_one


@dataclass(frozen=True)
class Load:
    """A task, with roughly what it takes."""

    task: Task
    cpu_seconds: float
    memory_share: float  # tasks run together while these add up to 1 at most


class Workers:
    """One set of them serves a whole build. No result depends on where it was made."""

    def __init__(self, job: Job, reporter: Reporter) -> None:
        self.job, self.reporter = job, reporter

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Free the workers and their memory."""

    def run(self, loads: Sequence[Load]) -> Iterator[Outcome]:
        """The outcome of each task, as it ends. One that fails does not stop the others."""
        return (self.job.run(load.task, self.reporter) for load in loads)

    def spread(
        self, function: Callable[[Any], Any], items: Sequence[Any], cpu_seconds: float
    ) -> Iterator[tuple[int, Any]]:
        """The index and result of each item, as it ends. Together they take about `cpu_seconds`."""
        return one_by_one(function, items, cpu_seconds)
