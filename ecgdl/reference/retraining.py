"""Training stored rows again from their configs: to check one, or to make all anew."""

import sys
import tempfile
from collections.abc import Collection, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgdl._support import checks
from ecgdl.errors import EcgdlError, InputError, some
from ecgdl.reference.config import config_text
from ecgdl.reference.making import row_of
from ecgdl.reference.planning import data_overrides, experiment_of
from ecgdl.reference.reading import matching, stored_offers, the_one_matching
from ecgdl.reference.row import StoredRow, open_row
from ecgdl.reference.sources import Reference
from ecgdl.reference.storing import delete_row, write_row
from ecgdl.runs.content import PARTS, content_hashes
from ecgdl.runs.executors import choose_executor
from ecgdl.runs.fold_scores import SplitScores, read_scores
from ecgdl.runs.registering import register
from ecgdl.runs.storage import RunFolder, StoredExperiment
from ecgdl.runs.study_plans import plan_all
from ecgdl.runs.train import train_missing_folds

WORK = Path("results") / "rebuild"
TOLERANCE = 0.05


@dataclass(frozen=True, eq=False)
class Check:
    """A stored row beside the same experiment, trained again. `str()` gives a table and the verdict.

    Attributes:
        name: The row's name.
        folds: A line for each fold that was trained: its `stored_` and its new `macro_f1` and `macro_auc`, and
            whether all its test scores are `identical`.
        differences: What differs between the two machines and their software. With none, the scores must be identical.
        tolerance: How far the mean macro F1 of those folds may otherwise be from the stored one.
    """

    name: str
    folds: pd.DataFrame
    differences: list[str]
    tolerance: float

    @property
    def identical(self) -> bool:
        """Whether every test score of every class is the stored one."""
        return bool(self.folds["identical"].all())

    @property
    def gap(self) -> float:
        """The new mean macro F1 of the trained folds, less the stored one."""
        return float((self.folds["macro_f1"] - self.folds["stored_macro_f1"]).mean())

    @property
    def agrees(self) -> bool:
        """Whether the row was reproduced as nearly as can be expected."""
        return self.identical or (bool(self.differences) and abs(self.gap) <= self.tolerance)

    @property
    def verdict(self) -> str:
        """The outcome, with the agreement that was to be expected."""
        if self.identical:
            return "Identical: every test score of every class is the stored one."
        gap = f"mean macro F1 differs by {self.gap:+.4f}"
        if not self.differences:
            return (
                f"Not reproduced: {gap}. The processor, the libraries and the settings are the row's, so the scores "
                "should be identical. The code has probably changed since the row was stored."
            )
        finding = "Close" if self.agrees else "Not reproduced"
        side = "within" if self.agrees else "beyond"
        return (
            f"{finding}: {gap}, which is {side} the tolerance of {self.tolerance:g}. Identical scores were not to be "
            f"expected, since these differ: {some(self.differences)}. Training magnifies rounding, so a network can "
            "then differ as much as with another seed, and a single fold more than the mean of all."
        )

    def __str__(self) -> str:
        return f"{self.name}\n{self.folds.reset_index().to_string(index=False, float_format='%.4f')}\n{self.verdict}"


def check(
    name: str,
    reference: Reference = True,
    *,
    folds: Collection[int] = (),
    work: Path | str | None = None,
    tolerance: float = TOLERANCE,
    overrides: Iterable[str] = (),
    jobs: int | None = None,
) -> Check:
    """Train a stored row again, and compare its test scores fold by fold.

    Args:
        name: The row's name, or enough words of it, such as "mitdb beats0.72s cnn".
        reference: True for the rows of ecgdl, or a folder of stored rows.
        folds: Train only these, counted from 0. By default all.
        work: Keep the new run under this folder, and go on from the folds that it holds. By default nothing is kept.
        tolerance: See `Check`.
        overrides: `KEY=VALUE` for what a row cannot hold, such as "model.name=nets.py:Small".
        jobs: How many folds run at once.
    """
    checks.number("tolerance", tolerance, 0, 1)
    row = open_row(the_one_matching(stored_offers(reference), name).folder)
    for index in folds:
        checks.whole_number(f"A fold of {row.name}", index, 0, row.manifest["folds"] - 1)
    wanted = sorted(set(folds)) or list(range(row.manifest["folds"]))
    with tempfile.TemporaryDirectory(prefix="ecgdl-check-") as scratch:
        trained = _trained(
            row, Path(scratch if work is None else work), list(overrides), jobs, wanted, same_content=True
        )
        new_scores = read_scores(trained).folds["test"]

    lines = []
    for index in wanted:
        old, new = row.scores.folds["test"][index], new_scores[index]
        line: dict[str, Any] = {"fold": index}
        for metric in ("macro_f1", "macro_auc"):
            line |= {f"stored_{metric}": old.overall[metric], metric: new.overall[metric]}
        lines.append({**line, "identical": _are_identical(old, new)})
    return Check(row.name, pd.DataFrame(lines).set_index("fold"), _differences(row, trained.manifest), tolerance)


def rebuild(
    out: Path | str,
    reference: Reference = True,
    *,
    only: str | None = None,
    work: Path | str = WORK,
    overrides: Iterable[str] = (),
    jobs: int | None = None,
) -> list[Path]:
    """Train every row again from its config, and write each new row as soon as it is done. Returns their folders.

    Run again, it trains only the folds that `work` lacks. One row's failure does not stop the others.

    Args:
        out: The folder of the new rows. If it is the folder of the old ones, each takes its old row's place.
        work: Each row is trained in a run folder under this one. Delete it to train everything once more.
        only: Rebuild just the rows that have these words in their names, such as "cinc2017".
    """
    out, overrides = Path(out).expanduser(), list(overrides)
    offers = stored_offers(reference)
    if only is not None:
        offers = matching(offers, only)
    if not offers:
        raise InputError("ecgdl has no stored baseline yet, so there is nothing to rebuild.")
    written, failures = [], []
    for number, offer in enumerate(offers, start=1):
        print(f"Row {number} of {len(offers)}: {offer.manifest['experiment']}", file=sys.stderr, flush=True)
        try:
            row = open_row(offer.folder)
            trained = _trained(row, Path(work), overrides, jobs)
        except EcgdlError as error:
            failures.append(f"\n  {error}")
            continue
        is_in_place = out.resolve() in offer.folder.resolve().parents
        new_row = row_of(trained, trained.manifest["hashes"], with_ranks=row.ranks is not None)
        written.append(write_row(new_row, offer.folder.parent if is_in_place else out))
        if is_in_place and written[-1] != offer.folder:
            delete_row(offer.folder)
    if failures:
        raise EcgdlError(f"{len(failures)} of {len(offers)} rows were not rebuilt:{''.join(failures)}")
    return written


def _trained(
    row: StoredRow,
    work: Path,
    overrides: list[str],
    jobs: int | None,
    folds: Collection[int] | None = None,
    same_content: bool = False,
) -> StoredExperiment:
    """The row's experiment, with the folds that are asked for.

    Args:
        same_content: Refuse to train on other data, items or folds than the row had.
    """
    try:
        # Written anew, since the row's own config lacks the settings that were added after it was stored.
        experiment = experiment_of(config_text(row.manifest), [*data_overrides(row.manifest), *overrides])
        (plan,) = plan_all([experiment])
    except InputError as error:
        raise InputError(
            f"{row.name} cannot be trained again: {error} A row names no file of the machine that made it. "
            "Give such a file with --set, as in --set model.name=nets.py:Small or --set dataset.path=DIR."
        ) from error
    if same_content and (parts := [part for part in PARTS if content_hashes(plan)[part] != row.hashes[part]]):
        raise InputError(
            f"{row.name} cannot be checked, since its {parts[0]} differ from those at hand. "
            "Use the same release of the database, with all its records."
        )
    # Without the hash, so that a rebuilt row finds its folds again.
    folder = RunFolder(work.expanduser() / plan.name.rpartition("_")[0])
    with closing(choose_executor(jobs)) as executor, folder.writing():
        (stored,) = register([plan], folder, row.name, executor)
        for cause in train_missing_folds([plan], [stored], executor, lambda: None, only=folds).values():
            raise EcgdlError(f"{row.name} failed: {cause} With a work folder, its error.txt has the details.")
    return stored


def _are_identical(old: SplitScores, new: SplitScores) -> bool:
    """Equal, but for the last bits that another library's sums may have."""
    pairs = [(old.by_class[metric], new.by_class[metric]) for metric in old.by_class]
    return all(np.allclose(one, other, rtol=0, atol=1e-12, equal_nan=True) for one, other in pairs)


def _differences(row: StoredRow, new: Mapping[str, Any]) -> list[str]:
    """What may change the rounding, or the result itself, between a row and a new manifest."""
    old = row.manifest
    found = []
    for key in ("processor", "system", "cores"):
        if old["hardware"].get(key) != new["hardware"].get(key):
            found.append(f"the {key}")
    for library, version in old["versions"].items():
        if new["versions"].get(library) != version:
            found.append(f"the version of {library}")
    if old["engine"] != new["engine"]:
        found.append("the engine")
    if (new["engine"] or {}).get("device") == "gpu":
        found.append("the order in which a GPU adds")
    if old["experiment"] != new["experiment"]:
        found.append("the experiment's hash")
    return found
