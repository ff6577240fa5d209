"""What a reader must know before quoting a study's numbers."""

from collections.abc import Iterator, Sequence

from ecgdl.errors import some
from ecgdl.evaluation.challenges import challenge_notes
from ecgdl.evaluation.statistics import ENOUGH_CARRIERS, effective_carriers
from ecgdl.report.comparisons import ALL_PAIRS_UP_TO, Contest
from ecgdl.report.entries import Entry, differing, grouped
from ecgdl.report.formats import count
from ecgdl.report.summary import first_line


def cautions(entries: Sequence[Entry], contests: Sequence[Contest]) -> dict[str, list[str]]:
    """Sentences under headings, the gravest first. A heading with nothing to say is left out."""
    found = {
        "Partial run": _partial(entries),
        "Synthetic data": (
            f"{entry.block.dataset} is generated. Its scores say nothing about real ECG."
            for entry in entries
            if entry.manifest["data"]["synthetic"]
        ),
        "Optimistic scheme": (
            f"{entry.block.evaluation} evaluation trains on the patients that it tests. "
            "Its scores overstate how a model does on new patients."
            for entry in entries
            if entry.block.optimistic
        ),
        "Few patients": _few_patients(entries),
        "Folds that predict one class": _one_class(entries),
        "Not compared": (
            f"{first.model} and {second.model} ({contest.title}) were not scored on the same items, "
            "so they are not paired."
            for contest in contests
            for first, second in contest.refused
        ),
        "Best of many": (
            f"{contest.title}: the leader was picked from {len(contest.entries)} models by its test score, "
            "which flatters that score. Choose settings by the validation scores in scores.csv."
            for contest in contests
            if len(contest.entries) > ALL_PAIRS_UP_TO
        ),
        "Unequal settings": _unequal(entries),
        "Records left out": _left_out(entries),
        "Notes from the run": _notes(entries),
        "Challenge scores": (note for entry in entries for note in challenge_notes(entry.manifest)),
    }
    unique = {heading: list(dict.fromkeys(sentences)) for heading, sentences in found.items()}
    return {heading: sentences for heading, sentences in unique.items() if sentences}


def _partial(entries: Sequence[Entry]) -> Iterator[str]:
    for entry in entries:
        if not entry.complete:
            errors = [first_line(run.stored.error()) for run in entry.runs if not run.complete]
            cause = next((f" The cause: {error}" for error in errors if error), " Run the study again to finish it.")
            yield f"{entry.title}: {entry.status}.{cause}"


def _few_patients(entries: Sequence[Entry]) -> Iterator[str]:
    """One sentence for each dataset, task and class, from the setting in which it is worst off."""
    worst: dict[tuple[str, ...], tuple[float, str]] = {}

    def note(key: tuple[str, ...], amount: float, sentence: str) -> None:
        worst[key] = min(worst.get(key, (amount, sentence)), (amount, sentence))

    for entry in (entry for entry in entries if entry.complete and entry.scored):
        tally, (dataset, task, scheme, _) = entry.tallies[0], entry.block
        where, patients, support = f"{dataset}, {task}, {scheme}", len(tally.patients), tally.support
        # Schemes that test the same patients share a sentence.
        key = (dataset, task, str(patients))
        if patients == entry.manifest["data"]["patients"]:
            where = f"{dataset}, {task}"
        for name, items, worth in zip(entry.manifest["classes"], support.T, effective_carriers(support), strict=True):
            if not items.any():
                note((*key, name), 0, f"{where}: no test patient has {name}.")
            elif worth < ENOUGH_CARRIERS:
                share, carriers = items.max() / items.sum(), int((items > 0).sum())
                extent = "mostly by one patient" if share >= 0.5 else "by few patients"
                note(
                    (*key, name),
                    worth,
                    f"{where}: {name} is carried {extent}. Patient {tally.patients[items.argmax()]} has "
                    f"{share:.0%} of it on {entry.transform}; it has {count(carriers, 'carrier')}, "
                    f"worth {worth:.1f} with equal shares. "
                    "Its F1 and macro F1 are less certain than their intervals say.",
                )
    return (sentence for _, sentence in worst.values())


def _one_class(entries: Sequence[Entry]) -> Iterator[str]:
    for entry in entries:
        for seed, run in zip(entry.seeds, entry.runs, strict=True):
            if (folds := run.one_class_folds) and not entry.baseline:
                yield (
                    f"{entry.title}{f'; seed {seed}' * (len(entry.runs) > 1)}: every test item got the same "
                    f"answer in {len(folds)} of {count(run.folds_done, 'fold')} ({some(folds, 12)})."
                )


def _unequal(entries: Sequence[Entry]) -> Iterator[str]:
    """Differences between the lines of a table that their names and variants do not show."""
    for block, group in grouped(entries, lambda entry: entry.block).items():
        keys = [key for part in ("dataset", "task", "evaluation") for key in _differing(group, part)]
        keys += _differing([entry for entry in group if entry.has_epochs], "training")
        keys += _differing([entry for entry in group if not entry.baseline], "preprocess")
        for rivals in grouped(group, lambda entry: entry.transform).values():
            keys += _differing(rivals, "transform")
        if keys:
            yield (
                f"{block.title}: the experiments differ in {some(dict.fromkeys(keys))}, "
                "so a gap between two of them need not come from their models."
            )
    for model, group in grouped(entries, lambda entry: entry.model).items():
        keys = _differing(group, "model") + _differing([e for e in group if e.has_epochs], "training")
        keys += ["code"] * (len({entry.manifest.get("model_code") for entry in group} - {None}) > 1)
        if keys:
            yield f"{model} is not the same in all its experiments: they differ in {some(keys)}."


def _differing(entries: Sequence[Entry], part: str) -> list[str]:
    keys = differing(entries, part)
    return [key for key in keys if not all(f"{key}=" in entry.variant for entry in entries)]


def _left_out(entries: Sequence[Entry]) -> Iterator[str]:
    for entry in entries:
        left_out = entry.manifest["data"]["left_out"]
        for reason, records in grouped(left_out, left_out.get).items():
            amount = count(len(records), "record")
            yield f"{entry.block.dataset}: {amount} left out ({reason}): {some(records)}."


def _notes(entries: Sequence[Entry]) -> Iterator[str]:
    """The warnings given before training, but for those that have a heading of their own here."""
    several = len({entry.block[:2] for entry in entries}) > 1
    for entry in entries:
        said = (f"{entry.block.evaluation} evaluation trains on", " of its records are not used (")
        for note in (note for run in entry.runs for note in run.stored.manifest["notes"]):
            if not any(words in note for words in said):
                yield (f"{entry.block.dataset}: {note}" if several and entry.block.dataset not in note else note)
