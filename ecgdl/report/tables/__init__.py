"""The tables of a study."""

from typing import TYPE_CHECKING

from ecgdl._support.lazy import lazy_names

if TYPE_CHECKING:
    from ecgdl.report.tables.comparison import against_stored_table, comparison_frame, comparison_table, rank_table
    from ecgdl.report.tables.detail import challenge_table, class_table
    from ecgdl.report.tables.macro import grid_table, macro_table, scheme_table
    from ecgdl.report.tables.shares import share_table
    from ecgdl.report.tables.stored import stored_table
    from ecgdl.report.tables.stress import stress_table

__all__ = [
    "against_stored_table",
    "challenge_table",
    "class_table",
    "comparison_frame",
    "comparison_table",
    "grid_table",
    "macro_table",
    "rank_table",
    "scheme_table",
    "share_table",
    "stored_table",
    "stress_table",
]
__getattr__ = lazy_names(
    __name__,
    {
        **dict.fromkeys(("against_stored_table", "comparison_frame", "comparison_table", "rank_table"), "comparison"),
        **dict.fromkeys(("challenge_table", "class_table"), "detail"),
        **dict.fromkeys(("grid_table", "macro_table", "scheme_table"), "macro"),
        "share_table": "shares",
        "stored_table": "stored",
        "stress_table": "stress",
    },
)
