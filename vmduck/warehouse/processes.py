"""Keep this machine's cores busy with worker processes, as threads share one interpreter.

They are loky's, which never import the user's script, so that needs no `__main__` guard.
"""

import multiprocessing
import os
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import replace
from functools import partial
from threading import Thread
from typing import Any

from vmduck.warehouse.checks import load_checks
from vmduck.warehouse.freshness import Task
from vmduck.warehouse.jobs import Job, Outcome
from vmduck.warehouse.progress import Forwarder, Reporter, relay
from vmduck.warehouse.workers import Load, Workers

_WORTH_STARTING = 12.0  # CPU seconds of work. Starting takes each process a few.
_WATCH_SECONDS = 0.1
_ENVIRONMENT = {
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e18",  # a worker's cache is no leak
    "OPENBLAS_NUM_THREADS": "1",  # more would only spin, on a core that another worker needs
    # glibc would hand each large array back to the system, and fault the next one in page by page.
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**28),
    "MALLOC_ARENA_MAX": "2",
}
_DIED = (
    "A worker process died, probably for want of memory. The build goes on in this process alone, "
    "which needs less."
)

_reporter = Reporter()  # in a worker, it reaches the process that runs the build


class Processes(Workers):
    """Up to `size` of them, started when there is first enough work to share."""

    def __init__(self, job: Job, reporter: Reporter, size: int) -> None:
        super().__init__(job, reporter)
        self._size, self._offered = size, 0.0
        self._pool: Any = None

    def run(self, loads: Sequence[Load]) -> Iterator[Outcome]:
        if not self._ready(len(loads), sum(load.cpu_seconds for load in loads)):
            yield from super().run(loads)
            return
        cores, calls = self.job.hardware.threads, []
        for left, load in zip(range(len(loads), 0, -1), loads, strict=True):
            # The last tasks take up the cores that the others leave.
            together = 1 if left <= self._size else min(self._size, 1 // load.memory_share)
            hardware = replace(self.job.hardware, threads=cores // max(int(together), 1))
            calls.append(partial(_run, replace(self.job, hardware=hardware), load.task))
        waiting = dict(enumerate(loads))
        for k, outcome in self._finished(calls, [load.memory_share for load in loads]):
            del waiting[k]
            yield outcome
        yield from super().run(list(waiting.values()))

    def spread(
        self, function: Callable[[Any], Any], items: Sequence[Any], cpu_seconds: float
    ) -> Iterator[tuple[int, Any]]:
        waiting = dict(enumerate(items))
        if self._ready(len(items), cpu_seconds):
            calls = [partial(function, item) for item in items]
            for k, result in self._finished(calls, [0.0] * len(calls)):
                del waiting[k]
                yield k, result
        yield from ((k, function(item)) for k, item in waiting.items())

    def _ready(self, n_calls: int, cpu_seconds: float) -> bool:
        if self._pool is None and self._size > 1 and n_calls > 1:
            self._offered += cpu_seconds
            if self._offered > _WORTH_STARTING:
                self._start()
        return self._pool is not None

    def _finished(
        self, calls: Sequence[Callable[[], Any]], shares: Sequence[float]
    ) -> Iterator[tuple[int, Any]]:
        """Start each call when a worker and its memory are free. It ends early if a worker dies."""
        waiting, running = list(range(len(calls))), dict[Future[Any], int]()
        # Calls that reserve no memory may queue, so that no worker waits for this process.
        most = self._size * (1 if any(shares) else 3)
        try:
            while waiting or running:
                while len(running) < most:
                    free = 1 - sum(shares[k] for k in running.values())
                    k = next((k for k in waiting if shares[k] <= free or not running), None)
                    if k is None:
                        break
                    waiting.remove(k)
                    running[self._pool.submit(calls[k])] = k
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        except BrokenExecutor:
            self.close()
            self._size = 1
            self.reporter.warn(_DIED)

    def _start(self) -> None:
        from loky import ProcessPoolExecutor
        from loky.backend import get_context

        context = get_context("loky")
        self._messages = context.SimpleQueue()
        self._pool = ProcessPoolExecutor(
            self._size,
            context=context,
            initializer=_begin,
            initargs=(os.getpid(), self._messages),
            env=_ENVIRONMENT,
        )
        self._listener = Thread(target=self._listen, daemon=True)
        self._listener.start()
        Thread(target=load_checks).start()  # so that no core idles over it later

    def _listen(self) -> None:
        try:
            while True:
                relay(self.reporter, *self._messages.get())
        except (EOFError, OSError):  # every writer has gone
            return

    def close(self) -> None:
        """A table is published in one rename, so a worker may be killed at any moment."""
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
            self._pool = None
            self._messages._writer.close()  # a killed worker may hold its lock, so send no signal
            self._listener.join()


def _begin(parent: int, messages: Any) -> None:
    global _reporter
    _reporter = Forwarder(messages.put)
    # A worker starts no process. So set, the locks that libraries make leave nothing after a kill.
    multiprocessing.set_start_method("fork", force=True)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the build hears Ctrl-C, and ends its workers
    Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """A killed build frees the workspace's lock, so its workers must not go on writing."""
    while os.getppid() == parent:
        time.sleep(_WATCH_SECONDS)
    os._exit(1)


def _run(job: Job, task: Task) -> Outcome:
    return job.run(task, _reporter)
