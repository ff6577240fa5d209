"""Everything that a run folder can tell, as DataFrames, tables and figures."""

import hashlib
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from ecgdl.errors import InputError, some, unknown
from ecgdl.evaluation.metrics import checked_metric
from ecgdl.reference.attached import attached_to
from ecgdl.reference.row import StoredRow
from ecgdl.report import notebook, tables
from ecgdl.report.cautions import Cautions, beyond_notes, cautions, printed
from ecgdl.report.comparisons import Contest, asked, contests, mean_ranks
from ecgdl.report.description import TableBlock
from ecgdl.report.entries import Entry, grouped
from ecgdl.report.f1_variants import metric_for
from ecgdl.report.figures.catalogue import DETAILS, OVERVIEWS, Plot, detail_plots, shown_in
from ecgdl.report.formats import Table, one_line
from ecgdl.report.methods import Methods
from ecgdl.report.naming import entries_of, short_names, stored_entries
from ecgdl.report.scores import Scores
from ecgdl.report.summary import summary_row
from ecgdl.report.variants import History, Variants, count_variants
from ecgdl.runs.cohort import COHORT_FILE
from ecgdl.runs.storage import AXES, DEFAULT_METRIC, RunFolder, StoredExperiment

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KEYS = (*AXES, "seed", "variant", "train_share", "experiment")
_REMEMBERED = 512
_scores: OrderedDict[tuple[Path, str], Scores] = OrderedDict()


class Results:
    """The results in a run folder, as they are now. It reads only stored predictions, and writes nothing.

    Args:
        folder: What `ecgdl run` wrote to.
        everything: Include the experiments that a later run replaced.
        metric: "macro_f1" or "macro_auc": what intervals, tests and bold type use. By default the last run's.

    Attributes:
        name: The study's name.
        experiments: The scores of each experiment, by its name. Stored baselines are not among them.
    """

    def __init__(self, folder: Path | str, *, everything: bool = False, metric: str | None = None) -> None:
        run = RunFolder(folder)
        self.experiments = {stored.name: _scores_of(stored) for stored in run.experiments(everything)}
        if not self.experiments:
            raise InputError(f"{run.path} holds only experiments that a later run replaced. Add --include-replaced.")
        self.name = run.name
        wanted = run.metric if metric is None else checked_metric("metric", metric)
        self.metric = metric_for(wanted, list(self.experiments.values()))
        attached = attached_to(run.path, self.experiments)
        self.entries = entries_of(list(self.experiments.values()), self.metric)
        self.entries += stored_entries([_scores_of_row(row) for row in attached.rows], self.metric)
        self._unused_rows = attached.notes
        self._history = History.of(run)

    @classmethod
    def _of_rows(cls, name: str, rows: Sequence[StoredRow], metric: str) -> "Results":
        """Stored rows alone, which then take the place of a run's experiments."""
        results = cls.__new__(cls)
        results.experiments = {row.name: Scores.of(row) for row in rows}
        results.name, results.metric = name, metric_for(metric, list(results.experiments.values()))
        results.entries = entries_of(list(results.experiments.values()), results.metric)
        results._unused_rows = []
        results._history = History(rows, current=set(results.experiments), grids=[set(results.experiments)])
        return results

    def scores(self, **names: str | float) -> Scores:
        """The one experiment that matches, such as `scores(model="cnn", transform="beats2.4s")`.

        The keys are dataset, task, transform, model, evaluation, seed, variant, train_share and experiment. Where
        both an experiment of this run and a stored baseline match, `stored=True` chooses the latter.
        """
        return self._matching(names, _KEYS[:-1], own_first=True)[0].runs[0]

    def figure(self, kind: str, **names: str | float) -> "Figure":
        """Draw a Matplotlib figure of the experiments that match, as in `scores`.

        Args:
            kind: The name of a figure in docs/results.md. Some, such as `models`, `differences`, `roc` and
                `subgroups`, compare the experiments of one dataset, task and scheme. Others, such as `confusion` and
                `learning`, are of one experiment.
        """
        if kind not in OVERVIEWS | DETAILS:
            raise InputError(unknown("figure", kind, OVERVIEWS | DETAILS))
        if kind in OVERVIEWS:
            entries = shown_in(kind, self._matching(names, ("dataset", "task", "evaluation")))
            plots = [Plot(kind, entries)] if entries else []
        else:
            plots = [
                plot for plot in detail_plots(self._matching(names, _KEYS[:-1], own_first=True)[0]) if plot.kind == kind
            ]
        if not plots:
            raise InputError(f"Nothing is stored that the figure '{kind}' could show. Choose another experiment.")
        return plots[0].draw()

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each experiment, as in summary.csv."""
        owners = {run.name: entry for entry in reversed(self.entries) for run in entry.runs}
        rows = [summary_row(owners[name], run, self._variants[owners[name]]) for name, run in self.experiments.items()]
        return pd.DataFrame(rows).astype({"parameters": "Int64", "trials": "Int64"})

    @cached_property
    def long(self) -> pd.DataFrame:
        """Every score, as in scores.csv."""
        frames = [scores.long() for scores in self.experiments.values()]
        return pd.concat([frame for frame in frames if len(frame)] or frames, ignore_index=True)

    @property
    def comparisons(self) -> pd.DataFrame:
        """A row for each tested pair of models, with the fields of `Comparison` and its `sentence`."""
        return tables.comparison_frame(self.contests)

    @cached_property
    def ranks(self) -> pd.DataFrame:
        """The mean rank of each model across datasets; no rows unless two models share two settings."""
        return mean_ranks(self.entries)

    @cached_property
    def tables(self) -> dict[str, Table]:
        """The tables by name. Each has `frame`, `text()`, `markdown()` and `latex()`."""
        found = [tables.macro_table(self.entries), tables.scheme_table(self.entries)]
        if self.metric != DEFAULT_METRIC:
            by_f1 = [replace(entry, metric=DEFAULT_METRIC) for entry in self.entries]
            found.append(tables.macro_table(by_f1, bold=False))
        found += [tables.rank_table(self.ranks, self.entries)] if len(self.ranks) else []
        by_name = {table.name: self._finished(table, self.warnings) for table in found if table}
        return by_name | {table.name: table for group in self.block_tables.values() for table in group.values()}

    @cached_property
    def warnings(self) -> dict[str, list[str]]:
        """What a reader must know before quoting the numbers: sentences under headings."""
        return cautions(self.entries, self.contests, self._variants, self._unused_rows)

    @cached_property
    def methods(self) -> Methods:
        """A methods paragraph as `text`, with its `references`."""
        compared = any(not test.suspect for contest in self.contests for test in contest.comparisons)
        return Methods.of(self.entries, compared, self._variants)

    @cached_property
    def blocks(self) -> dict[TableBlock, list[Entry]]:
        """The entries of each dataset, task and scheme; optimistic schemes last."""
        return grouped(sorted(self.entries, key=lambda entry: entry.block.optimistic), lambda e: e.block)

    @cached_property
    def contests(self) -> list[Contest]:
        return contests(self.entries)

    @cached_property
    def block_tables(self) -> dict[TableBlock, dict[str, Table]]:
        return {block: self._tables_of(block, entries) for block, entries in self.blocks.items()}

    @cached_property
    def _variants(self) -> dict[Entry, Variants]:
        return count_variants(self.entries, self._history)

    def _tables_of(self, block: TableBlock, entries: Sequence[Entry]) -> dict[str, Table]:
        own_contests = [contest for contest in self.contests if contest.entries[0].block == block]
        found = tables.block_tables(block, entries, own_contests)
        own_cautions = cautions(entries, own_contests, self._variants)
        return {kind: self._finished(table, own_cautions) for kind, table in found.items()}

    def _finished(self, table: Table, found: Cautions) -> Table:
        return replace(table, cautions=beyond_notes(found), short_names=short_names(self.entries))

    def __str__(self) -> str:
        """Each block's table of scores, how the user's model stands against the others, and the cautions."""
        parts = []
        for block, entries in self.blocks.items():
            parts.append("\n".join([tables.macro_table(entries).text(), *map(one_line, self._leads(block))]))
            parts += [table.text() for table in self._shown_with_scores(block)]
        parts.append("\n".join(map(one_line, self.tables[self.metric].notes)))
        parts.append(printed(beyond_notes(self.warnings)))
        return "\n\n".join(filter(None, parts))

    def _repr_html_(self) -> str:
        blocks = []
        for block, entries in self.blocks.items():
            more = self._shown_with_scores(block)
            blocks.append(notebook.ShownBlock(tables.macro_table(entries), self._leads(block), more))
        return notebook.results_html(blocks, self.tables[self.metric].notes, self.warnings)

    def _shown_with_scores(self, block: TableBlock) -> list[Table]:
        own = self.block_tables[block]
        beside_stored = ("against_stored", "capped_comparisons") if "against_stored" in own else ()
        return [own[kind] for kind in (*beside_stored, "challenge", "external", "stress") if kind in own]

    def _leads(self, block: TableBlock) -> list[str]:
        """In each setting, how the user's model stands against the best of the others."""
        own = [contest for contest in self.contests if contest.entries[0].block == block]
        return [f"{contest.subject.arena}: {sentence}" for contest in asked(own) for sentence in contest.answer()[:1]]

    def _matching(self, names: Mapping[str, str | float], alike: Sequence[str], own_first: bool = False) -> list[Entry]:
        """The entries cut down to the runs that match, which must agree in the keys `alike`."""
        rows = pd.DataFrame([_naming(entry, run) for entry in self.entries for run in entry.runs])
        for key, value in names.items():
            if key not in (*_KEYS, "stored"):
                raise InputError(unknown("key", key, (*_KEYS, "stored")))
            if not (rows[key] == value).any():
                raise InputError(unknown(key, value, map(str, rows[key])))
            rows = rows[rows[key] == value]
        if own_first and not rows["stored"].all():
            rows = rows[~rows["stored"]]
        if differing := [key for key in alike if rows[key].nunique() > 1]:
            raise InputError(f"{len(rows)} experiments match. Also give: {some(differing)}.")
        chosen = set(rows["scores"])
        kept = (replace(entry, runs=tuple(run for run in entry.runs if run in chosen)) for entry in self.entries)
        return [entry for entry in kept if entry.runs]


def _naming(entry: Entry, run: Scores) -> dict[str, object]:
    """What one seed of an entry can be selected by."""
    return {
        **entry.names,
        "seed": run.stored.manifest["settings"]["seed"],
        "variant": entry.variant,
        "train_share": entry.share,
        "experiment": run.name,
        "stored": entry.row is not None,
        "scores": run,
    }


def study_html(folder: Path, failures: Mapping[str, str], text: str) -> str:
    """What a notebook shows for a run: its failures, then its results.

    Args:
        text: The results as they were printed when the run ended. If a later run has changed the folder, this is
            shown, so that no result passes for another's.
    """
    with suppress(InputError):
        results = Results(folder)
        if str(results) == text:
            return notebook.failures_html(failures) + results._repr_html_()
    return notebook.failures_html(failures) + notebook.outdated_html(text)


def state_of(stored: StoredExperiment) -> str:
    """A digest that changes when anything stored of an experiment does. It opens no file."""
    files = [stored.folder / "manifest.json", stored.folder / "error.txt", stored.folder / COHORT_FILE]
    files += [path for fold in stored.folds() for path in sorted(fold.folder.glob("*.*"))]
    facts = [(path.parts[-2:], path.stat().st_size, path.stat().st_mtime_ns) for path in files if path.exists()]
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:24]


# The tests of a pair are remembered by its scores, so a row keeps one object for them.
@lru_cache(maxsize=256)
def _scores_of_row(row: StoredRow) -> Scores:
    return Scores.of(row)


def _scores_of(stored: StoredExperiment) -> Scores:
    """A study's tables are written again after each fold: read only the experiment that changed."""
    key = (stored.folder.absolute(), state_of(stored))
    if key not in _scores:
        for outdated in [known for known in _scores if known[0] == key[0]]:
            del _scores[outdated]
        _scores[key] = Scores.of(stored)
        if len(_scores) > _REMEMBERED:
            _scores.popitem(last=False)
    return _scores[key]
