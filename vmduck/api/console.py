"""Progress on standard error: bars on a terminal, one line in Jupyter, and a few in a log."""

import logging
import sys
import time
from collections.abc import Mapping
from threading import Lock
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn

from vmduck.warehouse.progress import Reporter, duration
from vmduck.warehouse.time_left import TimeLeft
from vmduck.warehouse.workspace import SKY

_LOG_INTERVAL, _SCREEN_INTERVAL = 10.0, 0.25  # s
_log = logging.getLogger("vmduck")


class ConsoleReporter(Reporter):
    """Messages also reach the `vmduck` logger. When `quiet`, they go nowhere else."""

    def __init__(self, quiet: bool = False) -> None:
        self._quiet = quiet
        self._in_notebook = type(sys.stderr).__module__.startswith(("ipykernel", "google.colab"))
        self._line = ""  # what a notebook shows, until a carriage return replaces it
        self._console = Console(
            stderr=True,
            markup=False,
            highlight=False,
            soft_wrap=True,
            force_jupyter=False,
            force_terminal=False if self._in_notebook else None,
        )
        self._bars = Progress(
            TextColumn("{task.description:<44}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TextColumn("{task.fields[left]}"),
            console=self._console,
            transient=True,
            redirect_stdout=False,
        )
        self._plan, self._lock = TimeLeft({}, 0.0), Lock()
        self._bar_of: dict[str, TaskID] = {}
        self._started = self._logged = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._rewrite("")
        if self._bars.live.is_started:
            self._bars.stop()

    def note(self, message: str) -> None:
        self._say(logging.INFO, message, message)

    def warn(self, message: str) -> None:
        self._say(logging.WARNING, message, f"Warning: {message}", "yellow")

    def plan(self, costs: Mapping[str, Mapping[str, float]]) -> None:
        self._started, self._logged = time.monotonic(), 0.0
        self._plan = TimeLeft(costs, self._started)
        for bar in self._bar_of.values():
            self._bars.remove_task(bar)
        self._bar_of = {}
        if not any(costs.values()):
            self.note("Every table is fresh.")
        elif self._console.is_terminal and not self._quiet:
            self._bars.start()

    def revise(self, partition: str, step: str, cost: float) -> None:
        with self._lock:
            self._plan.revise(partition, step, cost)

    def advance(self, partition: str, step: str, done: float) -> None:
        if self._quiet or (partition, step) not in self._plan:
            return
        with self._lock:
            self._plan.advance(partition, step, done, now := time.monotonic())
            in_log = not (self._console.is_terminal or self._in_notebook)
            if now - self._logged > (_LOG_INTERVAL if in_log else _SCREEN_INTERVAL):
                self._logged = now
                self._show(partition, step, now - self._started)

    def _show(self, partition: str, step: str, elapsed: float) -> None:
        label = f"{'all patches' if partition == SKY else f'patch {partition}'}: {step}"
        share, seconds = self._plan.share(), self._plan.seconds()
        left = f"about {duration(seconds)} left" if seconds and elapsed > 5 else ""
        if self._console.is_terminal:
            self._draw("", "build", share, left)
            self._draw(partition, label, self._plan.share(partition), "")
            for name, bar in self._bar_of.items():
                if name and self._plan.share(name) >= 1:
                    self._bars.update(bar, visible=False)
        else:
            show = self._rewrite if self._in_notebook else self._console.print
            show(f"[{share:4.0%}] {label}{', ' if left else ''}{left}")

    def count(self, label: str, done: int, total: int) -> None:
        """Show the progress of work that has no plan."""
        if self._quiet:
            return
        if self._in_notebook:
            self._rewrite(f"[{done / total:4.0%}] {label}")
        elif self._console.is_terminal:
            self._bars.start()
            self._draw("", label, done / total, "")

    def _say(self, level: int, message: str, shown: str, style: str | None = None) -> None:
        self._rewrite("")
        if self._quiet or _log.hasHandlers():  # with no handler, logging prints warnings itself
            _log.log(level, message)
        if not (self._quiet or _log.level > level or _logging_shows(level)):
            self._console.print(shown, style=style)

    def _rewrite(self, line: str) -> None:
        if line != self._line:
            sys.stderr.write("\r" + line.ljust(len(self._line)) + ("" if line else "\r"))
            sys.stderr.flush()
            self._line = line

    def _draw(self, name: str, label: str, share: float, left: str) -> None:
        if name not in self._bar_of:
            self._bar_of[name] = self._bars.add_task(label, total=1, left=left)
        self._bars.update(
            self._bar_of[name], description=label, completed=share, left=left, visible=share < 1
        )


def _logging_shows(level: int) -> bool:
    """Whether the program's own logging puts a message of this level on the screen."""
    screens = (sys.stderr, sys.stdout, sys.__stderr__, sys.__stdout__)
    handlers = [*_log.handlers, *(logging.root.handlers if _log.propagate else [])]
    return _log.isEnabledFor(level) and any(
        handler.level <= level
        and (getattr(handler, "stream", "") in screens or type(handler).__name__ == "RichHandler")
        for handler in handlers
    )
