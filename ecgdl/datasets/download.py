"""Downloading a database.

Files gather in a hidden folder and move into place once every one is verified, so that an interrupted
download is resumed and never taken for a partial copy.
"""

import json
import os
import re
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from ecgdl._support import limits
from ecgdl.errors import EcgdlError, InputError, some, warn
from ecgdl.files.archive import crc32, stays_inside, unpack
from ecgdl.files.atomic import json_text, move, remove, write_atomic
from ecgdl.files.fetch import Fetcher, FetchError, RemoteFile
from ecgdl.files.text import read_text

_PHYSIONET = ("https://physionet-open.s3.amazonaws.com", "https://physionet.org/files")
_SUMS = "SHA256SUMS.txt"
_REPLACED = ".replaced"
_STAGING = ".download"
_MOVING = ".moving"  # in the staging folder, while its files move into place
_THREADS = 8
_POLL_S = 1
_STEPS = 100  # of the progress bar, for each file


def addresses(path: str, *sources: str) -> tuple[str, ...]:
    """Where to fetch a file: at `path` under ECGDL_MIRROR if that is set, else at its `sources`."""
    mirror = os.environ.get("ECGDL_MIRROR")
    if mirror and not re.match(r"https?://[^/]", mirror):
        raise InputError(f"The mirror '{mirror}' must begin with http:// or https://.")
    return (f"{mirror.rstrip('/')}/{path}",) if mirror else sources


def physionet_addresses(path: str) -> tuple[str, ...]:
    """Where to fetch PhysioNet's file SLUG/VERSION/FILE."""
    return addresses(path, *(f"{server}/{path}" for server in _PHYSIONET))


@dataclass(frozen=True)
class Release:
    """Part of a PhysioNet release that lists its files in SHA256SUMS.txt.

    Attributes:
        slug: The database's name in addresses.
        version: Its release.
        wanted: A regular expression for the paths to fetch, below `subfolder`.
        subfolder: The release's folder that becomes the dataset's folder, ending in "/".
    """

    slug: str
    version: str
    wanted: str
    subfolder: str = ""

    def urls(self, name: str) -> tuple[str, ...]:
        """The addresses of a file of the release."""
        return physionet_addresses(f"{self.slug}/{self.version}/{name}")

    def files(self, fetcher: Fetcher, staging: Path) -> list[RemoteFile]:
        """Fetch the release's list of hashes, and pick the files from it."""
        remove(staging / f"{_SUMS}.part")  # with no hash of its own, it cannot be resumed safely
        fetcher.fetch(RemoteFile(_SUMS, self.urls(_SUMS)), staging / _SUMS)
        files = {}
        for line in filter(str.strip, read_text(staging / _SUMS, limits.TABLE_BYTES).split("\n")):
            entry = re.fullmatch(r"([0-9a-fA-F]{64})\s+\*?(?:\./)?(.+)", line.strip())
            if entry is None:
                raise FetchError(f"{self.urls(_SUMS)[0]} is not a list of hashes: it has the line {line[:60]!r}")
            name = entry[2].removeprefix(self.subfolder)
            if entry[2].startswith(self.subfolder) and re.fullmatch(self.wanted, name) and stays_inside(name):
                files[name] = RemoteFile(name, self.urls(entry[2]), f"sha256:{entry[1]}")
        if len(files) < 2:
            raise FetchError(f"{self.urls(_SUMS)[0]} does not list the database's files")
        return list(files.values())


def download_files(source: Release | Sequence[RemoteFile], folder: Path, layout: str) -> None:
    """Bring `folder` up to date: fetch what is missing or wrong, verify it, and unpack zip archives.

    Args:
        source: What to fetch.
        folder: The dataset's folder.
        layout: What the folder should hold, for the steps to fetch it by hand.
    """
    from filelock import FileLock

    staging = folder / _STAGING
    try:
        if os.environ.get("ECGDL_OFFLINE", "0") not in ("", "0"):
            raise EcgdlError("ECGDL_OFFLINE is set")
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / ".download.lock"), closing(Fetcher()) as fetcher:
            files = source.files(fetcher, staging) if isinstance(source, Release) else source
            _install(_fetch_all(files, fetcher, folder, staging), folder, staging)
            remove(staging)
    except EcgdlError as error:
        raise EcgdlError(
            f"The download into {folder} failed: {error}.\n"
            "Run the command again to go on from where it stopped. Or fetch the data by hand:\n"
            f"{_by_hand(source)}\n"
            f"  2. Put the files in {folder}, and unpack any zip archive there.\n"
            f"  3. Check that it then holds {layout}."
        ) from error


def is_half_in_place(folder: Path) -> bool:
    """Whether a download was stopped while its files moved into `folder`, which then looks like a partial copy."""
    return os.path.exists(folder / _STAGING / _MOVING)


def _by_hand(source: Release | Sequence[RemoteFile]) -> str:
    if isinstance(source, Release):
        return f"  1. Download the files under {source.urls(source.subfolder)[-1]}"
    return "  1. Download " + ", and ".join(f"{file.urls[-1]} as {file.name}" for file in source)


def _fetch_all(files: Sequence[RemoteFile], fetcher: Fetcher, folder: Path, staging: Path) -> list[RemoteFile]:
    """Stage the files that `folder` lacks, and return them. One that fails does not stop the others."""
    from ecgdl._support.progress import progress_bar

    failures: dict[str, FetchError] = {}

    def stage(file: RemoteFile, advance: Callable[[int], None]) -> bool:
        shown = 0

        def show(fraction: float) -> None:
            nonlocal shown
            steps = max(int(fraction * _STEPS) - shown, 0)
            shown += steps
            advance(steps)

        needed = not _is_installed(file, folder)
        if needed and not file.matches(staging / file.name):
            try:
                fetcher.fetch(file, staging / file.name, show)
            except FetchError as error:
                failures[file.name] = error
        show(1.0)
        return needed

    with progress_bar(f"Downloading {folder.name}", len(files) * _STEPS) as advance:
        pool = ThreadPoolExecutor(_THREADS)
        try:
            futures = {pool.submit(stage, file, advance): file for file in files}
            _wait_for_all(set(futures))
        finally:
            fetcher.stop.set()
            pool.shutdown(cancel_futures=True)
    if failures:
        causes = some(dict.fromkeys(map(str, failures.values())), 3)
        raise FetchError(f"{len(failures):,} of {len(files):,} files are missing ({some(sorted(failures))}). {causes}")
    return [file for future, file in futures.items() if future.result()]


def _wait_for_all(pending: set[Future[bool]]) -> None:
    """Return when all have ended, or raise the first error."""
    while pending:
        # On Windows, Ctrl-C does not interrupt a wait that has no timeout.
        done, pending = wait(pending, _POLL_S, FIRST_EXCEPTION)
        for future in done:
            future.result()


def _receipt(file: RemoteFile, folder: Path) -> Path:
    """Where the contents of an archive are listed, so that it need not be kept."""
    return folder / f".{Path(file.name).name}.json"


def _is_installed(file: RemoteFile, folder: Path) -> bool:
    if not file.name.endswith(".zip"):
        return file.matches(folder / file.name)
    try:
        receipt = json.loads(_receipt(file, folder).read_bytes())
        current = receipt["format"] == 1 and receipt["digest"] == file.digest
        return current and all(crc32(folder / name) == crc for name, crc in receipt["crc32"].items())
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _install(files: Sequence[RemoteFile], folder: Path, staging: Path) -> None:
    unpacked = staging / ".unpacked"
    remove(unpacked)
    moves, receipts = {}, {}
    for file in files:
        if not file.name.endswith(".zip"):
            moves[file.name] = staging / file.name
            continue
        try:
            checksums = unpack(staging / file.name, unpacked)
        except EcgdlError:
            remove(staging / file.name)
            remove(unpacked)
            raise
        moves |= {name: unpacked / name for name in checksums}
        receipts[_receipt(file, folder)] = {"format": 1, "digest": file.digest, "crc32": checksums}
    # A file that differs may be another release, or the user's own corrections.
    changed = [name for name, new in moves.items() if (folder / name).is_file() and crc32(folder / name) != crc32(new)]
    if moves:
        (staging / _MOVING).touch()
    for name in changed:
        (folder / _REPLACED / name).parent.mkdir(parents=True, exist_ok=True)
        move(folder / name, folder / _REPLACED / name)
    if changed:
        warn(f"These differed from the published files, and are kept in {folder / _REPLACED}: {some(changed)}.")
    for name, staged in moves.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        move(staged, folder / name)
    for path, receipt in receipts.items():
        write_atomic(path, json_text(receipt))
