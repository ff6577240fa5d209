"""Write the derived files of a run folder."""

import hashlib
from pathlib import Path

from ecgdl._version import __version__
from ecgdl.report.formats import csv_text, latex_document
from ecgdl.report.ledger import Ledger
from ecgdl.report.results import Results, state_of
from ecgdl.runs.storage import RunFolder


def write_report(folder: Path | str, *, everything: bool = False, figures: bool = True) -> str:
    """Write summary.csv, scores.csv and tables/, and return the macro-F1 table as text."""
    run = RunFolder(folder)
    states = [(stored.name, state_of(stored)) for stored in run.experiments(everything)]
    source = hashlib.sha256(repr((__version__, run.name, states)).encode()).hexdigest()[:24]
    ledger = Ledger(run.path)
    if ledger.is_whole() and ledger.is_fresh("summary.csv", source):
        return ledger.text
    results = Results(run.path, everything=everything)
    files = {"summary.csv": csv_text(results.summary), "scores.csv": csv_text(results.long)}
    for table in results.tables.values():
        files |= {f"tables/{name}": content for name, content in table.files().items()}
    files["tables/all.tex"] = latex_document(list(results.tables.values()))
    ledger.begin(dict.fromkeys(files, source), keep=lambda name: False)
    for name, content in files.items():
        ledger.write(name, source, content)
    ledger.finish(str(results))
    return ledger.text
