"""The stress test in a report: each entry's scores at each level, and the words on recorded noise."""

from collections.abc import Sequence
from dataclasses import replace

from ecgdl.datasets.nstdb import KINDS, repetition_note
from ecgdl.report.entries import Entry, grouped
from ecgdl.report.formats import listed
from ecgdl.runs.fold_scores import stress_levels
from ecgdl.runs.stress import CONTINUOUS, INTERMITTENT

TIMINGS = {INTERMITTENT: "for two minutes in every four", CONTINUOUS: "throughout"}
# For a kind of noise and its timing: each entry's scores by the level in dB, from the mildest.
Curves = dict[tuple[str, str], dict[Entry, dict[float, Entry]]]

_LEVELS = (
    "Levels of noise were set for each record and lead: signal power is the squared median peak-to-peak height of the "
    "normal QRS complexes over 8 (of all annotated ones if none is normal, and of detected ones without annotations), "
    "and noise power is the mean variance within seconds."
)
_IN_TRAINING = (
    "Noise for training came from the first half of each noise record, and was added to the segments after any "
    "preprocessing and before any standardising."
)
_IN_THE_TEST = (
    "That noise came from the second half of each noise record, was the same for every model, and was added to the "
    "raw signal, before any preprocessing, beat detection or context; no model was trained or tuned again."
)


def stressed(entries: Sequence[Entry]) -> list[Entry]:
    """The entries that have scores under noise."""
    return [entry for entry in entries if entry.scored and stress_levels(entry.runs[0].stored)]


def augmented(entries: Sequence[Entry]) -> list[Entry]:
    """The networks that were trained with recorded noise, or in some candidates of their tuning."""
    return [entry for entry in entries if entry.has_epochs and _trained_on(entry)]


def repeated_noise(entries: Sequence[Entry]) -> list[str]:
    """Sentences on the entries whose test noise is no new noise to them."""
    notes = []
    for entry in stressed(entries):
        notes.append(repetition_note(entry.names["model"], _trained_on(entry), entry.settings["stress"]["noise"]))
    return list(dict.fromkeys(filter(None, notes)))


def curves_of(entries: Sequence[Entry]) -> Curves:
    """The scores under noise of entries that have some. A level's entry has the marks of the clean one."""
    curves: Curves = {}
    for entry in entries:
        timing = entry.settings["stress"]["timing"]
        for kind, snr_db in stress_levels(entry.runs[0].stored):
            noisy = replace(entry, runs=tuple(run.under_noise(kind, snr_db) for run in entry.runs))
            curves.setdefault((kind, timing), {}).setdefault(entry, {})[snr_db] = noisy
    return curves


def left_out(entries: Sequence[Entry]) -> list[str]:
    """Sentences on the entries that have no part in the stress test of the others."""
    absent = [entry for entry in entries if not stress_levels(entry.runs[0].stored)]

    def reason(entry: Entry) -> str:
        if entry.row:
            return "a stored baseline keeps no model"
        return "answers made elsewhere come with no model" if entry.trained_elsewhere else "`stress` was not set"

    groups = grouped(absent, reason).items()
    return [f"Not tested under noise, since {why}: {listed([e.model for e in group])}." for why, group in groups]


def sentences(entries: Sequence[Entry], source: str) -> list[str]:
    """For the methods paragraph. `source` is the database's title, with its reference."""
    found = [f"Recorded noise came from the {source}.", _LEVELS]
    if augmented(entries):
        found.append(_IN_TRAINING)
    tests = grouped(stressed(entries), _test_text)
    for test, group in tests.items():
        which = "" if len(tests) == 1 else f" of {listed([f'{e.model} ({e.block.title})' for e in group])}"
        found.append(f"In a stress test, each fold's model{which} was scored again on its test records with {test}.")
    return [*found, _IN_THE_TEST, *repeated_noise(entries), *left_out(entries)] if tests else found


def _trained_on(entry: Entry) -> list[str]:
    return entry.manifest.get("noise", {}).get("trained_on", [])


def _test_text(entry: Entry) -> str:
    stress = entry.settings["stress"]
    kinds = listed([KINDS[kind] for kind in stress["noise"]])
    if len(stress["noise"]) > 1:
        kinds += " in turn"
    levels = listed([f"{snr_db:g}" for snr_db in stress["snr_db"]])
    return f"{kinds}, added {TIMINGS[stress['timing']]} at {levels} dB"
