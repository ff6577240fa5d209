"""The table of who is in the data: each split and external set, and what was left out."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import pandas as pd

from ecgdl.report.description import TableBlock
from ecgdl.report.entries import Entry, grouped
from ecgdl.report.formats import NOTHING, Cell, Table, interval, listed, slug, worded
from ecgdl.report.scores import Scores
from ecgdl.report.subgroups import UNKNOWN, groups_of_records, in_order
from ecgdl.report.tables.parts import table_of
from ecgdl.runs.cohort import COUNT, OWN, read_cohort
from ecgdl.runs.fold_scores import external_sets

_UNUSED = "in no split"


class _Fact(NamedTuple):
    """One cell: its row's two names, its text, and its numbers for the CSV file."""

    kind: str
    name: str
    text: str
    value: float
    share: float | None = None
    quartiles: tuple[float | None, float | None] = (None, None)


def cohort_table(block: TableBlock, entries: Sequence[Entry]) -> Table | None:
    """A column for each split and external set; None until an experiment that stores its cohort is finished."""
    finished = [entry for entry in entries if entry.complete and not entry.row]
    for entry in sorted(finished, key=lambda entry: (-entry.share, -len(entry.manifest.get("external", ())))):
        if (cohort := read_cohort(entry.runs[0].stored)) is not None:
            break
    else:
        return None
    used = cohort[cohort["left_out"] == ""]
    # One list of groups for all sets, which their records' names need not tell apart.
    groups = groups_of_records(used).set_axis(used.index)
    if "source" in groups and (groups.loc[used["dataset"] == OWN, "source"] == UNKNOWN).all():
        groups = groups.drop(columns="source")  # each external set is one source, which its name says
    sets = _splits(entry, cohort[cohort["dataset"] == OWN])
    sets |= {name: part for name, part in cohort.groupby("dataset", sort=False) if name != OWN}
    facts = {name: {fact[:2]: fact for fact in _facts(entry, part, groups)} for name, part in sets.items()}

    found = dict.fromkeys(row for of_set in facts.values() for row in of_set)
    rows = [row for of_kind in grouped(found, lambda row: row[0]).values() for row in of_kind]
    # A row is dropped that only the unknown values of another set gave.
    rows = [row for row in rows if row[1] != UNKNOWN or any(of[row].value for of in facts.values() if row in of)]
    columns: dict[str, Sequence[str | Cell]] = {
        "Characteristic": [kind for kind, _ in rows],
        "Group": [name for _, name in rows],
    }
    for name, of_set in facts.items():
        columns[name] = [Cell(of_set[row].text if row in of_set else NOTHING) for row in rows]
    frame = pd.DataFrame(
        [(name, f.kind, f.name, f.value, f.share, *f.quartiles) for name in facts for f in facts[name].values()],
        columns=["set", "kind", "name", "value", "share", "quartile_low", "quartile_high"],
    )
    return table_of(slug("cohort", *block[:3]), f"Cohort: {block.title}", columns, frame, _notes(entry, finished))


def _splits(entry: Entry, own: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The whole dataset, and its parts if no record moves from one to another between folds."""
    folds = entry.runs[0].stored.folds()
    tested = own["record"].isin(_tested_records(entry.runs[0]))
    is_used, splits = own["left_out"] == "", [fold.split() for fold in folds]
    trained, validated = (
        is_used & ~tested & own["patient"].isin({patient for split in splits for patient in split[part]})
        for part in ("train", "val")
    )
    is_idle = is_used & ~(trained | validated | tested)
    own = own.assign(left_out=own["left_out"].mask(is_idle, _UNUSED))
    if len(folds) == 1:
        parts = {"Training": trained, "Validation": validated & ~trained, "Test": tested}
    else:
        parts = {"Never tested": trained | validated, "Tested": tested}
    parts = {name: mask for name, mask in parts.items() if mask.any()}
    # An optimistic scheme divides the items of a record.
    is_divided = len(parts) > 1 and not (entry.block.optimistic and entry.manifest["unit"] != "recording")
    return {"All": own, **({name: own[mask] for name, mask in parts.items()} if is_divided else {})}


@lru_cache(maxsize=64)  # a study's tables are written again after each fold
def _tested_records(run: Scores) -> set[str]:
    return {record for fold in run.stored.folds() for record in fold.predictions("test")["record"].unique()}


def _facts(entry: Entry, part: pd.DataFrame, groups: pd.DataFrame) -> Iterator[_Fact]:
    used, unit = part[part["left_out"] == ""], entry.manifest["unit"]
    items = int(used["items"].sum())
    sizes = {"Patients": used["patient"].nunique()} if entry.patients_known else {}
    sizes["Records"] = len(used)
    if unit != "recording":
        sizes[f"{unit.capitalize()}s"] = items
    for name, size in sizes.items():
        yield _Fact(name, "", f"{size:,}", size)
    for grouping, of_records in groups.items():
        if grouping == "age":
            low, median, high = used["age"].quantile([0.25, 0.5, 0.75])
            text = interval(median, low, high, digits=0)
            yield _Fact("Age", "median", text, median, quartiles=(low, high))
        counts = of_records[used.index].value_counts()
        for group in in_order(of_records.unique().tolist()) if set(counts.index) != {UNKNOWN} else []:
            yield _counted(grouping[:1].upper() + grouping[1:], group, counts.get(group, 0), len(used))
    for name in entry.manifest["classes"]:
        yield _counted("Class", name, used[COUNT + name].sum(), items)
    for reason, records in part.loc[part["left_out"] != "", "left_out"].value_counts(sort=False).items():
        yield _Fact("Left out", reason, f"{records:,}", records)


def _counted(kind: str, name: str, amount: float, among: int) -> _Fact:
    share = amount / max(among, 1)
    return _Fact(kind, name, f"{amount:,.0f} ({share:.1%})" if amount else "0", amount, share)


def _notes(entry: Entry, finished: Sequence[Entry]) -> list[str]:
    unit = entry.manifest["unit"]
    of_classes = "" if unit == "recording" else f" Classes count {unit}s."
    unnamed = [each["name"] for each in external_sets(entry.runs[0].stored).values() if not each["patients_known"]]
    notes = {
        f"Groups and what was left out count records.{of_classes} The median age has its quartiles in brackets.": True,
        worded("In cross-validation, the tested patients of one fold train the others.", [entry]): (
            entry.manifest["folds"] > 1 and not entry.block.optimistic
        ),
        f"The segmentation is {entry.arena}.": len({other.arena for other in finished}) > 1 or entry.share < 1,
        f"The split is that of seed {entry.seeds[0]}.": entry.manifest["folds"] == 1 and entry.seeds_vary_folds,
        f"Each record counts as a patient in {listed(unnamed)}.": unnamed and entry.patients_known,
        entry.shared_person or "": entry.shared_person,
        "Synthetic data, not real ECG.": entry.manifest["data"]["synthetic"],
    }
    return [note for note, holds in notes.items() if holds]
