"""A record of the derived files in a run folder, and of what each was made from.

It lets a finished study skip its report, and lets stale files be deleted without touching a user's own.
"""

import json
import re
from collections.abc import Collection, Mapping
from pathlib import Path

from ecgdl.files.atomic import json_text, remove_partials, write_atomic

_FORMAT = 1
_DERIVED = re.compile(r"(tables|figures)/\w[\w.-]*|summary\.csv|scores\.csv|report\.html")


class Ledger:
    """The file `.report.json` of a run folder. If it is missing or damaged, everything is made again.

    Attributes:
        text: The macro-F1 table and the cautions, as they were last printed.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self._path = folder, folder / ".report.json"
        self._sources: dict[str, str] = {}
        self.text = ""
        try:
            stored = json.loads(self._path.read_bytes())
            if stored["format"] == _FORMAT:
                self._sources = {name: key for name, key in stored["files"].items() if _DERIVED.fullmatch(name)}
                self.text = str(stored["text"])
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            pass

    def is_fresh(self, name: str, source: str) -> bool:
        """Whether the file is there and was made from `source`."""
        return self._sources.get(name) == source and (self._folder / name).is_file()

    def all_fresh(self, names: Collection[str], source: str) -> bool:
        return all(self.is_fresh(name, source) for name in names)

    def is_whole(self) -> bool:
        """Whether the last writer finished, and none of its files has gone."""
        return bool(self.text) and all((self._folder / name).is_file() for name in self._sources)

    def has_figures(self) -> bool:
        return any(name.startswith("figures/") for name in self._sources)

    def distrust(self) -> None:
        """Take every file as out of date."""
        self._sources = dict.fromkeys(self._sources, "")

    def begin(self, wanted: Mapping[str, str], replace_in_place: Collection[str]) -> None:
        """Delete every file that is out of date or no longer wanted.

        Args:
            wanted: The source that each file should be made from.
            replace_in_place: The files that are written at once, which a reader should never find missing.
        """
        fresh = {name: source for name, source in wanted.items() if self.is_fresh(name, source)}
        for name in self._sources.keys() - fresh.keys() - set(replace_in_place):
            (self._folder / name).unlink(missing_ok=True)
        for subfolder in ("tables", "figures"):
            remove_partials(self._folder / subfolder)
        # Named before they are written, so that a writer that is killed leaves no file unaccounted for.
        self._sources = dict.fromkeys(wanted, "") | fresh
        self._save("")

    def write(self, name: str, source: str, content: str | bytes) -> None:
        write_atomic(self._folder / name, content)
        self._sources[name] = source

    def finish(self, text: str) -> None:
        self._sources = {name: source for name, source in self._sources.items() if source}
        self._save(text)

    def _save(self, text: str) -> None:
        self.text = text
        write_atomic(self._path, json_text({"format": _FORMAT, "text": text, "files": self._sources}))
