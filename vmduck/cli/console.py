"""Progress on standard error: bars on a terminal, and occasional lines in a log."""

import time
from collections.abc import Mapping
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn

from vmduck.warehouse.progress import Reporter, duration
from vmduck.warehouse.workspace import SKY

_LOG_INTERVAL = 10.0  # s


class ConsoleReporter(Reporter):
    def __init__(self) -> None:
        self._console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
        self._bars = Progress(
            TextColumn("{task.description:<44}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TextColumn("{task.fields[left]}"),
            console=self._console,
            transient=True,
        )
        self._costs: Mapping[str, Mapping[str, float]] = {}
        self._bar_of: dict[str, TaskID] = {}
        self._done: dict[str, dict[str, float]] = {}
        self._started = self._logged = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bars.live.is_started:
            self._bars.stop()

    def note(self, message: str) -> None:
        self._console.print(message)

    def warn(self, message: str) -> None:
        self._console.print(f"Warning: {message}", style="yellow")

    def plan(self, costs: Mapping[str, Mapping[str, float]]) -> None:
        self._costs = {name: steps for name, steps in costs.items() if steps}
        self._done = {name: {} for name in self._costs}
        self._started, self._logged = time.monotonic(), 0.0
        for bar in self._bar_of.values():
            self._bars.remove_task(bar)
        self._bar_of = {}
        if not self._costs:
            self.note("Every table is fresh.")
        elif self._console.is_terminal:
            self._bars.start()

    def advance(self, partition: str, step: str, done: float) -> None:
        if step not in self._costs.get(partition, {}):
            return
        self._done[partition][step] = done * self._costs[partition][step]
        label = f"{'all patches' if partition == SKY else f'patch {partition}'}: {step}"
        share, now = self._share(*self._costs), time.monotonic()
        elapsed = now - self._started
        settled = elapsed > 5 and 0 < share < 1
        left = f"about {duration(elapsed * (1 - share) / share)} left" if settled else ""
        if self._console.is_terminal:
            self._draw("", "build", share, left)
            self._draw(partition, label, self._share(partition), "")
        elif now - self._logged > _LOG_INTERVAL:
            self._logged = now
            self.note(f"[{share:4.0%}] {label}{', ' if left else ''}{left}")

    def _share(self, *partitions: str) -> float:
        done = sum(sum(self._done[name].values()) for name in partitions)
        return done / sum(sum(self._costs[name].values()) for name in partitions)

    def _draw(self, name: str, label: str, share: float, left: str) -> None:
        if name not in self._bar_of:
            self._bar_of[name] = self._bars.add_task(label, total=1, left=left)
        self._bars.update(
            self._bar_of[name], description=label, completed=share, left=left, visible=share < 1
        )
