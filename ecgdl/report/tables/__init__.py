"""The tables of a study.

To add one, write a function in a file of this package, as `shares.py` does, and name it in `block_tables` and in
`headings`. It is then written to tables/ in every format, and shown in report.html. The few tables that span all
blocks are listed in `Results.tables`.
"""

from collections.abc import Sequence

from ecgdl.report.comparisons import Contest
from ecgdl.report.description import TableBlock
from ecgdl.report.entries import Entry
from ecgdl.report.formats import Table
from ecgdl.report.tables.calibration import calibration_table
from ecgdl.report.tables.capped import capped_tables
from ecgdl.report.tables.cohort import cohort_table
from ecgdl.report.tables.comparison import against_stored_table, comparison_frame, comparison_table, rank_table
from ecgdl.report.tables.cost import cost_table
from ecgdl.report.tables.detail import challenge_table, class_table
from ecgdl.report.tables.external import external_table, operating_point_table
from ecgdl.report.tables.macro import grid_table, macro_table, scheme_table
from ecgdl.report.tables.shares import share_table
from ecgdl.report.tables.stored import stored_table
from ecgdl.report.tables.stress import stress_table
from ecgdl.report.tables.subgroups import subgroup_table

__all__ = ["block_tables", "class_table", "comparison_frame", "headings", "macro_table", "rank_table", "scheme_table"]


def block_tables(block: TableBlock, entries: Sequence[Entry], contests: Sequence[Contest]) -> dict[str, Table]:
    """The tables of one dataset, task and scheme, by their kind. One that would have nothing to show is left out."""
    tested = [contest for contest in contests if contest.comparisons]
    scored = [entry for entry in entries if entry.scored]
    tables = {
        "grid": grid_table(block, entries),
        "comparisons": comparison_table(block, tested) if tested else None,
        "against_stored": against_stored_table(block, contests),
        **capped_tables(block, entries),
        "stored": stored_table(block, entries),
        "patients_needed": share_table(block, entries),
        "stress": stress_table(block, entries),
        "external": external_table(block, entries),
        "thresholds": operating_point_table(block, entries),
        "calibration": calibration_table(block, entries),
        "subgroups": subgroup_table(block, entries),
        "external_subgroups": subgroup_table(block, entries, external=True),
        "cohort": cohort_table(block, entries),
        "cost": cost_table(block, entries),
        "challenge": challenge_table(block, entries),
        "classes": class_table(block, scored) if scored else None,
    }
    return {kind: table for kind, table in tables.items() if table}


def headings(block: TableBlock) -> dict[str, str]:
    """The heading of each kind of table that has a section in report.html, in the order of the page."""
    return {
        "patients_needed": "Patients needed" if block.patients_known else "Records needed",
        "external": "External sets",
        "stress": "Under noise",
        "challenge": "Challenge scores",
        "grid": "Model by segmentation",
        "comparisons": "Paired comparisons",
        "capped_f1": "Capped F1",
        "capped_comparisons": "Paired comparisons by capped F1",
        "classes": "Scores by class",
        "thresholds": "Operating points",
        "calibration": "Calibration",
        "subgroups": "Subgroups",
        "external_subgroups": "Subgroups of the external sets",
        "cohort": "Cohort",
        "cost": "Cost of one ECG",
        "stored": "How the stored baselines were trained",
    }
