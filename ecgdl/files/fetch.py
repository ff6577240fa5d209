"""Fetching one file over HTTP: resumed, retried and verified."""

import hashlib
import re
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ecgdl._support import limits
from ecgdl._support.version import __version__
from ecgdl.errors import EcgdlError
from ecgdl.files.atomic import move

if TYPE_CHECKING:
    import requests

ATTEMPTS = 4
RETRY_WAIT_S = 1.0
_TIMEOUT_S = (10, 60)


class FetchError(EcgdlError):
    """A file could not be fetched. `lasting` says that asking the same address again will not help."""

    def __init__(self, message: str, lasting: bool = False) -> None:
        super().__init__(message)
        self.lasting = lasting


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
        self._failures: dict[str, int] = {}

    def close(self) -> None:
        """Close the connections."""
        for session in self._sessions.values():
            session.close()

    def fetch(self, file: RemoteFile, target: Path, progress: Callable[[float], None] = lambda _: None) -> None:
        """Write `target`, whole and verified, or raise `FetchError`. `progress` gets the fraction done."""
        target.parent.mkdir(parents=True, exist_ok=True)
        part = target.with_name(f"{target.name}.part")
        # A server that keeps failing goes last, or each of thousands of files would wait for it.
        urls = sorted(file.urls, key=lambda url: self._failures.get(url.split("/")[2], 0))
        errors: dict[str, FetchError] = {}
        setbacks = longest = 0
        while urls and setbacks < ATTEMPTS and not self.stop.is_set():
            for url in list(urls):
                try:
                    self._transfer(url, part, progress)
                    _verify(file, part)
                except FetchError as error:
                    errors[url] = error
                    server = url.split("/")[2]
                    self._failures[server] = self._failures.get(server, 0) + 1
                    if error.lasting:
                        urls.remove(url)
                else:
                    move(part, target)
                    return
            # A poor line may drop many times; only a round that gains nothing counts against it.
            size = part.stat().st_size if part.exists() else 0
            setbacks += size <= longest
            longest = max(longest, size)
            if urls and setbacks < ATTEMPTS:
                self.stop.wait(RETRY_WAIT_S * 2**setbacks / 2)
        raise FetchError("; ".join(f"{url}: {error}" for url, error in errors.items()) or "stopped")

    def _transfer(self, url: str, part: Path, progress: Callable[[float], None]) -> None:
        import requests

        if threading.get_ident() not in self._sessions:
            self._sessions[threading.get_ident()] = requests.Session()
        have = part.stat().st_size if part.exists() else 0
        headers = {"User-Agent": f"ecgdl/{__version__}", "Accept-Encoding": "identity"}
        if have:
            headers["Range"] = f"bytes={have}-"
        try:
            session = self._sessions[threading.get_ident()]
            with session.get(url, headers=headers, stream=True, timeout=_TIMEOUT_S) as response:
                self._receive(response, part, have, progress)
        except requests.Timeout:
            raise FetchError("the server did not answer in time") from None
        except requests.exceptions.ChunkedEncodingError:
            raise FetchError("the connection was cut") from None
        except requests.RequestException as error:
            raise FetchError(f"the connection failed ({type(error).__name__})") from None

    def _receive(self, response: "requests.Response", part: Path, have: int, progress: Callable[[float], None]) -> None:
        status = response.status_code
        if status == 416 and have:
            return  # nothing lies past what is here; the checks decide whether it is right
        if status not in (200, 206):
            raise FetchError(f"HTTP {status} {response.reason}", lasting=status < 500 and status not in (408, 429))
        if status == 200:
            have = 0
        elif not response.headers.get("Content-Range", "").startswith(f"bytes {have}-"):
            part.unlink(missing_ok=True)
            raise FetchError("the server resumed at the wrong place")
        length = response.headers.get("Content-Length", "")
        total = have + int(length) if length.isdecimal() else 0
        with part.open("ab" if have else "wb") as file:
            for chunk in response.iter_content(1 << 16):
                have += len(chunk)
                if max(total, have) > limits.DOWNLOAD_BYTES:
                    raise FetchError(f"it is larger than {limits.DOWNLOAD_BYTES:,} bytes", lasting=True)
                file.write(chunk)
                if total:
                    progress(min(have / total, 1.0))
                if self.stop.is_set():
                    raise FetchError("stopped", lasting=True)


def _verify(file: RemoteFile, part: Path) -> None:
    if file.matches(part):
        return
    with part.open("rb") as content:
        is_page = re.match(rb"\W*<(!doctype|html|head|body|\?xml)", content.read(1024), re.IGNORECASE)
    if is_page:
        part.unlink()
        raise FetchError("the server sent a web page, perhaps a login or error page", lasting=True)
    if file.digest is not None:
        part.unlink()
        raise FetchError(f"its {file.digest.partition(':')[0]} hash is not the published one")
