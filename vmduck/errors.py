"""The exception that users see."""

import errno
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

DISK_FULL = (errno.ENOSPC, errno.EDQUOT)
_CTRL_C = threading.Event()


class VmduckError(Exception):
    """A failure whose message names the cause and the remedy, shown without a traceback."""


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence to append to a message, or nothing when no choice is close."""
    close = get_close_matches(word.lower(), list(choices), n=1)
    return f" Did you mean {close[0]}?" if close else ""


def interrupted(error: BaseException | None) -> bool:
    """Whether this is Ctrl-C, which DuckDB and numba wrap in errors of their own."""
    while error is not None:
        if isinstance(error, KeyboardInterrupt) or type(error).__name__ == "InterruptException":
            return True
        error = error.__cause__ or error.__context__
    return _CTRL_C.is_set()


@contextmanager
def noting_ctrl_c() -> Iterator[None]:
    """Make `interrupted` hold even where a library's error keeps no trace of the Ctrl-C."""

    def note(*_: object) -> None:
        _CTRL_C.set()
        raise KeyboardInterrupt

    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not (usual and threading.current_thread() is threading.main_thread()):
        yield
        return
    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        _CTRL_C.clear()
