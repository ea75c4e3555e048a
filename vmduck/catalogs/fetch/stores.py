"""Read parts of files from a folder, a web server or a public S3 bucket.

An anonymous request to S3 is plain HTTP, so nothing looks for credentials or a metadata service.
"""

import os
import re
import tempfile
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import IO, Self
from urllib.parse import quote, urlsplit
from urllib.request import url2pathname

import requests
import urllib3

from vmduck.catalogs.fetch.replies import ServiceError
from vmduck.catalogs.fetch.session import TIMEOUTS
from vmduck.catalogs.fetch.transfers import Transfers
from vmduck.errors import VmduckError
from vmduck.warehouse.progress import Reporter

IN_FLIGHT = 6  # files at once
PAUSE = 2.0  # s before the first retry
_GAP = 4096  # bytes between two ranges, under which one request takes both
_BLOCK = 1 << 16  # bytes
_BUCKET = re.compile(r"[A-Za-z0-9][\w.-]*", re.ASCII)


class AbsentError(VmduckError):
    """A file is missing or private. S3 does not tell anonymous users which."""


def location_of(text: str) -> str:
    """A URL, or an absolute path. No message repeats a URL that may hold a password."""
    text = text.strip()
    if text and "://" not in text:
        return str(Path(text).expanduser().resolve())
    try:
        parts = urlsplit(text)
        if parts.scheme == "file":
            return str(Path(url2pathname(parts.path)).resolve())
        valid = parts.hostname and parts.port != 0 and parts.scheme in ("http", "https", "s3")
    except ValueError:
        valid = False
    if valid and ("@" in parts.netloc or parts.query or parts.fragment):
        raise VmduckError("The URL of a HATS catalogue must hold no user name, password or query.")
    if not valid or (parts.scheme == "s3" and not _BUCKET.fullmatch(parts.netloc)):
        raise VmduckError("Give --hats a folder, or a URL that begins https://, http:// or s3://.")
    return parts.geturl().rstrip("/")


def http_url(location: str, s3_region: str | None) -> str:
    """Where a URL is served. Another S3 than Amazon's is named as it is for Amazon's own tools."""
    if not location.startswith("s3://"):
        return location
    bucket, _, key = location.removeprefix("s3://").partition("/")
    key = quote(key, safe="/=")
    if endpoint := os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL"):
        return f"{endpoint.rstrip('/')}/{bucket}/{key}"
    host = f"s3.{s3_region}.amazonaws.com" if s3_region else "s3.amazonaws.com"
    # Amazon's certificate does not cover a host name made from a bucket with a dot.
    return f"https://{host}/{bucket}/{key}" if "." in bucket else f"https://{bucket}.{host}/{key}"


def joined(location: str, name: str) -> str:
    is_web = location.startswith(("http://", "https://"))
    return f"{location}/{quote(name, safe='/=') if is_web else name}"


class _Anonymous(requests.Session):
    """Never reads ~/.netrc, which requests does for any request that has no `auth`."""

    def __init__(self) -> None:
        super().__init__()
        self.auth = lambda request: request
        self.headers["Accept-Encoding"] = "identity"  # ranges count the file's own bytes

    def rebuild_auth(self, prepared_request: object, response: object) -> None:
        """Nor after a redirect."""


class Store:
    """Opens files by their locations. Making one contacts nothing."""

    def __init__(self, location: str, s3_region: str | None, reporter: Reporter) -> None:
        self.transfers = Transfers(location, reporter, at_once=IN_FLIGHT, pause=PAUSE)
        self._region, self._reporter, self._session = s3_region, reporter, _Anonymous()
        self._sends_whole = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._session.close()

    def open(self, location: str) -> "File":
        return RemoteFile(self, location) if "://" in location else File(location)

    def get(self, location: str, span: str) -> requests.Response:
        """A reply whose body is still to be read: those bytes, or the whole file."""
        url = http_url(location, self._region)
        reply = self._session.get(url, headers={"Range": span}, stream=True, timeout=TIMEOUTS)
        if (code := reply.status_code) in (200, 206, 416):
            return reply
        reply.close()
        region = reply.headers.get("x-amz-bucket-region", "")
        if code in (301, 400) and re.fullmatch(r"[a-z0-9-]+", region):
            self._region = region
            raise ServiceError(f"the bucket is in {region}")
        if code >= 500 or code in (408, 429):
            raise ServiceError(f"HTTP {code}")
        if code in (401, 403):
            raise AbsentError(f"{url} is missing or needs a login (HTTP {code})")
        if code in (404, 410):
            raise AbsentError(f"{url} is missing (HTTP {code})")
        raise VmduckError(f"{url} was refused with HTTP {code}. Check the URL.")

    def warn_of_whole_files(self) -> None:
        if not self._sends_whole:
            self._sends_whole = True
            self._reporter.warn(
                "The server ignores requests for ranges of bytes, so each partition comes whole."
            )


class File:
    """A local file. Any part of `stream` may be read once `load` has named it."""

    stream: IO[bytes]

    def __init__(self, location: str) -> None:
        try:
            self.stream = Path(location).open("rb")  # noqa: SIM115
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            raise AbsentError(f"{location} is missing") from None
        except PermissionError:
            raise VmduckError(f"{location} cannot be read. Check its permissions.") from None
        self.size = os.fstat(self.stream.fileno()).st_size

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stream.close()

    def load(self, spans: Iterable[range]) -> None:
        """It is all there already."""

    def read(self, start: int, stop: int) -> bytes:
        self.load([range(start, stop)])
        self.stream.seek(start)
        return self.stream.read(stop - start)


class RemoteFile(File):
    """A sparse temporary copy, so that no download is held in memory."""

    def __init__(self, store: Store, location: str) -> None:
        self._store, self._location, self._is_whole, self.size = store, location, False, -1
        self.stream = tempfile.TemporaryFile()  # noqa: SIM115
        try:
            self.load([range(1)])  # its reply gives the size
        except BaseException:
            self.stream.close()
            raise

    def load(self, spans: Iterable[range]) -> None:
        runs: list[range] = []
        for span in sorted(filter(None, spans), key=lambda span: span.start):
            if runs and span.start - runs[-1].stop < _GAP:
                runs[-1] = range(runs[-1].start, max(runs[-1].stop, span.stop))
            else:
                runs.append(span)
        for run in runs:
            self.stream.seek(run.start)
            while not self._is_whole and self.stream.tell() < run.stop:
                self._store.transfers.retry(partial(self._copy, run.stop))

    def _copy(self, stop: int) -> None:
        """Go on from the stream's position. A range that breaks off is kept as far as it came."""
        start, is_range = self.stream.tell(), True
        try:
            with self._store.get(self._location, f"bytes={start}-{stop - 1}") as reply:
                if is_range := reply.status_code == 206:
                    self._copy_range(reply, start)
                else:
                    self._copy_whole(reply)
        except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
            if is_range and self.stream.tell() > start:
                return
            self.stream.seek(start)
            raise ServiceError(f"the connection failed ({type(error).__name__})") from None

    def _copy_range(self, reply: requests.Response, start: int) -> None:
        told = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", reply.headers.get("Content-Range", ""))
        if not told or int(told[1]) != start:
            raise ServiceError("the reply holds other bytes than were asked for")
        self._note_size(int(told[2]))
        self._write(reply)
        if self.stream.tell() == start:
            raise ServiceError("the reply is empty")

    def _copy_whole(self, reply: requests.Response) -> None:
        self.stream.seek(0)
        if reply.ok:  # an empty file has no range to give
            self._write(reply)
        self._note_size(self.stream.tell())
        self._is_whole = True
        if self.size > _BLOCK:
            self._store.warn_of_whole_files()

    def _write(self, reply: requests.Response) -> None:
        for block in reply.iter_content(_BLOCK):
            self._store.transfers.wait()
            self.stream.write(block)

    def _note_size(self, size: int) -> None:
        if self.size not in (-1, size):
            raise VmduckError(f"{self._location} changed while it was read. Run the command again.")
        self.size = size
