"""Which figures a study has, decided without drawing any."""

import importlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from ecgdl.report.comparisons import asked, contests
from ecgdl.report.entries import Entry, grouped
from ecgdl.report.external import elsewhere
from ecgdl.report.formats import slug, worded
from ecgdl.report.stress import stressed
from ecgdl.report.subgroups import subgroups_by_entry

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# An entry's own figures take a few seconds, so a large study gets them for its best entries only.
DETAILED_ENTRIES = 6
OVERVIEWS = {
    "models": "The models side by side on each segmentation.",
    "segmentations": "The segmentations side by side for each model. Each has its own test items.",
    "differences": "Paired differences between models on the same test items. p is after Holm's correction.",
    "roc": "ROC curves of the best models, averaged over folds and seeds, for the commonest classes.",
    "external": "Each fold's model on the external sets, in the classes that each set has.",
    "subgroups": "{metric} in each group of test patients, on the classes that the groups share.",
    "time": "{metric} against the median time to train one fold. Times depend on the machine and its load.",
    "size": "{metric} against the number of parameters. Stored baselines ran elsewhere, so times would mislead.",
    "patients_needed": "{metric} against the number of training patients. The test patients stay the same.",
    "stress": "{metric} against the level of recorded noise in the test records. All models get the same noise.",
}
DETAILS = {
    "confusion": "Test predictions of all folds, shaded by their share of the row.",
    "learning": "Loss by epoch, with a line for each fold.",
    "curves": "Each class against the rest, averaged over the folds. AP is average precision.",
    "calibration": "How often a class occurs among the items that got each probability. The diagonal is ideal.",
    "patients": "How the errors are spread over the test patients.",
    "mistakes": "The wrong answers that the model was surest of, taking the true classes in turn.",
    "importances": "The features that the model leans on most.",
    "folds": "The classes in each test fold. Every model gets these folds.",
}
# The module that has each kind's function, unless that is `overview` or `detail`.
_HOMES = dict.fromkeys(("differences", "roc", "subgroups"), "contrasts")
_HOMES["mistakes"] = "mistakes"
_HOMES |= dict.fromkeys(("external", "calibration"), "elsewhere")


@dataclass(frozen=True, eq=False)
class Plot:
    """A figure that can be drawn: a key of `OVERVIEWS` with a block's entries, or of `DETAILS` with one."""

    kind: str
    entries: Sequence[Entry]

    @property
    def name(self) -> str:
        """The file's name, without a suffix."""
        first = self.entries[0]
        if self.kind in OVERVIEWS:
            return slug(self.kind, *first.block[:3])
        return slug(f"{self.kind}_{first.runs[0].name}")

    @property
    def caption(self) -> str:
        return worded((OVERVIEWS | DETAILS)[self.kind], self.entries).format(metric=self.entries[0].metric_title)

    def draw(self) -> "Figure":
        from ecgdl.report.figures.style import styled

        overview = self.kind in OVERVIEWS
        home = _HOMES.get(self.kind, "overview" if overview else "detail")
        module = importlib.import_module(f"{__package__}.{home}")
        with styled():
            return getattr(module, self.kind)(self.entries if overview else self.entries[0])


def shown_in(kind: str, entries: Sequence[Entry]) -> list[Entry]:
    """The entries that have what an overview shows."""
    scored = [entry for entry in entries if entry.scored]
    trained = [entry for entry in scored if not entry.trained_elsewhere]
    if kind == "time":
        # A stored row's time is that of another machine, or of another load.
        return [entry for entry in trained if not entry.row]
    if kind == "size":
        return [entry for entry in trained if entry.parameters]
    if kind == "patients_needed":
        return trained
    if kind == "differences":
        return scored if any(contest.comparisons for contest in asked(contests(scored))) else []
    if kind == "roc":
        return [entry for entry in scored if not entry.baseline and (not entry.row or entry.row.ranks)]
    if kind == "external":
        return [entry for entry in scored if elsewhere(entry)]
    if kind == "subgroups":
        return [entry for entry, groups in subgroups_by_entry(scored).items() if any(g.classes for g in groups)]
    return stressed(scored) if kind == "stress" else scored


def overview_plots(entries: Sequence[Entry]) -> list[Plot]:
    """The figures of one block, without those that would compare nothing."""
    shown = {kind: shown_in(kind, entries) for kind in OVERVIEWS}
    useful = {
        "models": bool(shown["models"]),
        "segmentations": len({entry.transform for entry in shown["segmentations"] if not entry.baseline}) > 1,
        "differences": bool(shown["differences"]),
        "roc": len(shown["roc"]) > 1,
        "external": bool(shown["external"]),
        "subgroups": bool(shown["subgroups"]),
        "time": sum(not entry.baseline for entry in shown["time"]) > 1,
        "size": len(shown["size"]) > 1 and any(entry.row for entry in shown["size"]),
        "patients_needed": len({entry.share for entry in shown["patients_needed"]}) > 1,
        "stress": bool(shown["stress"]),
    }
    return [Plot(kind, shown[kind]) for kind in OVERVIEWS if useful[kind]]


def detail_plots(entry: Entry) -> list[Plot]:
    """The figures of an entry's first seed that has a finished fold, without those it has no data for."""
    if not entry.scored:
        return []
    first = replace(entry, runs=(entry.scored[0],))
    if entry.row:  # it keeps counts, and no predictions
        return [Plot(kind, [first]) for kind in ("confusion", "patients")]
    folds = first.runs[0].stored.folds()
    absent = {
        "learning": not len(folds[0].history()),
        "calibration": not first.complete,
        "mistakes": not any(len(fold.mistakes()) for fold in folds),
        "importances": not first.fold_facts[0]["model"].get("importances"),
    }
    return [Plot(kind, [first]) for kind in DETAILS if not absent.get(kind)]


def detailed(entries: Sequence[Entry], everyone: bool = False) -> dict[Entry, list[Plot]]:
    """The entries that get figures of their own: each block's best in turn, optimistic schemes last."""
    scored = [entry for entry in entries if entry.scored and not entry.row]
    models = scored if everyone else [entry for entry in scored if not entry.baseline] or scored
    ranked = sorted(models, key=lambda entry: (not entry.sound, entry.rank_key))
    turns = {e: turn for block in grouped(ranked, lambda e: e.block).values() for turn, e in enumerate(block)}
    chosen = sorted(ranked, key=lambda entry: (turns[entry], entry.block.optimistic))
    plots, split_drawn = {}, set()
    for entry in chosen if everyone else chosen[:DETAILED_ENTRIES]:
        split = (entry.block, entry.transform, entry.seeds[0], entry.manifest["data"]["fingerprint"])
        plots[entry] = [plot for plot in detail_plots(entry) if plot.kind != "folds" or split not in split_drawn]
        split_drawn.add(split)
    return plots
