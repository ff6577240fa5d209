"""Tables that set models against each other: paired tests, and mean ranks."""

from collections.abc import Sequence
from dataclasses import asdict

import pandas as pd

from ecgdl.report.comparisons import ALL_PAIRS_UP_TO, Contest
from ecgdl.report.entries import Block
from ecgdl.report.formats import Cell, Table, interval, number, p_text, slug
from ecgdl.report.tables.parts import footnotes, table_of


def comparison_frame(contests: Sequence[Contest]) -> pd.DataFrame:
    """A row for each tested pair of models."""
    return pd.DataFrame(
        {
            **{axis: name for axis, name in contest.entries[0].names.items() if axis != "model"},
            "optimistic": contest.entries[0].block.optimistic,
            **asdict(test),
            "distinguishable": test.distinguishable,
            "sentence": str(test),
        }
        for contest in contests
        for test in contest.comparisons
    )


def comparison_table(block: Block, contests: Sequence[Contest]) -> Table:
    """A line for each tested pair of models in a block."""
    tests = [(contest, test) for contest in contests for test in contest.comparisons]
    columns: dict[str, Sequence[str | Cell]] = {
        "Segmentation": [contest.entries[0].transform for contest, _ in tests],
        "Ahead": [test.first for _, test in tests],
        "Behind": [test.second for _, test in tests],
        "Difference (95%)": [Cell(interval(test.difference, test.ci_low, test.ci_high)) for _, test in tests],
        "p": [Cell(p_text(test.p_value)) for _, test in tests],
        "p (Holm)": [Cell(p_text(test.p_holm)) for _, test in tests],
        "Verdict": [test.verdict for _, test in tests],
    }
    notes = [
        "Differences in pooled macro F1 on the same test items, with a bootstrap interval over patients.",
        "p is from a permutation test over patients; Holm's correction is for all pairs of models on one "
        "segmentation. Distinguishable: the corrected p is below 0.05 and the interval leaves out zero.",
    ]
    notes += dict.fromkeys(test.caveat for _, test in tests if test.caveat)
    if any(len(contest.entries) > ALL_PAIRS_UP_TO for contest in contests):
        notes.append(f"Among more than {ALL_PAIRS_UP_TO} models, only the leader's pairs are shown.")
    notes += footnotes([entry for contest in contests for entry in contest.entries], with_published=False)
    title = f"Paired comparisons: {block.title}"
    return table_of(slug("comparisons", *block[:3]), title, columns, comparison_frame(contests), notes)


def rank_table(ranks: pd.DataFrame) -> Table:
    """A line for each row of `Results.ranks`."""
    lowest = ranks.groupby("evaluation")["mean_rank"].transform("min")
    columns: dict[str, Sequence[str | Cell]] = {
        "Evaluation": [row.evaluation + " (optimistic)" * row.optimistic for row in ranks.itertuples()],
        "Model": list(ranks["model"]),
        "Mean rank": [Cell(number(a, 2), a == b) for a, b in zip(ranks["mean_rank"], lowest, strict=True)],
        "Datasets": [Cell(str(value)) for value in ranks["datasets"]],
        "Settings": [Cell(str(value)) for value in ranks["settings"]],
    }
    notes = [
        "Rank 1 is the highest pooled macro F1 of a setting: a dataset, task and segmentation.",
        "Each dataset counts once. Only models that finished every setting, with no suspect score, are ranked.",
    ]
    return table_of("mean_ranks", "Mean ranks", columns, ranks, notes)
