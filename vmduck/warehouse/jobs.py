"""What the tasks of one build share, and how each ends."""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace

from vmduck.errors import DISK_FULL, VmduckError, interrupted
from vmduck.warehouse.freshness import Task
from vmduck.warehouse.graph import Graph
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.runner import Hardware, Runner
from vmduck.warehouse.workspace import Workspace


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
