"""Replacing the files that a command derives, without losing one that a user edited or put there."""

import hashlib
import itertools
import json
from collections.abc import Iterable, Mapping
from pathlib import Path

from ecgdl._support.hashing import file_digest
from ecgdl.errors import some, warn
from ecgdl.files.atomic import json_text, move, write_atomic

_RECORD = ".written.json"
_KEPT = "kept"


class Outputs:
    """The derived files of a folder, by their paths in it.

    `.written.json` has the digest of each as it was written. Any other content is the user's: it is moved to
    `kept/1/`, `kept/2/` and so on, before its name is used again. So a lost record loses nothing.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        try:
            recorded = json.loads((folder / _RECORD).read_bytes())
            self._digests = {name: list(digests) for name, digests in recorded.items()}
        except (OSError, ValueError, TypeError, AttributeError):
            self._digests = {}

    def is_as_written(self, name: str) -> bool:
        """Whether the file is there, and nobody has changed it."""
        return self._digest_of(name) in self._digests.get(name, ())

    def write(self, files: Mapping[str, str | bytes], remove: Iterable[str] = ()) -> None:
        """Write each file in one step, and take those of `remove` away."""
        contents = {name: text.encode() if isinstance(text, str) else text for name, text in files.items()}
        new = {name: hashlib.sha256(content).hexdigest() for name, content in contents.items()}
        outdated = [name for name in remove if name not in contents]
        # Recorded first, beside the old digests, so that what a killed writer leaves is not taken for an edit.
        for name, digest in new.items():
            self._digests.setdefault(name, []).append(digest)
        self._keep_edited([*contents, *outdated])
        self._save()

        for name in outdated:
            (self._folder / name).unlink(missing_ok=True)
            self._digests.pop(name, None)
        for name, content in contents.items():
            write_atomic(self._folder / name, content)
            self._digests[name] = [new[name]]
        self._save()

    def record(self, name: str) -> None:
        """Note a file that the caller has written itself, being too large to pass as bytes."""
        self._digests[name] = [file_digest(self._folder / name)]
        self._save()

    def _keep_edited(self, names: Iterable[str]) -> None:
        edited = [name for name in names if (self._folder / name).exists() and not self.is_as_written(name)]
        if not edited:
            return
        places = (self._folder / _KEPT / str(number) for number in itertools.count(1))
        place = next(place for place in places if not place.exists())
        for name in edited:
            (place / name).parent.mkdir(parents=True, exist_ok=True)
            move(self._folder / name, place / name)
        warn(f"Moved to {place}, so that no edit of yours is lost: {some(edited, 4)}.")

    def _digest_of(self, name: str) -> str | None:
        path = self._folder / name
        return file_digest(path) if path.is_file() else None

    def _save(self) -> None:
        write_atomic(self._folder / _RECORD, json_text(self._digests))
