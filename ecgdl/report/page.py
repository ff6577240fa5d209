"""report.html: one file that opens offline, runs no script and asks nothing of the network."""

import base64
import struct
from collections.abc import Mapping, Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any

from ecgdl._support.paths import text_without_paths
from ecgdl._support.version import __version__
from ecgdl.report import formats, html
from ecgdl.report.comparisons import asked
from ecgdl.report.description import TableBlock
from ecgdl.report.entries import Entry, grouped
from ecgdl.report.figures import CSS_PIXELS_PER_INCH, DPI
from ecgdl.report.figures.catalogue import Plot
from ecgdl.report.formats import worded
from ecgdl.report.notes import data_notes
from ecgdl.report.results import Results
from ecgdl.report.tables import headings, macro_table

# Further answers are folded away, so that the warnings stay near the top.
_MOST_ANSWERS = 10


def page(
    results: Results,
    overviews: Mapping[TableBlock, Sequence[Plot]],
    details: Mapping[Entry, Sequence[Plot]],
    folder: Path,
) -> str:
    """The report, with the figures that are already drawn in `folder`."""

    def image(plot: Plot) -> dict[str, Any]:
        return _image(folder / f"{plot.name}.png")

    contests = grouped(asked(results.contests), lambda contest: contest.entries[0].block)
    blocks = [
        {
            "title": block.title,
            "answers": contests.get(block, []),
            "unfinished": sum(not entry.complete for entry in entries),
            "synthetic": any(entry.manifest["data"]["synthetic"] for entry in entries),
            "patients_known": block.patients_known,
            "macro": macro_table(entries),
            "tables": results.block_tables[block],
            "headings": headings(block),
            "plots": overviews[block],
            "details": {entry: plots for entry, plots in details.items() if entry.block == block},
            "undrawn": sum(bool(e.scored) and not (e.baseline or e.row) and e not in details for e in entries),
            "data": _data(entries),
        }
        for block, entries in results.blocks.items()
    ]
    answers_so_far = accumulate(len(contests.get(block, [])) + 1 for block in results.blocks)
    return html.template("report.html", number=formats.number, count=formats.count, image=image).render(
        results=results,
        blocks=blocks,
        leading=max(sum(total <= _MOST_ANSWERS for total in answers_so_far), 1),
        across=[results.tables[name] for name in ("inter_vs_intra", "mean_ranks") if name in results.tables],
        finished=sum(scores.complete for scores in results.experiments.values()),
        metric_name=results.entries[0].metric_name,
        people=worded("patients", results.entries),
        version=__version__,
    )


def _data(entries: Sequence[Entry]) -> list[str]:
    """For each segmentation, what was scored and what was not."""
    sentences = []
    for entry in entries:
        data, person = entry.manifest["data"], worded("patient", [entry])
        classes = [
            f"{name} {amount:,} ({formats.count(data['class_patients'].get(name, 0), person)})"
            for name, amount in data["class_counts"].items()
        ]
        skipped = "; ".join(f"{reason}: {amount:,}" for reason, amount in data["skipped"].items())
        left_out = f" Left out: {skipped}." if skipped else ""
        sentences.append(f"{entry.transform}: {', '.join(classes)}." + left_out)
        for reading, records in data["read_as"].items():
            sentences.append(f"{formats.count(records, 'record')} read as: {reading}.")
    return [text_without_paths(sentence) for sentence in dict.fromkeys(sentences + data_notes(entries))]


def _image(path: Path) -> dict[str, Any]:
    content = path.read_bytes()
    width, height = (round(size * CSS_PIXELS_PER_INCH / DPI) for size in struct.unpack(">II", content[16:24]))
    return {
        "source": f"data:image/png;base64,{base64.b64encode(content).decode()}",
        "width": width,
        "height": height,
    }
