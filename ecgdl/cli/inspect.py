"""ecgdl inspect"""

import json
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ecgdl.cli.console import err, out, print_columns
from ecgdl.cli.dataset_options import Data, Settings, build_dataset
from ecgdl.errors import InputError, some, warn

if TYPE_CHECKING:
    from ecgdl.inspection import Inspection, SharedDiagnoses

_MOST_LINES = 10


def command(
    names: Annotated[
        list[str],
        typer.Argument(
            metavar="DATASET...",
            help="Such as mitdb; table or wfdb for own data; file.py:Class; or a file of signals. "
            "Several are compared, and each may be written as in a config: '{name: ptbxl, path: DIR}'.",
        ),
    ],
    path: Annotated[Path | None, typer.Option(metavar="DIR", help="Its folder, if not ROOT/DATASET.")] = None,
    task: Annotated[str | None, typer.Option(metavar="T", help="Count the classes of this task.")] = None,
    transform: Annotated[str | None, typer.Option(metavar="X", help="Count segments, such as beats0.72s.")] = None,
    lead: Annotated[str | None, typer.Option(metavar="L", help="A lead, several as I,II, or all.")] = None,
    fs: Annotated[float | None, typer.Option(metavar="HZ", help="The rate of own files that state none.")] = None,
    units: Annotated[str | None, typer.Option(metavar="U", help="mV, uV or V, likewise.")] = None,
    gain: Annotated[float | None, typer.Option(metavar="COUNTS", help="Converter counts in one mV, likewise.")] = None,
    data: Data = None,
    settings: Settings = None,
    plots: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Draw labels, classes and example segments into DIR.")
    ] = None,
    by_source: Annotated[bool, typer.Option("--by-source", help="Compare the sources of one dataset.")] = False,
    write_task: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a task of the diagnoses that the datasets share.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show a dataset's records, patients and classes. Of several datasets, show the diagnoses that they share."""
    from ecgdl.datasets import DATASETS
    from ecgdl.datasets.combined import parts_of
    from ecgdl.files.signals.opening import locate
    from ecgdl.inspection import inspect, shared_diagnoses
    from ecgdl.inspection.recording import inspect_recording, reader_of
    from ecgdl.runs.study_plans import needs_download

    dataset, *others = names
    if others or by_source or write_task:
        if transform or plots:
            raise InputError("--transform and --plots are for one dataset as a whole. Inspect each by itself.")
        options = {"path": path, "lead": lead, "fs": fs, "units": units, "gain": gain}
        if others and (settings or any(value is not None for value in options.values())):
            raise InputError("With several datasets, give each its own settings, as in '{name: ptbxl, path: DIR}'.")
        shared = shared_diagnoses([build_dataset(name, data, settings, **options) for name in names], task)
        if write_task:
            shared.write_task(write_task)
        _print_shared(shared, as_json)
        if write_task:
            err.print(f"\n{write_task} has {len(shared.shared)} classes. Delete the rows that you do not want.")
        return

    if path is None and dataset.lower() not in DATASETS and (file := locate(Path(dataset))).is_file():
        if (reader := reader_of(file)) is not None:
            dataset, path = reader, file
        elif task or transform or plots or settings:
            raise InputError(f"{file} is one recording. Tasks, segments, figures and settings are for a dataset.")
        else:
            _print_recording(inspect_recording(file, fs, units, gain, lead), as_json)
            return

    source = build_dataset(dataset, data, settings, path=path, lead=lead, fs=fs, units=units, gain=gain)
    if plots is not None and plots.is_file():
        raise InputError(f"--plots takes a folder, and {plots} is a file.")
    try:
        inspection = inspect(source, task, transform)
    except InputError as error:
        missing = [part for part in parts_of(source) if needs_download(part)]
        if "no usable record" in str(error) and missing:
            name = dataset if ".py:" in dataset and missing[0] is source else missing[0].name
            raise InputError(f"{error}\n`ecgdl download {name}` fetches it ({missing[0].download_size()}).") from None
        raise
    if as_json:
        typer.echo(json.dumps(inspection.as_dict(), indent=2))
    else:
        _print(inspection)
    if plots is not None:
        err.print(f"Figures: {some(inspection.plot(plots))}")


def _print_recording(found: dict[str, Any], as_json: bool) -> None:
    for note in found["notes"]:
        warn(note)
    if as_json:
        typer.echo(json.dumps(found, indent=2))
        return
    why = found["read_as"]
    default = f"; {found['default_lead']} is the one used by default" if len(found["leads"]) > 1 else ""
    out.print(found["file"], style="bold")
    print_columns(
        [
            ["Length", _duration(found["duration_s"])],
            ["ECG", f"{some(found['leads'], 12)}: {why['leads']}{default}"],
            ["Rate", f"{found['fs']:g} Hz, {why['fs']}"],
            ["Units", why["units"]],
        ]
    )
    _section("Channels that are not used", [each["name"] for each in found["channels"] if not each["used"]])


def _print_shared(shared: "SharedDiagnoses", as_json: bool) -> None:
    if as_json:
        typer.echo(json.dumps(shared.as_dict(), indent=2))
        return
    header = ["class" if shared.task else "type", *(source.name for source in shared.sources)]
    totals = ["(records)", *(f"{len(source.records):,}" for source in shared.sources)]
    for title, names in (("In every dataset", shared.shared), ("In some of them", shared.partly_shared)):
        rows = [[name, *(f"{source.counts[name]:,}" for source in shared.sources)] for name in names]
        if rows:
            _table(f"{title}: the records that have each", [header, totals, *rows], 1)
    if not shared.shared:
        out.print("\nNo diagnosis is in every dataset. `ecgdl inspect` of each lists the labels that have no type.")
    _section("Where conventions seem to differ", [each.text for each in shared.differences], 3 * _MOST_LINES)
    _section("The same people", list(shared.notes))


def _print(inspection: "Inspection") -> None:
    corpus, dataset = inspection.corpus, inspection.corpus.datasets[0]
    out.print(f"{dataset.name}: {dataset.title}" if dataset.title else dataset.name, style="bold")
    facts = [["Records", f"{len(corpus.recordings):,}"], ["Patients", f"{inspection.patients:,}"]]
    if not corpus.patients_known:
        facts[1][1] = "not known"
    elif inspection.split_patients != inspection.patients:
        facts[1][1] += f" ({inspection.split_patients:,} in splits, since some share a signal)"
    if inspection.has_signals:
        rates = some(f"{fs:g}" for fs in sorted({recording.fs for recording in corpus.recordings}))
        seconds = sum(recording.duration_s for recording in corpus.recordings)
        facts.append(["Signal", f"{_duration(seconds)} at {rates} Hz; lead {some(corpus.leads, 12)}"])
    if inspection.sources:
        facts.append(["Sources", some((f"{name} {count:,}" for name, count in inspection.sources.items()), 12)])
    if dataset.licence:
        facts.append(["Licence", dataset.licence])
    print_columns(facts)

    _section("Read as", [f"{records:,} of the records: {reading}" for reading, records in corpus.readings.items()])
    _print_counts(inspection, "")
    if whole := inspection.all_labels:
        _print_counts(whole, f", in all {len(whole.corpus.recordings):,} labelled records, with or without a signal")
    by_reason = defaultdict(list)
    for record, reason in corpus.left_out.items():
        by_reason[reason].append(record)
    _section("Records left out", [f"{len(names):,} {why}: {some(names, 5)}" for why, names in by_reason.items()])
    _section("Labels that the dictionary does not know", _unknown_labels(inspection))
    _section("Identical signals", [" = ".join(group) for group in corpus.duplicates])
    _section("Lead faults", [f"{record}: {some(faults)}" for record, faults in inspection.lead_faults.items()])


def _unknown_labels(inspection: "Inspection") -> list[str]:
    from ecgdl.labels.spellings import ambiguity, label_map_text

    if not inspection.unknown_labels:
        return []
    lines = [
        some((f"{label} ({count:,})" for label, count in inspection.unknown_labels.items()), 30),
        "The task 'labels' takes them as they are. For any other, give them types with label_map.",
    ]
    if suggested := inspection.suggested_label_map:
        lines.append(f"These are usual spellings: {label_map_text(suggested)}")
    return lines + [doubt for label in inspection.unknown_labels if (doubt := ambiguity(label))]


def _print_counts(inspection: "Inspection", scope: str) -> None:
    from ecgdl.inspection.counts import UNITS

    counts = inspection.counts
    if counts is None or inspection.task is None:
        for level, unit in UNITS.items():
            labels = [item for item in inspection.labels if item.level == level]
            rows = [[item.label, item.type or "unknown", f"{item.count:,}", f"{item.records:,}"] for item in labels]
            # A recording's label is counted once a record, so the last column would repeat the one before.
            width = 3 if level == "recording" else 4
            _table(
                f"Labels of {unit}{scope}",
                [row[:width] for row in [["label", "type", unit, "records"], *rows]],
                2,
            )
        return
    people = "patients" if inspection.corpus.patients_known else "records"
    header = ["class", counts.unit, people]
    if counts.seconds:
        header.append("time")
    rows = [header]
    for name, count in counts.classes.items():
        time = [_duration(counts.seconds[name])] if counts.seconds else []
        rows.append([name, f"{count:,}", f"{counts.patients[name]:,}", *time])
    cut = f", {inspection.transform.name}" if inspection.transform else ""
    _table(f"Task {inspection.task.name}{cut}{scope}", rows, 1)
    if counts.negatives:
        out.print(f"  kept as negatives, with none of these classes: {counts.negatives:,}")
    for reason, count in counts.skipped.items():
        out.print(f"  skipped, {reason}: {count:,}")


def _table(title: str, rows: list[list[str]], text_columns: int) -> None:
    if len(rows) > 1:
        out.print(f"\n{title}", style="bold")
        columns = zip(*rows, strict=True)
        widths = [0 if at < text_columns else max(map(len, column)) for at, column in enumerate(columns)]
        print_columns([list(map(str.rjust, row, widths)) for row in rows], "  ")


def _section(title: str, lines: list[str], most: int = _MOST_LINES) -> None:
    if lines:
        shown = lines[:most]
        if len(lines) > most:
            shown.append(f"and {len(lines) - most:,} more; --json lists all")
        out.print(f"\n{title}", style="bold")
        print_columns([[line] for line in shown], "  ")


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"
