"""Tables that set models against each other: paired tests, and mean ranks."""

from collections.abc import Sequence
from dataclasses import asdict, replace

import pandas as pd

from ecgdl.report.comparisons import ALL_PAIRS_UP_TO, MAJORITY_SHOWS_NOTHING, Comparison, Contest
from ecgdl.report.description import Block
from ecgdl.report.entries import Entry
from ecgdl.report.formats import Cell, Table, interval, number, p_text, slug
from ecgdl.report.people import worded
from ecgdl.report.seeds import what_seeds_vary
from ecgdl.report.stored import stored_note, stored_summary
from ecgdl.report.tables.parts import footnotes, share_column, table_of

_SEED_SD = (
    "Pooled seed SD: the standard deviation of the pooled score over seeds, for the model ahead and the one behind. "
    "The interval and p hold for these seeds only."
)


def comparison_frame(contests: Sequence[Contest]) -> pd.DataFrame:
    """A row for each tested pair of models."""
    return pd.DataFrame(
        {
            **{axis: name for axis, name in contest.entries[0].names.items() if axis != "model"},
            "optimistic": contest.entries[0].block.optimistic,
            **asdict(test),
            "distinguishable": test.distinguishable,
            "sentence": str(test),
            "seed_std": test.seed_std,
            "within_seed_spread": test.within_seed_spread,
            "train_share": contest.entries[0].share,
            **_stored_marks(contest, test),
        }
        for contest in contests
        for test in contest.comparisons
    )


def _stored_marks(contest: Contest, test: Comparison) -> dict[str, str]:
    """For each side that is a stored row, its version and budget. A CSV file has no footnote to give them."""
    if not any(entry.row for entry in contest.entries):
        return {}
    by_model = {entry.model: stored_summary(entry) for entry in contest.entries}
    return {"first_note": by_model[test.first], "second_note": by_model[test.second]}


def comparison_table(block: Block, contests: Sequence[Contest]) -> Table:
    """A line for each tested pair of models in a block."""
    tests = [(contest, test) for contest in contests for test in contest.comparisons]
    entries = [entry for contest in contests for entry in contest.entries]
    with_seeds = any(len(entry.runs) > 1 for entry in entries)
    seed_column = {"Pooled seed SD": [_seed_deviations(test) for _, test in tests]} if with_seeds else {}
    shares = share_column([contest.entries[0].share for contest, _ in tests])
    columns: dict[str, Sequence[str | Cell]] = {
        "Segmentation": [contest.entries[0].transform for contest, _ in tests],
        **shares,
        "Ahead": [_name(contest, test.first) for contest, test in tests],
        "Behind": [_name(contest, test.second) for contest, test in tests],
        "Difference (95%)": [Cell(interval(test.difference, test.ci_low, test.ci_high)) for _, test in tests],
        **seed_column,
        "p": [Cell(p_text(test.p_value)) for _, test in tests],
        "p (Holm)": [Cell(p_text(test.p_holm)) for _, test in tests],
        "Verdict": [_verdict(test) for _, test in tests],
    }
    people = worded("patients", entries)
    notes = [
        f"Differences in pooled {entries[0].metric_name} on the same test items, with a bootstrap interval over "
        f"{people}.",
        f"p is from a permutation test over {people}; Holm's correction is for all pairs of models on one "
        f"segmentation{' and share' if shares else ''}.",
        "Distinguishable: the corrected p is below 0.05 and the interval leaves out zero.",
    ]
    if with_seeds:
        notes += [_SEED_SD, what_seeds_vary(entries)]
    if any(MAJORITY_SHOWS_NOTHING in test.caveat for _, test in tests):
        notes.append(MAJORITY_SHOWS_NOTHING)
    if any(len(contest.entries) > ALL_PAIRS_UP_TO for contest in contests):
        notes += _pairs_left_out(entries)
    notes += footnotes(entries, with_published=False)
    title = f"Paired comparisons: {block.title}"
    return table_of(slug("comparisons", *block[:3]), title, columns, comparison_frame(contests), notes)


def against_stored_table(block: Block, contests: Sequence[Contest]) -> Table | None:
    """A line for each model of this run and each stored baseline; None if there is no such pair."""
    seen_from_own = [replace(contest, comparisons=contest.against_stored()) for contest in contests]
    tests = [(contest, test) for contest in seen_from_own for test in contest.comparisons]
    if not tests:
        return None
    entries = [entry for contest in contests for entry in contest.entries]
    columns: dict[str, Sequence[str | Cell]] = {
        "Segmentation": [contest.entries[0].transform for contest, _ in tests],
        **share_column([contest.entries[0].share for contest, _ in tests]),
        "Model": [_name(contest, test.first) for contest, test in tests],
        "Baseline": [_name(contest, test.second) for contest, test in tests],
        "Difference (95%)": [Cell(interval(test.difference, test.ci_low, test.ci_high)) for _, test in tests],
        "p": [Cell(p_text(test.p_value)) for _, test in tests],
        "p (Holm)": [Cell(p_text(test.p_holm)) for _, test in tests],
        "Verdict": [_verdict(test, with_side=True) for _, test in tests],
    }
    people = worded("patients", entries)
    notes = [
        f"The model's pooled {entries[0].metric_name} less the baseline's, on the same test items, with a bootstrap "
        f"interval over {people}.",
        f"p is from a permutation test over {people}; Holm's correction is for all pairs of models, stored or not.",
        "Ahead or behind: the corrected p is below 0.05 and the interval leaves out zero.",
    ]
    if any(MAJORITY_SHOWS_NOTHING in test.caveat for _, test in tests):
        notes.append(MAJORITY_SHOWS_NOTHING)
    notes += footnotes(entries, with_published=False)
    title = f"Against the stored baselines: {block.title}"
    return table_of(slug("against_stored", *block[:3]), title, columns, comparison_frame(seen_from_own), notes)


def _pairs_left_out(entries: Sequence[Entry]) -> list[str]:
    if all(entry.row for entry in entries):
        return []
    with_stored = ", and those of a model of this run with a stored one" if any(e.row for e in entries) else ""
    return [f"Among more than {ALL_PAIRS_UP_TO} models, only the leader's pairs are shown{with_stored}."]


def _name(contest: Contest, model: str) -> str:
    elsewhere = any(entry.trained_elsewhere for entry in contest.entries if entry.model == model)
    return f"{model} (trained elsewhere)" if elsewhere else model


def _seed_deviations(test: Comparison) -> Cell:
    return Cell(f"{number(test.first_seed_std)} / {number(test.second_seed_std)}")


def _verdict(test: Comparison, with_side: bool = False) -> str:
    verdict = test.verdict
    if with_side and test.distinguishable:
        verdict = "ahead" if test.difference > 0 else "behind"
    return f"{verdict}; within seed SD" if test.within_seed_spread and not test.suspect else verdict


def rank_table(ranks: pd.DataFrame, entries: Sequence[Entry]) -> Table:
    """A line for each row of `Results.ranks`."""
    lowest = ranks.groupby(["evaluation", "train_share"])["mean_rank"].transform("min")
    columns: dict[str, Sequence[str | Cell]] = {
        "Evaluation": [row.evaluation + " (optimistic)" * row.optimistic for row in ranks.itertuples()],
        **share_column(list(ranks["train_share"])),
        "Model": list(ranks["model"]),
        "Mean rank": [Cell(number(a, 2), a == b) for a, b in zip(ranks["mean_rank"], lowest, strict=True)],
        "Datasets": [Cell(str(value)) for value in ranks["datasets"]],
        "Settings": [Cell(str(value)) for value in ranks["settings"]],
    }
    notes = [
        f"Rank 1 is the highest pooled {entries[0].metric_name} of a setting: a dataset, task and segmentation.",
        "Each dataset counts once. Only models that finished every setting, with no suspect score, are ranked.",
    ]
    if any(entry.row for entry in entries):
        notes.append(stored_note(entries))
    return table_of("mean_ranks", "Mean ranks", columns, ranks, notes)
