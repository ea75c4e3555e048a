"""Run patches, and the parts of a sky's step, on Dask workers that share the workspace's folder."""

import logging
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any, Self

from distributed import Client, KilledWorker, LocalCluster, as_completed, get_worker

from vmduck.errors import VmduckError
from vmduck.warehouse.freshness import Task
from vmduck.warehouse.jobs import Job, Outcome
from vmduck.warehouse.progress import Reporter

_CONNECT_SECONDS = 10
_PROGRESS_SECONDS = 1.0
_BATCH = 8
_DYING = "its workers kept dying. Give each more memory, or use fewer."


def run_on_dask(
    job: Job, tasks: Sequence[Task], reporter: Reporter, workers: int | None, scheduler: str | None
) -> Iterator[Outcome]:
    """Use the cluster at `scheduler`, or start `workers` processes on this machine.

    Dask gives the patch of a worker that dies to another, which goes on from its last table.
    """
    with ExitStack() as stack:
        client = _client(stack, reporter, workers, scheduler)
        topic = f"vmduck-{uuid.uuid4().hex}"
        client.subscribe_topic(topic, lambda event: _relay(reporter, *event[1]))
        signature = job.load_graph(job.workspace).signature()
        partitions = {
            client.submit(_work, job, task, topic, signature, key=f"{topic}-{task.partition}"): (
                task.partition
            )
            for task in tasks
        }
        for future in as_completed(partitions, loop=client.loop):
            try:
                yield future.result()
            except KilledWorker:
                yield Outcome(partitions[future], error=_DYING)
            except OSError:  # a full disk would fail every other patch too
                raise
            except Exception as error:
                reason = f"the cluster lost it ({type(error).__name__}: {error}). See its logs."
                yield Outcome(partitions[future], error=reason)


class Workers:
    """A `map` over the cluster, which is started or joined only when there is work to share."""

    def __init__(
        self, job: Job, reporter: Reporter, workers: int | None, scheduler: str | None
    ) -> None:
        self._job, self._stack, self._client = job, ExitStack(), None
        self._options = reporter, workers, scheduler

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        if len(items) < 2:
            yield from map(function, items)
            return
        client = self._client = self._client or _client(self._stack, *self._options)
        workspace, name = self._job.workspace, f"vmduck-{uuid.uuid4().hex}"
        signature = self._job.load_graph(workspace).signature()
        # Neighbouring items read the same files, so they go to one worker.
        size = min(max(len(items) // (4 * max(len(client.nthreads()), 1)), 1), _BATCH)
        futures = [
            client.submit(
                partial(_share, self._job, signature, function, items[k : k + size]),
                key=f"{name}-{k}",
            )
            for k in range(0, len(items), size)
        ]
        for future in futures:
            try:
                yield from future.result()
            except KilledWorker:
                raise VmduckError(_DYING) from None


def _client(
    stack: ExitStack, reporter: Reporter, workers: int | None, scheduler: str | None
) -> Any:
    address = scheduler or stack.enter_context(_local_cluster(workers or 1))
    client = stack.enter_context(_connect(address))
    if not client.nthreads():
        reporter.note("The cluster has no workers yet. Waiting for them; Ctrl-C stops.")
    return client


def _local_cluster(workers: int) -> Any:
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        memory_limit=0,  # nothing is held in Dask, so it has nothing to spill
        silence_logs=logging.CRITICAL,
    )


def _connect(address: Any) -> Any:
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise VmduckError(
            f"No Dask scheduler answers at {address} ({error}). Give --scheduler the address that "
            "`dask scheduler` prints, such as tcp://HOST:8786, or use --workers N."
        ) from None


def _work(job: Job, task: Task, topic: str, signature: str) -> Outcome:
    if reason := _unfit(job, signature):
        return Outcome(task.partition, error=reason)
    return job.run(task, _Forwarder(get_worker(), topic))


def _share(
    job: Job, signature: str, function: Callable[[Any], Any], items: Sequence[Any]
) -> list[Any]:
    if reason := _unfit(job, signature):
        raise VmduckError(reason)
    return [function(item) for item in items]


def _unfit(job: Job, signature: str) -> str | None:
    """Why this worker cannot do the job."""
    if not job.workspace.exists():
        return f"a worker cannot see {job.workspace.folder}. Use a shared file system."
    if job.load_graph(job.workspace).signature() != signature:
        return "a worker has another version of vmduck. Install the same one everywhere."
    return None


def _relay(reporter: Reporter, method: str, *arguments: Any) -> None:
    getattr(reporter, method)(*arguments)


class _Forwarder(Reporter):
    """Sends a worker's progress to the process that runs the build."""

    def __init__(self, worker: Any, topic: str) -> None:
        self._worker, self._topic, self._sent = worker, topic, 0.0

    def note(self, message: str) -> None:
        self._worker.log_event(self._topic, ["note", message])

    def advance(self, partition: str, step: str, done: float) -> None:
        if done == 1 or time.monotonic() - self._sent > _PROGRESS_SECONDS:
            self._sent = time.monotonic()
            self._worker.log_event(self._topic, ["advance", partition, step, float(done)])
