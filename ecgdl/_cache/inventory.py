"""What the cache holds. Its folder may hold a user's own files too, and those are never listed."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ecgdl._cache.layout import ABOUT, BUILD_LOCK, DATA, KEY, SIZES, entries_folder, stated_sizes
from ecgdl._cache.leases import is_locked, leased_keys
from ecgdl.files.atomic import PARTIAL

# Release 0.2.0 wrote no description, so one of an entry's files tells its kind. The first that it has counts.
_KIND_BY_FILE = {"index.json": "decoded records", "position.npy": "context of beats", "signals.f32": "prepared signals"}


@dataclass(frozen=True)
class Entry:
    """One entry of the cache, as it was when it was listed.

    Attributes:
        home: Its folder.
        about: What it holds, in a few words.
        last_use: In seconds since 1970.
        finished: False while it is built, and after its builder failed or was killed.
    """

    home: Path
    about: str
    size_bytes: int
    last_use: float
    in_use: bool
    finished: bool


def list_entries() -> list[Entry]:
    """The entries, the least recently used first."""
    folder = entries_folder()
    if not folder.is_dir():
        return []
    leased = leased_keys(folder)
    entries = []
    for home in folder.iterdir():
        # Another process may be deleting it, or it may be closed to this user.
        with suppress(OSError):
            if entry := _read_entry(home, home.name in leased):
                entries.append(entry)
    return sorted(entries, key=lambda entry: entry.last_use)


def _read_entry(home: Path, leased: bool) -> Entry | None:
    data = home / DATA
    if not KEY.fullmatch(home.name) or home.is_symlink() or data.is_symlink():
        return None
    about = _about(data)
    partials = list(home.glob(f"{PARTIAL}*"))
    if about is None and not partials and not (home / BUILD_LOCK).exists():
        return None

    # Release 0.2.0 takes no lease, but it does lock what it builds.
    being_built = (about is None or bool(partials)) and is_locked(home / BUILD_LOCK)
    folders = partials if about is None else [data, *partials]
    dated = home if about is None else data / SIZES
    return Entry(
        home,
        about="unfinished" if about is None else about,
        size_bytes=sum(path.stat().st_size for folder in folders for path in folder.glob("*")),
        last_use=dated.stat().st_mtime,
        in_use=leased or being_built,
        finished=about is not None,
    )


def _about(data: Path) -> str | None:
    """What a finished folder holds. None for any other, which may be the user's."""
    files = stated_sizes(data)
    if ABOUT in files:
        with suppress(FileNotFoundError):
            return (data / ABOUT).read_text(encoding="utf-8", errors="replace")
    return next((kind for name, kind in _KIND_BY_FILE.items() if name in files), None)
