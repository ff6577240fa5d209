"""Each model's score by sex, age band, source and the user's own groups, and whether those differ."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pandas as pd

from ecgdl.evaluation.auc import auc_evidence
from ecgdl.evaluation.evidence import Evidence, f1_evidence
from ecgdl.evaluation.luck import SAME_PATIENTS
from ecgdl.evaluation.metrics import FN, TP, Tally
from ecgdl.evaluation.statistics import ALPHA, Estimate, holm
from ecgdl.evaluation.subgroups import LEAST_CARRIERS, GroupScore, shared_classes
from ecgdl.reference.row import StoredRow
from ecgdl.report.entries import Entry, grouped
from ecgdl.report.external import elsewhere
from ecgdl.report.f1_variants import answers_per_item, counts_under
from ecgdl.report.formats import interval, listed, number, p_phrase, worded
from ecgdl.report.scores import NO_ESTIMATE, Scores
from ecgdl.runs.cohort import GROUP, OWN, read_cohort
from ecgdl.runs.fold_scores import ExternalExperiment, read_ranks

# A group is named by its grouping and its value, such as ("sex", "F").
Key = tuple[str, str]

UNKNOWN = "unknown"
_MOST_GROUPS = 12
_THE_REST = "all others"


@dataclass(frozen=True)
class Subgroup:
    """One model in one group of its test items.

    Attributes:
        grouping: "sex", "age", "source", or a column of the user's.
        classes: Those that its score is the mean of.
        lacking: Those that the grouping's other scores have besides. Its score cannot then be set beside theirs.
        reference: The grouping's largest group that has a score.
        difference: Its score less the reference's on the same classes.
        p_holm: The p-value of that, corrected for all the groups of this model.
        tested_on: The external set that it is a group of, or nothing for the test folds.
    """

    grouping: str
    group: str
    patients: int
    items: int
    reference: str
    classes: tuple[str, ...] = ()
    lacking: tuple[str, ...] = ()
    score: Estimate = NO_ESTIMATE
    difference: Estimate = NO_ESTIMATE
    p_value: float = math.nan
    p_holm: float = math.nan
    tested_on: str = ""

    @property
    def differs(self) -> bool:
        return self.p_holm < ALPHA


@dataclass(frozen=True, eq=False)
class _Part:
    """What one run did on one group. `carriers` is (classes,) the patients that each class's score rests on."""

    evidence: Evidence
    items: int
    carriers: np.ndarray


def subgroups_by_entry(entries: Sequence[Entry], external: bool = False) -> dict[Entry, list[Subgroup]]:
    """Those of the finished entries that have any. Baselines are shown only by a run that has no other model.

    Args:
        external: The groups of the external sets, in place of those of the test folds.
    """
    has_model = any(not entry.baseline and not entry.row for entry in entries)
    found = {}
    for entry in entries:
        if entry.complete and entry.scored and entry.testable and not (entry.baseline and (has_model or entry.row)):
            found[entry] = _elsewhere(entry) if external else _subgroups(entry.runs, entry.metric, not entry.sound)
    return {entry: groups for entry, groups in found.items() if groups}


def differences(entries: Sequence[Entry]) -> Iterator[str]:
    """A sentence for each group on which a model of this run does better or worse."""
    own = [entry for entry in entries if not entry.row and not entry.baseline]
    for entry, groups in [*subgroups_by_entry(own).items(), *subgroups_by_entry(own, external=True).items()]:
        for group in (group for group in groups if group.differs):
            gap = group.difference
            where = f"on {group.tested_on}, " if group.tested_on else ""
            yield (
                f"{entry.title}: {where}{entry.metric_name} is {'higher' if gap.value > 0 else 'lower'} for "
                f"{group.grouping} {group.group} ({number(group.score.value)}) than for {group.reference} "
                f"({number(group.score.value - gap.value)}). The difference is "
                f"{interval(gap.value, gap.low, gap.high)}, corrected {p_phrase(group.p_holm)}."
            )


def methods_sentence(entries: Sequence[Entry]) -> str:
    by_block = grouped(entries, lambda entry: entry.block).values()
    found = [group for block in by_block for groups in subgroups_by_entry(block).values() for group in groups]
    if not found:
        return ""
    method = (
        f", over the classes that at least {LEAST_CARRIERS} patients of each group had. Each group was compared with "
        "the largest by Newcombe's combination of their intervals, with Holm's correction over a model's groups."
    )
    return f"Scores were also computed by {listed([group.grouping for group in found])}{worded(method, entries)}"


def classes_under(metric: str, classes: Sequence[str]) -> list[str]:
    """Those that a metric is the mean of."""
    return [name for name in classes if counts_under(metric, np.ones((1, 1, 3)), [name]).size]


def in_order(groups: Sequence[str]) -> list[str]:
    """Bands and numbers by their size, then other names by the alphabet."""

    def place(group: str) -> tuple[bool, float, bool, str]:
        found = re.match(r"[<≥]?(-?\d+(?:\.\d+)?(?:e[+-]\d+)?)(?: to <|$)", group)
        return group in (UNKNOWN, _THE_REST), float(found[1]) if found else math.inf, group[:1] != "<", group.lower()

    return sorted(groups, key=place)


def groups_of_records(cohort: pd.DataFrame) -> pd.DataFrame:
    """A row for each record of a cohort, and a column for each grouping that is known for any."""
    columns = {}
    for column in cohort.columns[cohort.columns.str.startswith(GROUP)]:
        groups = cohort[column].astype(object)
        commonest = groups.value_counts().index
        if len(commonest) > _MOST_GROUPS:
            groups = groups.mask(groups.isin(commonest[_MOST_GROUPS - 1 :]), _THE_REST)
        if len(commonest):
            columns[column.removeprefix(GROUP)] = groups.where(groups.notna(), UNKNOWN).to_numpy()
    return pd.DataFrame(columns, index=pd.Index(cohort["record"]))


def _elsewhere(entry: Entry) -> list[Subgroup]:
    """A set that is too small to compare any two groups is left out."""
    found = []
    for each in elsewhere(entry):
        groups = _subgroups(each.runs, each.entry.metric, not entry.sound)
        if any(not math.isnan(group.difference.value) for group in groups):
            found += [replace(group, tested_on=each.name) for group in groups]
    return found


# A study's tables are written again after each fold; its finished entries need no second look.
@lru_cache(maxsize=1024)
def _subgroups(runs: tuple[Scores, ...], metric: str, is_suspect: bool) -> list[Subgroup]:
    by_run = [_parts(run, metric) for run in runs]
    # Seeds may have other test sets.
    in_all = [key for key in by_run[0] if all(key in parts for parts in by_run)]
    found: list[Subgroup] = []
    for grouping, keys in grouped(in_all, lambda key: key[0]).items():
        by_group = {key[1]: [parts[key] for parts in by_run] for key in keys}
        if len(by_group.keys() - {UNKNOWN}) > 1:
            found += _compared(grouping, by_group, np.array(classes_under(metric, runs[0].classes)))
    if is_suspect:
        return [replace(group, p_value=math.nan) for group in found]
    tested = [index for index, group in enumerate(found) if not math.isnan(group.p_value)]
    for index, p_holm in zip(tested, holm([found[i].p_value for i in tested]) if tested else (), strict=True):
        found[index] = replace(found[index], p_holm=float(p_holm))
    return found


def _compared(grouping: str, by_group: Mapping[str, Sequence[_Part]], names: np.ndarray) -> Iterator[Subgroup]:
    """The groups of one grouping, from each one's part of every run."""
    patients = {group: len(parts[0].evidence.patients) for group, parts in by_group.items()}
    known = [group for group in in_order(list(by_group)) if group != UNKNOWN]
    enough = {group: np.min([part.carriers for part in by_group[group]], axis=0) >= LEAST_CARRIERS for group in known}
    largest_first = sorted(known, key=lambda group: (not enough[group].any(), -patients[group]))
    shared = shared_classes(np.array([enough[g] for g in largest_first]), [patients[g] for g in largest_first])
    reference = largest_first[0]

    @lru_cache
    def score(group: str, classes: tuple[bool, ...]) -> GroupScore:
        return GroupScore.of([part.evidence for part in by_group[group]], np.array(classes))

    for group in in_order(list(by_group)):
        line = Subgroup(grouping, group, patients[group], by_group[group][0].items, reference)
        classes = shared & enough.get(group, False)
        if classes.any():
            own = score(group, tuple(classes))
            scored, lacking = tuple(names[classes].tolist()), tuple(names[shared & ~classes].tolist())
            line = replace(line, classes=scored, lacking=lacking, score=own.estimate)
            if group != reference:
                difference, p_value = own.against(score(reference, tuple(classes)))
                line = replace(line, difference=difference, p_value=p_value)
        yield line


def _parts(run: Scores, metric: str) -> dict[Key, _Part]:
    """One run's evidence on each group that has a test item."""
    if isinstance(run.stored, StoredRow):
        tallies, items = _of_row(run.stored)
        ranks = run.stored.ranks if metric == "macro_auc" else None
    else:
        tallies, items = _of_predictions(run)
        ranks = read_ranks(run.stored.manifest, run.stored.folds()) if tallies and metric == "macro_auc" else None
    parts, repeats = {}, answers_per_item(run)
    for key, by_fold in tallies.items():
        tally = Tally.merged(by_fold)
        if ranks:
            evidence = auc_evidence(ranks.of_items(items[key]))
            carriers = (evidence.by_patient.sum(axis=2) > 0).sum(axis=0)
        else:
            counts = counts_under(metric, tally.counts / repeats, run.classes)
            of_folds = [counts_under(metric, part.counts, run.classes).sum(axis=0) for part in by_fold]
            evidence = f1_evidence(tally.patients, counts, np.array(of_folds))
            carriers = (counts[..., TP] + counts[..., FN] > 0).sum(axis=0)
        dealing = SAME_PATIENTS if _set_of(run) != OWN else tuple(tuple(part.patients) for part in by_fold)
        constant = run.stored.manifest["names"]["model"] == "majority"
        size = int(tally.items.sum()) // repeats
        parts[key] = _Part(replace(evidence, dealing=dealing, constant=constant), size, carriers)
    return parts


def _set_of(run: Scores) -> str:
    return run.stored.dataset if isinstance(run.stored, ExternalExperiment) else OWN


def _of_predictions(run: Scores) -> tuple[dict[Key, list[Tally]], dict[Key, np.ndarray]]:
    """For each group, its counts in each fold that tests it, and a mask of its items among those of all folds."""
    cohort = read_cohort(run.stored)
    if cohort is None:
        return {}, {}
    in_set = cohort["dataset"] == _set_of(run)
    groups = groups_of_records(cohort[in_set & (cohort["left_out"] == "")])
    keys = [(grouping, group) for grouping in groups for group in groups[grouping].unique()]
    tallies: dict[Key, list[Tally]] = {key: [] for key in keys}
    masks: dict[Key, list[np.ndarray]] = {key: [] for key in keys}
    for fold in run.stored.folds() if keys else []:
        rows = fold.predictions("test")[["record", "patient", "label", "predicted"]]
        codes, records = rows["record"].factorize()
        of_records = groups.reindex(np.asarray(records, dtype=object)).fillna(UNKNOWN)
        for key in keys:
            masks[key].append(mask := (of_records[key[0]] == key[1]).to_numpy()[codes])
            if mask.any():
                tallies[key].append(Tally.of(rows[mask], run.classes, run.stored.manifest["multi_label"]))
    tested = [key for key in keys if tallies[key]]
    return {key: tallies[key] for key in tested}, {key: np.concatenate(masks[key]) for key in tested}


def _of_row(row: StoredRow) -> tuple[dict[Key, list[Tally]], dict[Key, np.ndarray]]:
    """The same by source, which is all that a stored row can tell: `combined` names a patient "source/name"."""
    if row.manifest["settings"]["dataset"].get("name") != "combined" or row.manifest["optimistic"]:
        return {}, {}
    whole = row.scores.pooled["test"].tally
    sources = np.char.partition(whole.patients, "/")[:, 0]
    in_folds = [np.isin(whole.patients, fold.split()["test"]) for fold in row.folds()]
    tallies, items = {}, {}
    for source in np.unique(sources).tolist():
        masks = [mask for in_fold in in_folds if (mask := in_fold & (sources == source)).any()]
        parts = [(whole.patients[m], whole.counts[m], whole.items[m], whole.correct[m]) for m in masks]
        tallies["source", source] = [Tally(*part, confusion=None) for part in parts]
        if row.ranks:
            items["source", source] = np.char.startswith(row.ranks.patients, f"{source}/")[row.ranks.patient]
    return tallies, items
