"""What one signal file holds, and how `predict` and a dataset would read it."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ecgdl.datasets.leads import choose_leads, missing_lead_notes
from ecgdl.datasets.table import has_index_header
from ecgdl.files.beat_rows import collection_kind
from ecgdl.files.signals.opening import open_ecg
from ecgdl.processing.gaps import missing_spans, too_long_to_fill
from ecgdl.processing.leads import rhythm_lead

_CHUNK_S = 600


def reader_of(path: Path) -> str | None:
    """The name of the dataset that reads a file. None for a file of one recording."""
    return collection_kind(path) or ("table" if has_index_header(path) else None)


def inspect_recording(
    path: Path, fs: float | None, units: str | None, gain: float | None, lead: str | Sequence[str] | None
) -> dict[str, Any]:
    """What `ecgdl inspect FILE --json` prints. The arguments are `open_ecg`'s."""
    leads = open_ecg(path, fs, units, gain=gain, lead=lead).offering(lead)
    if lead is not None:
        choose_leads(str(leads.path), leads.leads, lead, None, False)  # refuses a lead that the file lacks
    step = round(_CHUNK_S * leads.fs)
    missing = missing_spans(leads.read(start, start + step) for start in range(0, leads.n_samples, step))
    gaps = [too_long_to_fill(spans, leads.fs) for spans in missing]
    channels = []
    for index, channel in enumerate(leads.file.channels):
        is_ecg = index in leads.indices
        rate = leads.fs if is_ecg else channel.fs or None
        channels.append({"name": channel.name, "fs": rate, "unit": channel.unit or None, "used": is_ecg})
    return {
        "file": str(leads.path),
        "duration_s": leads.n_samples / leads.fs,
        "fs": leads.fs,
        "leads": list(leads.leads),
        "default_lead": leads.leads[rhythm_lead(leads.leads)],
        "read_as": asdict(leads.origin),
        "channels": channels,
        "gaps": [{"start_s": float(start), "end_s": float(end)} for start, end in leads.file.gaps_s],
        "notes": [*leads.notes, *missing_lead_notes(leads, leads.leads, gaps)],
    }
