"""A record of the derived files in a run folder, and of what each was made from.

It lets a finished study skip its report, and lets stale files be deleted without touching a user's own.
"""

import json
import re
from collections.abc import Callable
from pathlib import Path

from ecgdl.files.atomic import json_text, write_atomic

_FORMAT = 1
_DERIVED = re.compile(r"(tables|figures)/\w[\w.-]*|summary\.csv|scores\.csv|report\.html")


class Ledger:
    """The file `.report.json` of a run folder. If it is missing or damaged, everything is made again.

    Attributes:
        text: The macro-F1 table as it was last printed.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self._path = folder, folder / ".report.json"
        self._sources: dict[str, str] = {}
        self.text = ""
        try:
            stored = json.loads(self._path.read_bytes())
            if stored["format"] == _FORMAT:
                self._sources = {
                    name: key for name, key in stored["files"].items() if _DERIVED.fullmatch(name)
                }
                self.text = str(stored["text"])
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            pass

    def is_fresh(self, name: str, source: str) -> bool:
        """Whether the file is there and was made from `source`."""
        return self._sources.get(name) == source and (self._folder / name).is_file()

    def is_whole(self) -> bool:
        """Whether the last writer finished, and none of its files has gone."""
        return bool(self.text) and all((self._folder / name).is_file() for name in self._sources)

    def begin(self, wanted: dict[str, str], keep: Callable[[str], bool]) -> None:
        """Delete the files that are not wanted or are out of date, unless they are about to be replaced.

        Args:
            wanted: The source of each file that will be there.
            keep: Whether a file that is not wanted may stay.
        """
        for name in [name for name in self._sources if name not in wanted and not keep(name)]:
            (self._folder / name).unlink(missing_ok=True)
            del self._sources[name]
        # Named before they are written, so that a writer that is killed leaves no file unaccounted for.
        self._sources |= {name: "" for name, source in wanted.items() if not self.is_fresh(name, source)}
        self.finish("")

    def write(self, name: str, source: str, content: str | bytes) -> None:
        write_atomic(self._folder / name, content)
        self._sources[name] = source

    def finish(self, text: str) -> None:
        self.text = text
        write_atomic(self._path, json_text({"format": _FORMAT, "text": text, "files": self._sources}))
