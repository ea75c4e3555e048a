"""How long-running work tells the user what it is doing."""

import logging
import time
from collections.abc import Callable, Mapping
from typing import Any

_FORWARD_SECONDS = 0.5
_log = logging.getLogger("vmduck")


class Reporter:
    """Sends messages to the `vmduck` logger, and shows no progress."""

    def note(self, message: str) -> None:
        _log.info(message)

    def warn(self, message: str) -> None:
        _log.warning(message)

    def plan(self, costs: Mapping[str, Mapping[str, float]]) -> None:
        """Announce the work ahead: the rough CPU seconds of each step of each partition."""

    def revise(self, partition: str, step: str, cost: float) -> None:
        """Correct the cost of a step of the plan. It is 0 for one that turns out to be fresh."""

    def advance(self, partition: str, step: str, done: float) -> None:
        """Say that a step has reached this fraction of its work."""


class Forwarder(Reporter):
    """Sends what a worker says to the process that runs the build, which calls `relay` with it."""

    def __init__(self, send: Callable[[list[Any]], None]) -> None:
        self._send, self._sent = send, 0.0

    def note(self, message: str) -> None:
        self._send(["note", message])

    def revise(self, partition: str, step: str, cost: float) -> None:
        self._send(["revise", partition, step, float(cost)])

    def advance(self, partition: str, step: str, done: float) -> None:
        if done in (0, 1) or time.monotonic() - self._sent > _FORWARD_SECONDS:
            self._sent = time.monotonic()
            self._send(["advance", partition, step, float(done)])


def relay(reporter: Reporter, method: str, *arguments: Any) -> None:
    getattr(reporter, method)(*arguments)


def duration(seconds: float) -> str:
    """A length of time, in the unit that suits it."""
    if seconds < 180:
        return f"{seconds:.0f} s"
    if seconds < 90 * 60:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:,.1f} h"
