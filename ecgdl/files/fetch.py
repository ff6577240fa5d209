"""Fetching one file over HTTP: resumed, retried and verified."""

import hashlib
import re
import threading
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecgdl._support import limits
from ecgdl._support.version import __version__
from ecgdl.errors import EcgdlError
from ecgdl.files.atomic import move, naming_a_full_disk

if TYPE_CHECKING:
    import requests

RETRIES = 3
RETRY_WAIT_S = 1.0
LONGEST_WAIT_S = 600  # that a server may ask for
FAILURES_OF_A_DEAD_SERVER = 20  # files in a row
_PASSING_STATUSES = (408, 429, 500, 502, 503, 504)
_TIMEOUT_S = (10, 30)


class FetchError(EcgdlError):
    """A file could not be fetched."""


class _NotFound(FetchError):
    """The server is well, and lacks the file."""


class _BadContent(FetchError):
    """The server answered, but what it sent is cut short or wrong."""


class _ServerClosed(FetchError):
    """The server wants no request for longer than is worth waiting."""


@dataclass(frozen=True)
class RemoteFile:
    """A file to fetch.

    Attributes:
        name: Its path inside the dataset's folder.
        urls: The addresses to try, in order.
        digest: Its published hash, such as "sha256:ab12...", if there is one.
    """

    name: str
    urls: tuple[str, ...]
    digest: str | None = None

    def matches(self, path: Path) -> bool:
        """Whether `path` has the published hash."""
        if self.digest is None or not path.is_file():
            return False
        algorithm, _, expected = self.digest.partition(":")
        with path.open("rb") as file:
            found = hashlib.file_digest(file, lambda: hashlib.new(algorithm, usedforsecurity=False))
        return found.hexdigest() == expected.lower()


class Fetcher:
    """Fetches files from any number of threads, each with a connection of its own.

    Attributes:
        stop: Set it to make every fetch give up soon.
    """

    def __init__(self) -> None:
        self.stop = threading.Event()
        self._sessions: dict[int, requests.Session] = {}
        self._failures: Counter[str] = Counter()
        self._failures_in_a_row: Counter[str] = Counter()
        self._given_up: dict[str, FetchError] = {}

    def close(self) -> None:
        """Close the connections."""
        for session in self._sessions.values():
            session.close()

    def fetch(self, file: RemoteFile, target: Path, progress: Callable[[float], None] = lambda _: None) -> None:
        """Write `target`, whole and verified, or raise `FetchError`. `progress` gets the fraction done."""
        target.parent.mkdir(parents=True, exist_ok=True)
        part = target.with_name(f"{target.name}.part")
        # A server that keeps failing goes last, or each of thousands of files would wait for it.
        causes = []
        for url in sorted(file.urls, key=lambda url: self._failures[_server(url)]):
            server = _server(url)
            if server in self._given_up:
                causes.append(f"{server} was given up: {self._given_up[server]}")
                continue
            try:
                self._complete(file, url, part, progress)
            except FetchError as error:
                causes.append(f"{url}: {error}")
                self._note_failure(server, error)
            else:
                self._failures_in_a_row[server] = 0
                move(part, target)
                return
        raise FetchError("; ".join(causes))

    def _note_failure(self, server: str, error: FetchError) -> None:
        self._failures[server] += 1
        if not isinstance(error, _NotFound):
            self._failures_in_a_row[server] += 1
        if isinstance(error, _ServerClosed) or self._failures_in_a_row[server] >= FAILURES_OF_A_DEAD_SERVER:
            self._given_up[server] = error

    def _complete(self, file: RemoteFile, url: str, part: Path, progress: Callable[[float], None]) -> None:
        """Resume for as long as that gains bytes, and once more. urllib3 retries only until the content starts."""
        longest, has_second_chance = 0, True
        while True:
            try:
                self._transfer(url, part, progress)
                return _verify(file, part)
            except _BadContent:
                size = part.stat().st_size if part.exists() else 0
                if size > longest:
                    longest = size
                elif has_second_chance:
                    has_second_chance = False
                else:
                    raise

    def _transfer(self, url: str, part: Path, progress: Callable[[float], None]) -> None:
        import requests

        if self.stop.is_set():
            raise FetchError("stopped")
        if threading.get_ident() not in self._sessions:
            self._sessions[threading.get_ident()] = _retrying_session(self.stop)
        have = part.stat().st_size if part.exists() else 0
        headers = {"User-Agent": f"ecgdl/{__version__}", "Accept-Encoding": "identity"}
        if have:
            headers["Range"] = f"bytes={have}-"
        try:
            response = self._sessions[threading.get_ident()].get(url, headers=headers, stream=True, timeout=_TIMEOUT_S)
        except requests.RequestException as error:
            raise FetchError(f"the connection failed ({type(error).__name__})") from None
        try:
            with response:
                self._receive(response, part, have, progress)
        except requests.RequestException:
            raise _BadContent("the connection was cut") from None

    def _receive(self, response: "requests.Response", part: Path, have: int, progress: Callable[[float], None]) -> None:
        status = response.status_code
        if status == 416 and have:
            return  # nothing lies past what is here; the checks decide whether it is right
        if status not in (200, 206):
            kind = _NotFound if status in (404, 410) else FetchError
            raise kind(f"HTTP {status} {response.reason}")
        if status == 200:
            have = 0
        elif not response.headers.get("Content-Range", "").startswith(f"bytes {have}-"):
            part.unlink(missing_ok=True)
            raise _BadContent("the server resumed at the wrong place")
        length = response.headers.get("Content-Length", "")
        total = have + int(length) if length.isdecimal() else 0
        with naming_a_full_disk(part), part.open("ab" if have else "wb") as file:
            for chunk in response.iter_content(1 << 16):
                have += len(chunk)
                if max(total, have) > limits.DOWNLOAD_BYTES:
                    raise FetchError(f"it is larger than {limits.DOWNLOAD_BYTES:,} bytes")
                file.write(chunk)
                if total:
                    progress(min(have / total, 1.0))
                if self.stop.is_set():
                    raise FetchError("stopped")


def _server(url: str) -> str:
    return url.split("/")[2]


def _retrying_session(stop: threading.Event) -> "requests.Session":
    import requests
    from urllib3.exceptions import InvalidHeader
    from urllib3.util import Retry

    class StoppableRetry(Retry):
        """It waits as `Retry` does, but Ctrl-C ends the wait, and it will not wait for hours."""

        def sleep(self, response: Any = None) -> None:
            asked_s = None
            if response is not None:
                with suppress(InvalidHeader):
                    asked_s = self.get_retry_after(response)
            if asked_s and asked_s > LONGEST_WAIT_S:
                raise _ServerClosed(f"the server asks for a wait of {asked_s / 60:,.0f} minutes")
            if stop.wait(asked_s or self.get_backoff_time()):
                raise FetchError("stopped")

    retry = StoppableRetry(
        RETRIES, backoff_factor=RETRY_WAIT_S, status_forcelist=_PASSING_STATUSES, raise_on_status=False
    )
    session = requests.Session()
    for scheme in ("http://", "https://"):
        session.mount(scheme, requests.adapters.HTTPAdapter(max_retries=retry))
    return session


def _verify(file: RemoteFile, part: Path) -> None:
    if file.matches(part):
        return
    with part.open("rb") as content:
        is_page = re.match(rb"\W*<(!doctype|html|head|body|\?xml)", content.read(1024), re.IGNORECASE)
    if is_page:
        part.unlink()
        raise FetchError("the server sent a web page, perhaps a login or error page")
    if file.digest is not None:
        part.unlink()
        raise _BadContent(f"its {file.digest.partition(':')[0]} hash is not the published one")
