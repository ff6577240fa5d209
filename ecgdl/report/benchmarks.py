"""Models by benchmarks: one table and one figure from several run folders."""

from collections.abc import Iterable, Sequence
from dataclasses import astuple, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from ecgdl.errors import InputError, some
from ecgdl.report.cautions import Cautions, beyond_notes, printed, unequal_settings
from ecgdl.report.entries import Entry, grouped
from ecgdl.report.formats import NOTHING, Cell, Table, listed, one_line, worded
from ecgdl.report.naming import entries_of, short_names
from ecgdl.report.results import Results
from ecgdl.report.tables.macro import pooled_cells
from ecgdl.report.tables.parts import footnotes, row_note, table_of
from ecgdl.runs.outputs import Outputs

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NAME = "benchmarks"
_SCORES = (
    "Scores of all test predictions together, as means over seeds, with 95% intervals over patients. "
    "Bold: the best of the models that compete in a column, whether or not its lead is distinguishable."
)


class Benchmarks:
    """The finished models of several run folders, side by side. It reads only stored predictions.

    A benchmark is a dataset, task, segmentation and scheme with one set of test items. Folders that share one share
    its column.

    Args:
        folders: What `ecgdl run` wrote to.
        metric: One score for every column, such as "macro_auc". By default each folder's own.
    """

    def __init__(self, folders: Iterable[Path | str], *, metric: str | None = None) -> None:
        paths = [Path(folder) for folder in ([folders] if isinstance(folders, Path | str) else folders)]
        self._results = {path: Results(path, metric=metric) for path in paths}
        finished = [(path, e) for path, results in self._results.items() for e in results.entries if e.complete]
        if not any(entry.scored and not entry.row for _, entry in finished):
            raise InputError(f"No experiment is finished in {some(paths) or 'any folder'}. Run the studies first.")
        by_benchmark = list(grouped(finished, lambda found: _benchmark_of(found[1])).values())
        headings = _headings([found[0] for found in by_benchmark])
        self._columns = {
            heading: _joined([entry for _, entry in found])
            for heading, found in zip(headings, by_benchmark, strict=True)
        }
        self._entries = [entry for column in self._columns.values() for entry in column]

    @cached_property
    def table(self) -> Table:
        """A row for each model and a column for each benchmark, with `frame`, `markdown()` and `latex()`."""
        columns: dict[str, Sequence[str | Cell]] = {"Model": self._models}
        notes = [worded(_SCORES, self._entries)]
        for heading, entries in self._columns.items():
            cells = dict(zip([entry.label for entry in entries], pooled_cells(entries), strict=True))
            columns[f"{heading} (95%)"] = [cells.get(model, Cell(NOTHING)) for model in self._models]
            first = entries[0]
            notes.append(f"{heading}: {first.metric_name}; {first.block.title}, {first.transform}.")
        notes += footnotes(self._entries, with_published=False, with_recipes=True)
        frame = pd.DataFrame([_numbers(heading, e) for heading, entries in self._columns.items() for e in entries])
        title = f"{listed([entry.metric_title for entry in self._entries])} by model and benchmark"
        table = table_of(_NAME, title, columns, frame, notes)
        return replace(table, cautions=beyond_notes(self.warnings), short_names=short_names(self._entries))

    @cached_property
    def warnings(self) -> Cautions:
        """The cautions of every folder, and how the models of different folders were not run alike."""
        found: Cautions = {}
        across = {"Unequal settings": [note for column in self._columns.values() for note in unequal_settings(column)]}
        for cautions in [*(results.warnings for results in self._results.values()), across]:
            for heading, sentences in cautions.items():
                found[heading] = list(dict.fromkeys([*found.get(heading, ()), *sentences]))
        return {heading: sentences for heading, sentences in found.items() if sentences}

    def figure(self) -> "Figure":
        """A Matplotlib figure with a panel for each benchmark."""
        from ecgdl.report.figures.contrasts import benchmarks
        from ecgdl.report.figures.style import styled

        with styled():
            return benchmarks(self._columns, self._models)

    def write(self, out: Path | str) -> None:
        """Write tables/benchmarks as CSV, Markdown and LaTeX, and figures/benchmarks as PNG and PDF."""
        from ecgdl.report.figures.style import files_of

        files: dict[str, str | bytes] = {f"tables/{name}": text for name, text in self.table.files().items()}
        files |= {f"figures/{_NAME}.{suffix}": content for suffix, content in files_of(self.figure()).items()}
        folder = Path(out).expanduser()
        try:
            folder.mkdir(parents=True, exist_ok=True)
            Outputs(folder).write(files)
        except (FileExistsError, NotADirectoryError, PermissionError) as error:
            raise InputError(f"Cannot write to the folder {folder} ({error.strerror}). Choose another.") from error

    def __str__(self) -> str:
        notes = "\n".join(map(one_line, self.table.notes))
        cautions = printed(beyond_notes(self.warnings), f"tables/{_NAME}.md")
        return "\n\n".join(filter(None, [self.table.text(), notes, cautions]))

    def _repr_html_(self) -> str:
        return self.table._repr_html_()

    @property
    def _models(self) -> list[str]:
        """The runs' own models first, and the baselines last."""
        ordered = sorted(self._entries, key=lambda entry: (entry.baseline, bool(entry.row)))
        return list(dict.fromkeys(entry.label for entry in ordered))


def _benchmark_of(entry: Entry) -> tuple[object, ...]:
    return entry.block, entry.transform, entry.metric, frozenset(run._items for run in entry.runs)


def _joined(entries: Sequence[Entry]) -> list[Entry]:
    """One benchmark's entries, as if one folder held them: each experiment once, and a model's seeds together."""
    runs = {run.name: run for entry in entries if not entry.row for run in entry.runs}
    stored = {entry.label: entry for entry in entries if entry.row}
    return [*entries_of(list(runs.values()), entries[0].metric), *stored.values()]


def _headings(firsts: Sequence[tuple[Path, Entry]]) -> list[str]:
    """For the first folder and entry of each benchmark, its dataset and what tells it from others of that dataset."""
    several_metrics = len({entry.metric for _, entry in firsts}) > 1
    parts = []
    for _, entry in firsts:
        dataset, task = entry.block[:2]
        parts.append((dataset, task.removeprefix(f"{dataset}-"), entry.block.scheme, entry.transform))
    headings: list[str] = []
    for own, (path, entry) in zip(parts, firsts, strict=True):
        alike = [other for other in parts if other[0] == own[0]]
        words = [own[0], *(word for place, word in enumerate(own) if any(other[place] != word for other in alike))]
        words += ["optimistic"] if entry.block.optimistic else []
        words += [entry.metric_name] if several_metrics else []
        # Only the test items differ, as with a part of a database beside the whole.
        words += [path.resolve().name] if alike.count(own) > 1 else []
        heading = ", ".join(words)
        headings.append(f"{heading} {len(headings) + 1}" if heading in headings else heading)
    return headings


def _numbers(heading: str, entry: Entry) -> dict[str, object]:
    return {
        "benchmark": heading,
        **entry.names,
        "variant": entry.variant,
        "train_share": entry.share,
        "seeds": len(entry.runs),
        "metric": entry.metric,
        **dict(zip(("score", "ci_low", "ci_high"), astuple(entry.pooled), strict=True)),
        "note": row_note(entry),
    }
