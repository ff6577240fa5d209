"""What a reader must know before quoting a study's numbers."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ecgdl._support.paths import text_without_paths
from ecgdl.errors import some
from ecgdl.evaluation.challenges.columns import challenge_notes
from ecgdl.evaluation.statistics import ENOUGH_CARRIERS, effective_carriers
from ecgdl.report.comparisons import ALL_PAIRS_UP_TO, MAJORITY_SHOWS_NOTHING, NO_RANKS, NOT_SEEN, Contest
from ecgdl.report.entries import Entry, differing, grouped
from ecgdl.report.formats import count, listed, number, one_line
from ecgdl.report.people import worded
from ecgdl.report.scores import Scores
from ecgdl.report.stored import other_budgets
from ecgdl.report.summary import first_line
from ecgdl.report.tuning import failed_trials
from ecgdl.report.variants import Variants

Cautions = dict[str, list[str]]

# A table's own notes say these.
_IN_NOTES = ("Synthetic data", "Optimistic scheme", "Patients not known")
_MOST_PRINTED = 3
_PLAIN_WORDS = {
    "epochs": "length of training",
    "patience": "when training stops",
    "max_segments_per_epoch": "amount of training",
    "class_weights": "weight of rare classes",
    "augment": "distortion of training signals",
    "crops_per_record": "random crops in each epoch",
    "sampling": "how often rare classes are drawn",
    "monitor": "which epoch is kept",
    "preprocess": "filtering",
    "folds": "how the patients are split",
    "seed": "which patients are in which fold",
}


def cautions(
    entries: Sequence[Entry],
    contests: Sequence[Contest],
    variants: Mapping[Entry, Variants],
    unused_rows: Sequence[str] = (),
) -> Cautions:
    """Sentences under headings, the gravest first. A heading with nothing to say is left out.

    Args:
        unused_rows: Why stored baselines that were asked for are not among the entries.
    """
    found = {
        "Suspect results": _suspect(entries),
        "Two QRS detectors": _older_detector(entries),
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
        "Patients not known": (
            f"{entry.block.dataset} names no patients, so records were split, and intervals and tests are over "
            "records. If one person has several, the scores are too high and the intervals too narrow."
            for entry in entries
            if not entry.patients_known
        ),
        "Stored baselines not used": unused_rows,
        "Another budget": other_budgets(entries),
        "No test of macro AUC": (f"{entry.title}: this {NO_RANKS}" for entry in entries if not entry.testable),
        "Classes left out of macro AUC": _left_out_of_auc(entries),
        "Trained elsewhere": (
            f"{entry.title}: its predictions came from a file. {NOT_SEEN} How much it was tuned is unknown."
            for entry in entries
            if entry.trained_elsewhere
        ),
        "Answers depend on other segments": (
            f"{entry.title}: its answer for a segment changed with the other segments that it was given at the same "
            "time. Its scores may not hold for one new patient alone."
            for entry in entries
            if any(facts.get("depends_on_company") for facts in entry.fold_facts)
        ),
        "No chance baseline": (
            f"{contest.title}. {MAJORITY_SHOWS_NOTHING}" for contest in contests if contest.lacks_chance
        ),
        "Several variants tried": _several_variants(entries, variants),
        "Unequal tuning": _unequal_tuning(entries),
        "Failed trials": _failed_trials(entries),
        "Within the spread of seeds": _within_seed_spread(contests),
        "Few patients": _few_patients(entries),
        "Training diverged": _diverged(entries),
        "Folds that predict one class": _one_class(entries),
        "Classes never answered": _never_answered(entries),
        "Not compared": (
            f"{first.model} and {second.model} ({contest.title}) were not scored on the same items, "
            "so their scores cannot be compared fairly."
            for contest in contests
            for first, second in contest.refused
        ),
        "Best of many": (
            f"{contest.title}: the leader was picked from {len(contest.entries)} models by its test score, "
            f"which flatters that score. Choose settings by the validation score, val_{contest.entries[0].metric}."
            for contest in contests
            if len(contest.entries) > ALL_PAIRS_UP_TO
        ),
        "Unequal settings": _unequal(_own_if_any(entries)),
        "Records left out": _left_out(entries),
        "Notes from the run": _notes(entries),
        "Challenge scores": (note for entry in entries for note in challenge_notes(entry.manifest)),
    }
    unique = {heading: list(dict.fromkeys(map(text_without_paths, found[heading]))) for heading in found}
    return {heading: sentences for heading, sentences in unique.items() if sentences}


def beyond_notes(found: Cautions) -> Cautions:
    """The cautions that go under a table: those that its notes do not give already."""
    return {heading: sentences for heading, sentences in found.items() if heading not in _IN_NOTES}


def printed(found: Cautions) -> str:
    """The cautions for a terminal, with a few sentences under each heading."""
    lines = []
    for heading, sentences in found.items():
        lines.append(f"Caution: {heading}")
        lines += [f"  - {one_line(sentence)}" for sentence in sentences[:_MOST_PRINTED]]
        if rest := sentences[_MOST_PRINTED:]:
            lines.append(f"  - {len(rest):,} more in tables/macro_f1.md")
    return "\n".join(lines)


def _own_if_any(entries: Sequence[Entry]) -> Sequence[Entry]:
    """Stored rows have recipes of their own by design, and the tables name those."""
    return [entry for entry in entries if not entry.row] or entries


def _left_out_of_auc(entries: Sequence[Entry]) -> Iterator[str]:
    for entry in entries:
        if entry.complete and (classes := entry.left_out_classes):
            total = len(entry.manifest["classes"])
            yield (
                f"{entry.block.title}: macro AUC is the mean of {total - len(classes)} of the {total} classes. "
                f"It leaves out {listed(classes)}, which no test item has, or every one."
            )


def _suspect(entries: Sequence[Entry]) -> Iterator[str]:
    for entry in entries:
        if entry.suspect:
            yield f"{entry.title}: do not quote these scores. {entry.suspect}"


def _older_detector(entries: Sequence[Entry]) -> Iterator[str]:
    newest = max((entry.detector or 0 for entry in entries), default=0)
    for entry in entries:
        if entry.detector and entry.detector < newest:
            yield f"{entry.title}: an older QRS detector found its beats. Run it again before you compare it."


def _several_variants(entries: Sequence[Entry], variants: Mapping[Entry, Variants]) -> Iterator[str]:
    """Models that were tried in the same ways share a sentence."""

    def history(entry: Entry) -> tuple[str, int, int, tuple[str, ...]]:
        own = variants[entry]
        return f"{entry.block.dataset}, {entry.block.task}", own.count, own.replaced, own.differences

    tried = [entry for entry in entries if variants[entry].count > 1]
    # What the tables no longer show comes first.
    tried.sort(key=lambda entry: -variants[entry].replaced)
    for (where, amount, replaced, differences), group in grouped(tried, history).items():
        models = list(dict.fromkeys(entry.names["model"] for entry in group))
        subject = f"{models[0]} was" if len(models) == 1 else f"{listed(models)} were each"
        hidden = f"; a later run replaced {replaced} of them: see ecgdl report --include-replaced" if replaced else ""
        yield (
            f"{where}: {subject} scored in {amount} variants on the same test {worded('patients', group)} "
            f"(they differ in {some(differences)}{hidden}). The best of several test scores is too high. "
            "Choose by the validation score, val_macro_f1, and report how many you tried."
        )
    for entry in entries:
        if seeds := variants[entry].dropped_seeds:
            yield (
                f"{entry.title}: its score leaves out {count(len(seeds), 'earlier run')} of the same settings "
                f"(seed {some(seeds)}). Keeping only the luckier runs makes a score too high."
            )


def _unequal_tuning(entries: Sequence[Entry]) -> Iterator[str]:
    models = [entry for entry in entries if not entry.baseline]
    for rivals in grouped(models, lambda entry: (entry.block, entry.arena)).values():
        budgets = grouped(rivals, lambda entry: entry.trials)
        if len(budgets) == 1 or not any(entry.tuned for entry in rivals):
            continue
        amounts = []
        for trials, group in budgets.items():
            amount = "an unknown number" if trials is None else f"{trials:,}"
            amounts.append(f"{amount} for {listed([entry.model for entry in group])}")
        yield (
            f"{rivals[0].transform}; {rivals[0].block.title}: the models had different numbers of trials in each "
            f"fold ({'; '.join(amounts)}). A model may be ahead only because it was tuned more."
        )


def _failed_trials(entries: Sequence[Entry]) -> Iterator[str]:
    for entry in (entry for entry in entries if entry.tuned):
        if failed := failed_trials(entry):
            total = (entry.trials or 1) * len(entry.fold_facts)
            yield (
                f"{entry.title}: {failed:,} of {count(total, 'trial')} failed, so there were fewer candidates to "
                "choose from. Each fold's trials.csv gives the errors."
            )


def _within_seed_spread(contests: Sequence[Contest]) -> Iterator[str]:
    for contest in contests:
        for test in contest.comparisons:
            if test.within_seed_spread and not test.suspect:
                yield (
                    f"{contest.title}: {test.first} and {test.second} differ by {number(test.difference)}, which is "
                    f"less than the SD between seeds ({number(test.seed_std)}). Other seeds may reverse their order."
                )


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
        tally, (dataset, task), scheme = entry.tallies[0], entry.block[:2], entry.block.scheme
        where, patients, support = f"{dataset}, {task}, {scheme}", len(tally.patients), tally.support
        # Schemes that test the same patients share a sentence.
        key = (dataset, task, str(patients))
        if patients == entry.manifest["data"]["patients"]:
            where = f"{dataset}, {task}"
        unit, person = entry.manifest["unit"], worded("patient", [entry])
        for name, items, worth in zip(entry.manifest["classes"], support.T, effective_carriers(support), strict=True):
            if not items.any():
                note((*key, name), 0, f"{where}: no test {person} has {name}, so nothing shows whether it is found.")
            elif worth < ENOUGH_CARRIERS:
                carriers = _carriers(f"{name} {unit}s", items, tally.patients, person)
                note(
                    (*key, name),
                    worth,
                    f"{where}: {carriers}, so the intervals of {name} and of {entry.metric_name} are too narrow.",
                )
    return (sentence for _, sentence in worst.values())


def _carriers(what: str, items: np.ndarray, patients: Sequence[str] | np.ndarray, person: str) -> str:
    """Say who has the items of a class, from the (patients,) number that each has."""
    carriers, share = int((items > 0).sum()), items.max() / items.sum()
    largest = patients[int(items.argmax())]
    if carriers == 1:
        return f"only 1 test {person} has {what} ({person} {largest})"
    if carriers >= ENOUGH_CARRIERS:
        return f"{carriers:,} test {person}s have {what}, but unevenly ({person} {largest} has {share:.0%} of them)"
    mostly = f" ({person} {largest} has {share:.0%} of them)" if share > 0.5 else ""
    return f"only {carriers} test {person}s have {what}{mostly}"


def _diverged(entries: Sequence[Entry]) -> Iterator[str]:
    for title, run in _titled_runs(entries):
        if folds := [fold.index for fold in run.stored.folds() if fold.info()["model"].get("diverged")]:
            yield (
                f"{title}: the training loss rose again, or stopped being a number, in {_some_folds(folds, run)}. "
                "So the score understates the network. Try a lower training.learning_rate, or "
                "training.global_clipnorm: 1."
            )


def _one_class(entries: Sequence[Entry]) -> Iterator[str]:
    for title, run in _titled_runs([entry for entry in entries if not entry.baseline]):
        if folds := run.one_class_folds:
            yield f"{title}: every test item got the same answer in {_some_folds(folds, run)}."


def _never_answered(entries: Sequence[Entry]) -> Iterator[str]:
    # AUC ranks probabilities, so it does not depend on which class is answered.
    scored_by_answers = [entry for entry in entries if not entry.baseline and entry.metric == "macro_f1"]
    for title, run in _titled_runs(scored_by_answers):
        said_already = len(run.one_class_folds) == run.folds
        if said_already or not run.complete:
            continue
        answers, items = run.predicted_per_fold.sum(), run.per_fold_and_class("support").sum()
        if missed := [name for name in run.classes if items[name] and not answers[name]]:
            yield f"{title}: it never answered {some(missed, 12)} for a test item, and so has an F1 of 0 there."


def _titled_runs(entries: Sequence[Entry]) -> Iterator[tuple[str, Scores]]:
    """Each run with its entry's title, and with its seed if the entry has several."""
    for entry in entries:
        for seed, run in zip(entry.seeds, entry.runs, strict=True):
            title = f"{entry.title}; seed {seed}" if len(entry.runs) > 1 else entry.title
            yield title, run


def _some_folds(folds: Sequence[int], run: Scores) -> str:
    """Such as "2 of 10 folds (1, 4)"."""
    return f"{len(folds)} of {count(run.folds_done, 'fold')} ({some(folds, 12)})"


def _unequal(entries: Sequence[Entry]) -> Iterator[str]:
    """Differences between the lines of a table that their names and variants do not show."""
    for block, group in grouped(entries, lambda entry: entry.block).items():
        keys = [key for part in ("dataset", "task", "evaluation") for key in _differing(group, part)]
        keys += _differing([entry for entry in group if entry.has_epochs], "training")
        if "class_weights" in _differing([entry for entry in group if entry.takes_class_weights], "training"):
            keys.append("class_weights")
        keys += _differing([entry for entry in group if not entry.baseline], "preprocess")
        for rivals in grouped(group, lambda entry: entry.transform).values():
            keys += _differing(rivals, "transform")
        if keys:
            plain = {key: f"{key} ({worded(words, group)})" for key, words in _PLAIN_WORDS.items()}
            words = [plain.get(key, key) for key in dict.fromkeys(keys)]
            yield (
                f"{block.title}: the models were not run alike. They differ in {some(words)}, "
                "so a higher score need not mean a better model."
            )
    for model, group in grouped(entries, lambda entry: entry.model).items():
        keys = _differing(group, "model") + _differing([e for e in group if e.has_epochs], "training")
        keys += _differing(group, "tune")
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
