"""A record of the derived files in a run folder, and of what each was made from.

It lets a finished study skip its report, and tells which files are out of date.
"""

import json
import re
from collections.abc import Mapping
from pathlib import Path

from ecgdl.files.atomic import json_text, remove_partials, write_atomic
from ecgdl.runs.outputs import Outputs

_FORMAT = 1
_DERIVED = re.compile(r"(tables|figures)/\w[\w.-]*|summary\.csv|scores\.csv|report\.html")


class Ledger:
    """The file `.report.json` of a run folder. If it is missing or damaged, everything is made again.

    Attributes:
        text: The macro-F1 table and the cautions, as they were last printed.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self._path = folder, folder / ".report.json"
        self._outputs = Outputs(folder)
        self._sources: dict[str, str] = {}
        self.text = ""
        try:
            stored = json.loads(self._path.read_bytes())
            if stored["format"] == _FORMAT:
                self._sources = {name: key for name, key in stored["files"].items() if _DERIVED.fullmatch(name)}
                self.text = str(stored["text"])
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            pass

    def was_made_from(self, name: str, source: str) -> bool:
        return self._sources.get(name) == source

    def is_fresh(self, name: str, source: str) -> bool:
        """Whether the file was made from `source`, and is still as it was written."""
        return self.was_made_from(name, source) and self._outputs.is_as_written(name)

    def is_whole(self) -> bool:
        """Whether the last writer finished, and none of its files has gone."""
        return bool(self.text) and all((self._folder / name).is_file() for name in self._sources)

    def has_figures(self) -> bool:
        return any(name.startswith("figures/") for name in self._sources)

    def distrust(self) -> None:
        """Take every file as out of date."""
        self._sources = dict.fromkeys(self._sources, "")

    def begin(self, wanted: Mapping[str, str], at_once: Mapping[str, str]) -> None:
        """Write the files that are ready, and take away every other that is out of date or no longer wanted.

        Args:
            wanted: The source that each file should be made from.
            at_once: The content of the files that are ready, which a reader should never find missing.
        """
        fresh = {name: source for name, source in wanted.items() if self.is_fresh(name, source)}
        outdated = [name for name in {**self._sources, **wanted} if name not in fresh]
        # Named before they are written, so that a writer that is killed leaves no file unaccounted for.
        self._sources = dict.fromkeys(outdated, "") | fresh
        self._save("")
        for subfolder in ("tables", "figures"):
            remove_partials(self._folder / subfolder)
        self._outputs.write(at_once, remove=outdated)
        self._sources |= {name: wanted[name] for name in at_once}

    def write(self, files: Mapping[str, str | bytes], source: str) -> None:
        self._outputs.write(files)
        self._sources |= dict.fromkeys(files, source)

    def finish(self, text: str) -> None:
        self._sources = {name: source for name, source in self._sources.items() if source}
        self._save(text)

    def _save(self, text: str) -> None:
        self.text = text
        write_atomic(self._path, json_text({"format": _FORMAT, "text": text, "files": self._sources}))
