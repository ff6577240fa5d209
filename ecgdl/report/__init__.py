"""Stored predictions to scores, tables, figures and a report."""

from typing import TYPE_CHECKING

from ecgdl._support.lazy import lazy_names

if TYPE_CHECKING:
    from ecgdl.report.benchmarks import Benchmarks
    from ecgdl.report.comparisons import Comparison, compare
    from ecgdl.report.results import Results
    from ecgdl.report.scores import Scores
    from ecgdl.report.writer import write_report

__all__ = ["Benchmarks", "Comparison", "Results", "Scores", "compare", "write_report"]
_HOMES = {
    "Benchmarks": "benchmarks",
    "Comparison": "comparisons",
    "compare": "comparisons",
    "Results": "results",
    "Scores": "scores",
    "write_report": "writer",
}
__getattr__ = lazy_names(__name__, _HOMES)
