"""How long-running work tells the user what it is doing."""

import logging
from collections.abc import Mapping

_log = logging.getLogger("vmduck")


class Reporter:
    """Sends messages to the `vmduck` logger, and shows no progress."""

    def note(self, message: str) -> None:
        _log.info(message)

    def warn(self, message: str) -> None:
        _log.warning(message)

    def plan(self, costs: Mapping[str, Mapping[str, float]]) -> None:
        """Announce the work ahead: the relative cost of each step of each partition."""

    def advance(self, partition: str, step: str, done: float) -> None:
        """Say that a step has reached this fraction of its work."""


def duration(seconds: float) -> str:
    """A length of time, in the unit that suits it."""
    if seconds < 90:
        return f"{seconds:.0f} s"
    if seconds < 90 * 60:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:,.1f} h"
