"""Run two tasks at once in this process. Each uses the cores that the other leaves idle."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from threading import Event, Lock

from vmduck.warehouse.freshness import Task
from vmduck.warehouse.jobs import Job, Outcome
from vmduck.warehouse.progress import Reporter


def in_pairs(job: Job, tasks: Sequence[Task], reporter: Reporter) -> Iterator[Outcome]:
    """After Ctrl-C or a full disk, the running tasks end when they next report their progress."""
    shared = _Shared(reporter)
    with ThreadPoolExecutor(2) as pool:
        try:
            yield from pool.map(lambda task: job.run(task, shared), tasks)
        finally:
            shared.stopped.set()


class _Shared(Reporter):
    def __init__(self, reporter: Reporter) -> None:
        self._reporter, self._lock, self.stopped = reporter, Lock(), Event()

    def note(self, message: str) -> None:
        with self._lock:
            self._reporter.note(message)

    def advance(self, partition: str, step: str, done: float) -> None:
        if self.stopped.is_set():
            raise KeyboardInterrupt
        with self._lock:
            self._reporter.advance(partition, step, done)
