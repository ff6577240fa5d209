"""Tables that set models against each other: paired tests, and mean ranks."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace

import pandas as pd

from ecgdl.report.comparisons import ALL_PAIRS_UP_TO, MAJORITY_SHOWS_NOTHING, Comparison, Contest
from ecgdl.report.description import TableBlock
from ecgdl.report.entries import Entry, what_seeds_vary
from ecgdl.report.formats import Advice, Cell, Table, interval, number, p_text, slug, worded
from ecgdl.report.stored import stored_note, stored_summary
from ecgdl.report.tables.parts import footnotes, share_column, table_of

_SEED_SD = "Seed SD: the standard deviation of the score over seeds, for the model ahead and the one behind."
_COULD_FIND = "Could find: the smallest true difference that such a study finds 80% of the time, after the correction."
_AS_FITTED = Advice(
    "Comparing the methods takes several seeds of each.",
    fact="As fitted: a model had one seed on one split, so the verdict is on that fit.",
)
# They come last in a CSV file, so that its other columns keep their places.
_LAST_COLUMNS = ["detectable", "as_fitted"]


def comparison_frame(contests: Sequence[Contest]) -> pd.DataFrame:
    """A row for each tested pair of models."""
    frame = pd.DataFrame(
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
    return frame[sorted(frame.columns, key=lambda column: column in _LAST_COLUMNS)]


def _stored_marks(contest: Contest, test: Comparison) -> dict[str, str]:
    """For each side that is a stored row, its version and budget. A CSV file has no footnote to give them."""
    if not any(entry.row for entry in contest.entries):
        return {}
    by_model = {entry.model: stored_summary(entry) for entry in contest.entries}
    return {"first_note": by_model[test.first], "second_note": by_model[test.second]}


def comparison_table(block: TableBlock, contests: Sequence[Contest]) -> Table:
    """A line for each tested pair of models in a block."""
    tests = [(contest, test) for contest in contests for test in contest.comparisons]
    entries = [entry for contest in contests for entry in contest.entries]
    with_seeds = any(len(entry.runs) > 1 for entry in entries)
    seed_column = {"Seed SD": [_seed_deviations(test) for _, test in tests]} if with_seeds else {}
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
        "Verdict": [test.verdict for _, test in tests],
        **_could_find_column(tests),
    }
    where = f"on one segmentation{' and share' if shares else ''}"
    notes = [
        f"Differences in {entries[0].metric_name} on the same test items.",
        *_test_notes(tests, entries, where),
    ]
    if with_seeds:
        notes += [_SEED_SD, what_seeds_vary(entries)]
    if any(len(contest.entries) > ALL_PAIRS_UP_TO for contest in contests):
        notes += _pairs_left_out(entries)
    notes += footnotes(entries, with_published=False)
    title = f"Paired comparisons: {block.title}"
    return table_of(slug("comparisons", *block[:3]), title, columns, comparison_frame(contests), notes)


def against_stored_table(block: TableBlock, contests: Sequence[Contest]) -> Table | None:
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
        "Verdict": [_verdict_with_side(test) for _, test in tests],
        **_could_find_column(tests),
    }
    notes = [
        f"Difference: the model's {entries[0].metric_name} minus the baseline's, on the same test items.",
        *_test_notes(tests, entries, "on one segmentation"),
    ]
    notes += footnotes(entries, with_published=False)
    title = f"Against the stored baselines: {block.title}"
    return table_of(slug("against_stored", *block[:3]), title, columns, comparison_frame(seen_from_own), notes)


def _could_find_column(tests: Sequence[tuple[Contest, Comparison]]) -> dict[str, Sequence[str | Cell]]:
    """What a study could have found, beside each "not distinguishable"; no column if there is none."""
    sizes = []
    for _, test in tests:
        size = "none" if math.isinf(test.detectable) else number(test.detectable)
        sizes.append("" if test.distinguishable or test.suspect else size)
    return {"Could find": [Cell(size) for size in sizes]} if any(sizes) else {}


def _test_notes(tests: Sequence[tuple[Contest, Comparison]], entries: Sequence[Entry], where: str) -> list[str]:
    """The footnotes on how some pairs were tested."""
    luck = "" if all(test.as_fitted for _, test in tests) else " and of training"
    is_mixed = len({entry.row is None for entry in entries}) > 1
    pairs = "the pairs that have a model of this run" if is_mixed else "all pairs of models"
    notes = {
        worded(f"The interval and p count the luck of the test patients{luck}.", entries): True,
        f"The verdict is whether p (Holm) is below 0.05. That corrects for {pairs} {where}.": True,
        _COULD_FIND: _could_find_column(tests),
        _AS_FITTED: any(test.as_fitted and test.distinguishable for _, test in tests),
        MAJORITY_SHOWS_NOTHING: any(MAJORITY_SHOWS_NOTHING in test.caveat for _, test in tests),
    }
    return [note for note, holds in notes.items() if holds]


def _pairs_left_out(entries: Sequence[Entry]) -> list[str]:
    if sum(not entry.row for entry in entries) <= 2:
        return []
    with_stored = ", and those of a model of this run with a stored one" if any(e.row for e in entries) else ""
    return [f"Among more than {ALL_PAIRS_UP_TO} models, only the leader's pairs are shown{with_stored}."]


def _name(contest: Contest, model: str) -> str:
    elsewhere = any(entry.trained_elsewhere for entry in contest.entries if entry.model == model)
    return f"{model} (trained elsewhere)" if elsewhere else model


def _seed_deviations(test: Comparison) -> Cell:
    return Cell(f"{number(test.first_seed_std)} / {number(test.second_seed_std)}")


def _verdict_with_side(test: Comparison) -> str:
    if not test.distinguishable:
        return test.verdict
    return test.verdict.replace("distinguishable", "ahead" if test.difference > 0 else "behind")


def rank_table(ranks: pd.DataFrame, entries: Sequence[Entry]) -> Table:
    """A line for each row of `Results.ranks`."""
    lowest = ranks.groupby(["evaluation", "train_share"])["mean_rank"].transform("min")
    columns: dict[str, Sequence[str | Cell]] = {
        "Evaluation": [row.evaluation + (" (optimistic)" if row.optimistic else "") for row in ranks.itertuples()],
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
