"""HTTP for a TAP service: its address, time limits, and logging in."""

from threading import Lock
from typing import Any
from urllib.parse import urlsplit

import requests
from requests.auth import HTTPBasicAuth

from vmduck.errors import VmduckError

TIMEOUTS = (30, 300)  # s, to connect and between bytes
_ESA_PATH = "/tap-server/tap"  # ESA's archives take a form at /tap-server/login, and set a cookie


def service_url(text: str) -> str:
    """A service's base address. No message repeats the text, which may hold a password."""
    if "@" in text or "?" in text or "#" in text:
        raise VmduckError(
            "The service's URL must hold no user name, password or query. Log in with --user."
        )
    try:
        parts = urlsplit(text.strip())
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid:
        raise VmduckError("Give the service's URL in full, such as https://dc.g-vo.org/tap.")
    return parts.geturl().rstrip("/").removesuffix("/async").removesuffix("/sync")


def is_esa(url: str) -> bool:
    return url.endswith(_ESA_PATH)


def is_rationed(url: str, user: str | None) -> bool:
    """Whether ESA's limits for anonymous users apply."""
    return is_esa(url) and not user


class Session(requests.Session):
    """Keeps the password in memory, and sends it only to the service's own host."""

    def __init__(self, url: str, user: str | None, password: str) -> None:
        super().__init__()
        self._url, self._user, self._password = url, user, password
        self.logged_in, self._logging_in = False, Lock()
        parts = urlsplit(url)
        if user and parts.scheme == "http" and parts.hostname not in ("127.0.0.1", "localhost"):
            raise VmduckError("A password would travel in clear over http. Use an https URL.")

    def request(self, *args: Any, **options: Any) -> requests.Response:
        """These time-outs replace any other, such as pyvo's 10 s, which a busy archive exceeds."""
        options["timeout"] = TIMEOUTS
        return super().request(*args, **options)

    def log_in(self) -> None:
        with self._logging_in:
            if self._user and not self.logged_in:
                self._log_in(self._user)

    def _log_in(self, user: str) -> None:
        if is_esa(self._url):
            form = {"username": user, "password": self._password}
            reply = self.post(self._url.removesuffix("tap") + "login", form, allow_redirects=False)
            if reply.status_code >= 500 or reply.status_code == 429:
                reply.raise_for_status()
            if not reply.ok or not self.cookies:
                raise self.refusal()
        else:
            self.auth = self._basic
        self.logged_in = True

    def refusal(self) -> VmduckError:
        if self._user:
            return VmduckError(f"{self._url} refused {self._user}. Check the name and password.")
        return VmduckError(f"{self._url} refused anonymous access. Log in with --user.")

    def no_room(self, words: str) -> VmduckError:
        remedy = (
            "Log in with --user, as anonymous users share one quota, or use a mirror with --url."
        )
        if self._user:
            remedy = "Delete your old jobs there, or use a mirror with --url."
        return VmduckError(f"{self._url} has no room for the job: {words}. {remedy}")

    def censor(self, text: str) -> str:
        """A server's words, without the password if it echoed that."""
        return text.replace(self._password, "***") if self._password else text

    def _basic(self, request: requests.PreparedRequest) -> requests.PreparedRequest:
        if urlsplit(str(request.url))[:2] != urlsplit(self._url)[:2]:
            return request
        return HTTPBasicAuth(str(self._user).encode(), self._password.encode())(request)
