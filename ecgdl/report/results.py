"""Everything that a run folder can tell, as DataFrames, tables and figures."""

import hashlib
from collections import OrderedDict
from functools import cached_property
from pathlib import Path

import pandas as pd

from ecgdl.errors import InputError, some, unknown
from ecgdl.report import tables
from ecgdl.report.comparisons import Contest, contests, mean_ranks
from ecgdl.report.entries import Block, Entry, entries_of, grouped
from ecgdl.report.formats import Table, one_line
from ecgdl.report.scores import Scores
from ecgdl.report.summary import summary_row
from ecgdl.runs.storage import AXES, RunFolder, StoredExperiment

_REMEMBERED = 512
_scores: OrderedDict[tuple[Path, str], Scores] = OrderedDict()


class Results:
    """The results in a run folder, as they are now. It reads only stored predictions, and writes nothing.

    Args:
        folder: What `ecgdl run` wrote to.
        everything: Include the experiments that a later run replaced.

    Attributes:
        name: The study's name.
        experiments: The scores of each experiment, by its name.
    """

    def __init__(self, folder: Path | str, *, everything: bool = False) -> None:
        run = RunFolder(folder)
        self.experiments = {stored.name: _scores_of(stored) for stored in run.experiments(everything)}
        self.name = run.name
        self.entries = entries_of(list(self.experiments.values()))

    def scores(self, **names: str | int) -> Scores:
        """The one experiment that matches, such as `scores(model="cnn", transform="beats2.4s")`.

        The keys are `experiment`, `dataset`, `task`, `transform`, `model`, `evaluation`, `seed` and `variant`.
        """
        rows, keys = self.summary, ["experiment", *AXES, "seed", "variant"]
        for key, value in names.items():
            if key not in keys:
                raise InputError(unknown("key", key, keys))
            if not (rows[key] == value).any():
                raise InputError(unknown(key, value, map(str, rows[key])))
            rows = rows[rows[key] == value]
        if len(rows) > 1:
            differing = [key for key in keys[1:] if rows[key].nunique() > 1]
            raise InputError(f"{len(rows)} experiments match. Also give: {some(differing)}.")
        return self.experiments[rows["experiment"].iloc[0]]

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each experiment, as in summary.csv."""
        owners = {run.name: entry for entry in self.entries for run in entry.runs}
        return pd.DataFrame([summary_row(owners[name], run) for name, run in self.experiments.items()])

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
        found += [tables.rank_table(self.ranks)] if len(self.ranks) else []
        found += [table for group in self.block_tables.values() for table in group.values()]
        return {table.name: table for table in found if table}

    @cached_property
    def blocks(self) -> dict[Block, list[Entry]]:
        """The entries of each dataset, task and scheme; optimistic schemes last."""
        return grouped(sorted(self.entries, key=lambda entry: entry.block.optimistic), lambda e: e.block)

    @cached_property
    def contests(self) -> list[Contest]:
        return contests(self.entries)

    @cached_property
    def block_tables(self) -> dict[Block, dict[str, Table]]:
        found = {}
        for block, entries in self.blocks.items():
            found[block] = {"grid": tables.grid_table(block, entries)}
            if tested := [c for c in self.contests if c.entries[0].block == block and c.comparisons]:
                found[block]["comparisons"] = tables.comparison_table(block, tested)
            if scored := [entry for entry in entries if entry.scored]:
                found[block]["classes"] = tables.class_table(block, scored)
        return found

    def __str__(self) -> str:
        """The macro-F1 table of each block, and how its best model stands against the next."""
        parts = []
        for block, entries in self.blocks.items():
            leads = [
                f"{contest.entries[0].transform}: {contest.comparisons[0]}"
                for contest in self.contests
                if contest.entries[0].block == block and contest.comparisons
            ]
            parts.append("\n".join([tables.macro_table(entries).text(), *map(one_line, leads)]))
        return "\n\n".join([*parts, "\n".join(map(one_line, self.tables["macro_f1"].notes))])


def state_of(stored: StoredExperiment) -> str:
    """A digest that changes when anything stored of an experiment does. It opens no file."""
    files = [stored.folder / "manifest.json", stored.folder / "error.txt"]
    files += [path for fold in stored.folds() for path in sorted(fold.folder.glob("*.*"))]
    facts = [
        (path.parts[-2:], path.stat().st_size, path.stat().st_mtime_ns) for path in files if path.exists()
    ]
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:24]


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
