"""Run patches, and the parts of a sky's step, on Dask workers that share the workspace's folder."""

import logging
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

from distributed import Client, KilledWorker, LocalCluster, as_completed, get_worker

from vmduck.errors import VmduckError
from vmduck.warehouse.freshness import Task
from vmduck.warehouse.jobs import Job, Outcome
from vmduck.warehouse.progress import Forwarder, Reporter, relay
from vmduck.warehouse.workers import Load, Workers

_CONNECT_SECONDS = 10
_DYING = "its workers kept dying. Give each more memory, or use fewer."


class Cluster(Workers):
    """The cluster at `scheduler`, or `size` processes on this machine, joined when first needed.

    Dask gives the patch of a worker that dies to another, which goes on from its last table.
    """

    def __init__(
        self, job: Job, reporter: Reporter, size: int | None, scheduler: str | None
    ) -> None:
        super().__init__(job, reporter)
        self._size, self._scheduler, self._stack = size or 1, scheduler, ExitStack()
        self._signature = job.load_graph(job.workspace).signature()

    def close(self) -> None:
        self._stack.close()

    def run(self, loads: Sequence[Load]) -> Iterator[Outcome]:
        if not loads:
            return
        topic, hardware = f"vmduck-{uuid.uuid4().hex}", self.job.hardware
        self._client.subscribe_topic(topic, lambda event: relay(self.reporter, *event[1]))
        # A cluster's worker runs as many tasks at once as it has threads.
        threads = 1 if self._scheduler else hardware.threads // min(self._size, len(loads))
        job = replace(self.job, hardware=replace(hardware, threads=max(threads, 1)))
        calls = [partial(_work, job, load.task, topic, self._signature) for load in loads]
        for k, future in self._finished(calls):
            partition = loads[k].task.partition
            try:
                yield future.result()
            except KilledWorker:
                yield Outcome(partition, error=_DYING)
            except OSError:  # a full disk would fail every other patch too
                raise
            except Exception as error:
                reason = f"the cluster lost it ({type(error).__name__}: {error}). See its logs."
                yield Outcome(partition, error=reason)

    def spread(
        self, function: Callable[[Any], Any], items: Sequence[Any], cpu_seconds: float
    ) -> Iterator[tuple[int, Any]]:
        if len(items) < 2:
            yield from super().spread(function, items, cpu_seconds)
            return
        calls = [partial(_share, self.job, self._signature, function, item) for item in items]
        for k, future in self._finished(calls):
            try:
                yield k, future.result()
            except KilledWorker:
                raise VmduckError(_DYING) from None

    def _finished(self, calls: Sequence[Callable[[], Any]]) -> Iterator[tuple[int, Any]]:
        """The index and future of each call as it ends. Earlier ones start first."""
        client, name = self._client, f"vmduck-{uuid.uuid4().hex}"
        futures = {
            client.submit(call, key=f"{name}-{k}", priority=-k): k for k, call in enumerate(calls)
        }
        return ((futures[future], future) for future in as_completed(futures, loop=client.loop))

    @cached_property
    def _client(self) -> Any:
        address = self._scheduler or self._stack.enter_context(_local_cluster(self._size))
        client = self._stack.enter_context(_connect(address))
        if not client.nthreads():
            self.reporter.note("The cluster has no workers yet. Waiting for them; Ctrl-C stops.")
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
    return job.run(task, Forwarder(partial(get_worker().log_event, topic)))


def _share(job: Job, signature: str, function: Callable[[Any], Any], item: Any) -> Any:
    if reason := _unfit(job, signature):
        raise VmduckError(reason)
    return function(item)


def _unfit(job: Job, signature: str) -> str | None:
    """Why this worker cannot do the job."""
    if not job.workspace.exists():
        return f"a worker cannot see {job.workspace.folder}. Use a shared file system."
    if job.load_graph(job.workspace).signature() != signature:
        return "a worker has another version of vmduck. Install the same one everywhere."
    return None
