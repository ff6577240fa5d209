"""Stored predictions to scores, tables, figures and a report."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ecgdl.report.comparisons import Comparison, compare
    from ecgdl.report.results import Results
    from ecgdl.report.scores import Scores
    from ecgdl.report.writer import write_report

__all__ = ["Comparison", "Results", "Scores", "compare", "write_report"]
_HOMES = {
    "Comparison": "comparisons",
    "compare": "comparisons",
    "Results": "results",
    "Scores": "scores",
    "write_report": "writer",
}


def __getattr__(name: str) -> Any:
    # Imported on use, because pandas takes longer to load than `ecgdl --help` may.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
