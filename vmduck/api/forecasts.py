"""What a dry run returns."""

from dataclasses import dataclass

from vmduck.pipeline.forecast import Work
from vmduck.query.display import Block, Displayed, Rows
from vmduck.warehouse.executors import Machines
from vmduck.warehouse.progress import duration


@dataclass(frozen=True, repr=False)
class Forecast(Displayed):
    """At most this `work`, which takes roughly so many `seconds` and `bytes` of disk."""

    work: list[Work]
    machines: Machines

    @property
    def seconds(self) -> float:
        return sum((item.seconds for item in self.work), 0.0)

    @property
    def bytes(self) -> float:
        return sum(item.bytes for item in self.work)

    def blocks(self) -> list[Block]:
        if not self.work:
            return ["Nothing to do: every table is fresh."]
        rows = [
            (w.partition, w.stars or None, duration(w.seconds), round(w.bytes / 1e6), len(w.steps))
            for w in self.work
        ]
        steps = dict.fromkeys(step for item in self.work for step in item.steps)
        shared = " for one worker" if self.machines.scheduler else ""
        return [
            Rows(["patch", "stars", "time", "MB", "steps"], rows),
            f"\nSteps, at most: {', '.join(steps)}",
            f"Roughly {duration(self.seconds)}{shared}, and {self.bytes / 1e9:.2f} GB of disk.",
        ]
