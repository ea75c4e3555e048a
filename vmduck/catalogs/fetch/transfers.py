"""Run a few transfers at once, and repeat those that fail for a passing reason."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event
from typing import Any, TypeVar

import tenacity

from vmduck.catalogs.fetch.replies import ServiceError
from vmduck.errors import VmduckError
from vmduck.warehouse.progress import Reporter, duration

T = TypeVar("T")

ATTEMPTS = 7


class Transfers:
    """`pause` is the seconds before the first retry, and doubles. `plain` rewords a failure."""

    def __init__(
        self,
        url: str,
        reporter: Reporter,
        *,
        at_once: int,
        pause: float,
        plain: Callable[[str], str] = str,
    ) -> None:
        self._url, self._reporter, self._plain = url, reporter, plain
        self._at_once, self._pause, self._stopped = at_once, pause, Event()

    @contextmanager
    def in_flight(self, work: Callable[[Any], T], items: Iterable[Any]) -> Iterator[Iterator[T]]:
        """The results in order, a few being worked on at once. A failure ends the others."""
        failures: list[Exception] = []

        def attempt(item: Any) -> T:
            try:
                return work(item)
            except Exception as error:
                failures.append(error)
                self._stopped.set()
                raise failures[0] from None

        with ThreadPoolExecutor(self._at_once) as pool:
            try:
                yield pool.map(attempt, items)
            except BaseException:
                self._stopped.set()
                pool.shutdown(cancel_futures=True)
                raise

    def wait(self, seconds: float = 0) -> None:
        """Raises `CancelledError` as soon as another transfer has failed."""
        if self._stopped.wait(seconds):
            raise CancelledError

    def retry(self, action: Callable[[], T], unless: type | tuple[()] = ()) -> T:
        """Repeat after a `ServiceError`, with back-off."""
        if self._stopped.is_set():
            raise CancelledError

        def announce(state: tenacity.RetryCallState) -> None:
            reason = self._plain(str(state.outcome and state.outcome.exception()))
            self._reporter.note(f"Trying again in {duration(state.upcoming_sleep)}: {reason}.")

        retrying = tenacity.Retrying(
            retry=tenacity.retry_if_exception(
                lambda e: isinstance(e, ServiceError) and not isinstance(e, unless)
            ),
            stop=tenacity.stop_after_attempt(ATTEMPTS),
            wait=tenacity.wait_exponential(multiplier=self._pause),
            before_sleep=announce,
            sleep=self.wait,
        )
        try:
            return retrying(action)
        except tenacity.RetryError as error:
            reason = self._plain(str(error.last_attempt.exception()))
            raise VmduckError(
                f"{self._url} failed {ATTEMPTS} times: {reason}. Check the URL and the network, "
                "or run the command again later."
            ) from None
