"""Run ADQL on a TAP service (TAP 1.1, UWS 1.1), and return whole results or none."""

import html
import re
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from threading import Lock
from typing import Any, Self, TypeVar
from urllib.parse import urljoin

import pyarrow as pa
import requests
import urllib3
from pyvo.dal import AsyncTAPJob, DALAccessError

from vmduck.catalogs.fetch.replies import ServiceError, TooLargeError, TooSlowError, read_result
from vmduck.catalogs.fetch.session import Session, is_esa, is_rationed, service_url
from vmduck.catalogs.fetch.transfers import Transfers
from vmduck.errors import VmduckError
from vmduck.warehouse.progress import Reporter, duration

T = TypeVar("T")

# What ESA's archive allows a job without a login. It cuts a longer result and does not say so.
ANONYMOUS_ROWS, ANONYMOUS_SECONDS = 50_000, 60
PAUSE = 2.0  # s before the first retry. It doubles each time, to two minutes in all.
IN_FLIGHT = 3  # queries at once
NEWS_EVERY = 60.0  # s, of a job that waits
_LONGEST_POLL = 15.0  # s
_SMALL = 2000  # rows that are asked for without a job
_SYNC_FAILURES = 2  # in a row, after which only jobs are used

# TAP has no error codes, so a failed job is judged by its message.
_TIMED_OUT = re.compile(r"time[d ]*out|time limit|execution (time|duration)|too long", re.I)
_NO_ROOM = re.compile(r"quota|no space left", re.I)
_BAD_QUERY = re.compile(
    r"syntax|pars(e|ing)|unknown|unresolved|not found|no such|not exist|could not (be )?locate",
    re.I,
)


class _LostJobError(ServiceError):
    """The job has vanished, or its login has expired. Only a new job helps."""


class TapClient:
    """A connection to one service. Making one contacts nothing.

    Both queries raise `TooLargeError` past `max_rows`, the service's own limit, or `timeout`
    seconds of running, which leaves out any queue: ask again for less.
    Any other failure is a plain `VmduckError`.
    """

    def __init__(
        self,
        url: str,
        *,
        user: str | None = None,
        password: str = "",
        max_rows: int = 500_000,
        timeout: float = 1800.0,
        reporter: Reporter | None = None,
    ) -> None:
        self.url = service_url(url)
        self.is_rationed = is_rationed(self.url, user)
        self.max_rows = min(max_rows, ANONYMOUS_ROWS) if self.is_rationed else max_rows
        self.timeout = timeout
        # The most rows that the service is known to send whole.
        self._proven, self._proving = self.max_rows if is_esa(self.url) else _SMALL, Lock()
        self._session = Session(self.url, user, password)
        self._reporter = reporter or Reporter()
        self._had_access, self._sync_failures = False, 0
        self._left = set[str]()  # the jobs that are not yet deleted
        self._transfers = Transfers(
            self.url, self._reporter, at_once=IN_FLIGHT, pause=PAUSE, plain=self._plain
        )
        self.in_flight = self._transfers.in_flight

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for url in list(self._left):
            self._delete(url)
        if self._left:
            self._reporter.warn(f"Jobs that could not be deleted: {', '.join(sorted(self._left))}")
        self._session.close()

    def count(self, source: str) -> int:
        return int(self.query(f"SELECT COUNT(*) AS n FROM {source}", small=True)[0][0].as_py())

    def select(self, columns: Sequence[str], source: str, count: int | None = None) -> pa.Table:
        """`SELECT columns FROM source`, checked against the service's own count of the rows.

        The count catches a service that cuts a result short without saying so. Results that are
        longer than any so far come one at a time, so that an unknown limit wastes only one.
        """
        expected = self.count(source) if count is None else count
        if self._proven < expected <= self.max_rows:
            with self._proving:
                if self._proven < expected:
                    table = self._whole(columns, source, expected)
                    self._proven = expected
                    return table
        return self._whole(columns, source, expected)

    def _whole(self, columns: Sequence[str], source: str, expected: int) -> pa.Table:
        if expected > self.max_rows:
            raise TooLargeError(f"The result has {expected:,} rows, over {self.max_rows:,}.")
        try:
            adql = f"SELECT {', '.join(columns)} FROM {source}"
            if (sent := len(table := self.query(adql, small=expected < _SMALL))) != expected:
                raise TooLargeError(f"The service sent {sent:,} of {expected:,} rows.", sent)
        except TooLargeError as error:
            if 0 < error.sent < expected and error.sent % 100 == 0:  # a limit, not an accident
                self.max_rows = min(self.max_rows, error.sent)
            raise
        return table

    def query(self, adql: str, *, small: bool = False) -> pa.Table:
        """Run one query, trusting the service to flag an overflow. A `small` one needs no job."""
        table = self._at_once(adql) if small and self._sync_failures < _SYNC_FAILURES else None
        if table is None:
            table = self._retry(lambda: self._run(adql))
        self._had_access = True
        if len(table) > self.max_rows:
            raise TooLargeError(f"The result has more than {self.max_rows:,} rows.")
        return table

    def _at_once(self, adql: str) -> pa.Table | None:
        """None if it fails. A job then waits for as long as it must, and tells any fault better."""
        self._retry(self._session.log_in)
        with suppress(VmduckError, requests.RequestException, urllib3.exceptions.HTTPError):
            if (reply := self._session.post(f"{self.url}/sync", self._form(adql))).ok:
                table, self._sync_failures = read_result(reply.content), 0
                return table
        self._sync_failures += 1
        return None

    def _form(self, adql: str) -> dict[str, Any]:
        return {"REQUEST": "doQuery", "LANG": "ADQL", "MAXREC": self.max_rows + 1, "QUERY": adql}

    def _run(self, adql: str) -> pa.Table:
        """The job's address is known before anything else can fail, so it is always deleted."""
        self._session.log_in()
        made = self._session.post(f"{self.url}/async", self._form(adql), allow_redirects=False)
        made.raise_for_status()
        if not made.is_redirect:
            raise self._judged(self._plain(made.text) or "the reply does not describe a TAP job")
        self._left.add(url := urljoin(made.url, made.headers["Location"]))
        try:
            job = self._retry(lambda: AsyncTAPJob(url, session=self._session), unless=_LostJobError)
            job.run()
            self._wait(job)
            reply = self._session.get(job.result_uri or f"{job.url}/results/result")
            reply.raise_for_status()
            return read_result(reply.content)
        finally:
            self._delete(url)

    def _delete(self, url: str) -> None:
        """A job left behind keeps running, and fills the user's quota."""
        with suppress(requests.RequestException, VmduckError):
            self._session.log_in()
            reply = self._session.delete(url, allow_redirects=False)
            if reply.status_code == 405:
                reply = self._session.post(url, {"ACTION": "DELETE"}, allow_redirects=False)
            if reply.ok or reply.status_code == 404:
                self._left.discard(url)

    def _wait(self, job: AsyncTAPJob) -> None:
        created = started = told = time.monotonic()
        while (phase := self._retry(lambda: job.phase, unless=_LostJobError)) != "COMPLETED":
            if phase == "ERROR":
                raise self._failure(job)
            if phase == "ABORTED":
                raise TooSlowError("The service stopped the job.")
            now = time.monotonic()
            started = now if phase in ("QUEUED", "SUSPENDED", "HELD") else started
            if now - started > self.timeout and phase == "EXECUTING":
                raise TooSlowError(f"The job ran for more than {duration(self.timeout)}.")
            if now - started > max(self.timeout, NEWS_EVERY) and phase != "EXECUTING":
                raise ServiceError(f"the job was still {phase} after {duration(now - started)}")
            if now - told >= NEWS_EVERY:
                self._reporter.note(f"Job {job.job_id} is {phase} after {duration(now - created)}.")
                told = now
            self._transfers.wait(min(PAUSE / 10 + (now - created) / 5, _LONGEST_POLL))

    def _failure(self, job: AsyncTAPJob) -> VmduckError:
        summary = job.job.errorsummary
        text = summary.message.content if summary and summary.message else ""
        message = self._plain(text or self._session.get(f"{job.url}/error").text)
        return self._judged(message)

    def _judged(self, message: str) -> VmduckError:
        if _NO_ROOM.search(message):
            return self._session.no_room(message)
        if _TIMED_OUT.search(message):
            return TooSlowError(f"The job timed out: {message}.")
        if _BAD_QUERY.search(message):
            return self._rejection(message)
        return ServiceError(message or "the job failed")

    def _retry(self, action: Callable[[], T], unless: type | tuple[()] = ()) -> T:
        return self._transfers.retry(lambda: self._attempt(action), unless)

    def _attempt(self, action: Callable[[], T]) -> T:
        """Run it, and sort the libraries' exceptions into those worth a retry and the rest."""
        try:
            return action()
        except (DALAccessError, requests.RequestException, urllib3.exceptions.HTTPError) as error:
            cause = getattr(error, "cause", None) or error
            reply = getattr(cause, "response", None)
            if reply is None:
                raise ServiceError(f"the connection failed ({type(cause).__name__})") from None
            raise self._http_failure(reply) from None
        except ValueError:
            raise ServiceError("the reply does not describe a TAP job") from None

    def _http_failure(self, reply: requests.Response) -> VmduckError:
        code = reply.status_code
        about_a_job = "/async/" in reply.url
        if words := re.search(r"(?i)[^<>\n]{0,200}(quota|no space left)[^<>\n]{0,200}", reply.text):
            return self._session.no_room(self._plain(words[0]))
        if code in (401, 403):
            had_access, self._had_access = self._had_access, False
            if not (had_access and self._session.logged_in):
                return self._session.refusal()
            self._session.logged_in = False
            return _LostJobError("the login has expired")
        if code == 404 and about_a_job:
            return _LostJobError("the service lost the job")
        if code in (404, 405):
            return VmduckError(f"There is no TAP service at {self.url}. Check the URL.")
        if code < 500 and code not in (408, 429):
            return self._rejection(self._plain(reply.text) or f"HTTP {code}")
        return ServiceError(f"HTTP {code}")

    def _rejection(self, message: str) -> VmduckError:
        return VmduckError(
            f"{self.url} refused the query: {message}. Check the table's and columns' names."
        )

    def _plain(self, text: str) -> str:
        """A server's message as one short line."""
        words = html.unescape(re.sub(r"<[^>]*>", " ", self._session.censor(text)))
        line = " ".join(self._session.censor(words).split())
        return "".join(filter(str.isprintable, line))[:300].rstrip(".")
