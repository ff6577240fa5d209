"""What a reader must know before quoting a study's numbers."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain

from ecgdl._support.paths import text_without_paths
from ecgdl.errors import some
from ecgdl.evaluation.challenges.columns import challenge_notes
from ecgdl.report import external, operating_points, subgroups
from ecgdl.report.comparisons import NO_RANKS, NOT_SEEN, Contest
from ecgdl.report.entries import Entry, differing, grouped
from ecgdl.report.formats import count, listed, one_line, worded
from ecgdl.report.notes import caution_notes
from ecgdl.report.scores import Scores
from ecgdl.report.stored import other_budgets
from ecgdl.report.summary import first_line
from ecgdl.report.variants import Variants

Cautions = dict[str, list[str]]

# A table's own notes say these.
_IN_NOTES = ("Synthetic data", "Optimistic scheme", "Patients not known")
_MOST_PRINTED = 3
_ENOUGH_PATIENTS = 10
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
        "Partial run": _partial(entries),
        "Synthetic data": (
            f"{entry.block.dataset} is generated. Its scores say nothing about real ECG."
            for entry in entries
            if entry.manifest["data"]["synthetic"]
        ),
        "Optimistic scheme": _optimistic(entries),
        "Patients not known": (
            f"{entry.block.dataset} names no patients, so records were split, and intervals and tests are over "
            "records. If one person has several, the scores are too high and the intervals too narrow."
            for entry in entries
            if not entry.patients_known
        ),
        "Stored baselines not used": unused_rows,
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
        "Several variants tried": _several_variants(entries, variants),
        "Unequal settings": chain(
            other_budgets(entries), _unequal_tuning(entries), unequal_settings(entries), _older_detector(entries)
        ),
        "Not compared": _not_compared(entries, contests),
        "Thresholds fail elsewhere": operating_points.collapses(entries),
        "Unequal thresholds": operating_points.unequal_rules(entries),
        "External sets": external.notes(entries),
        "Subgroups differ": subgroups.differences(entries),
        "Few patients": _few_patients(entries),
        "Training diverged": _diverged(entries),
        "Classes never answered": _unanswered_classes(entries),
        "Notes from the run": chain(caution_notes(entries), *(challenge_notes(entry.manifest) for entry in entries)),
    }
    unique = {heading: list(dict.fromkeys(map(text_without_paths, found[heading]))) for heading in found}
    return {heading: sentences for heading, sentences in unique.items() if sentences}


def beyond_notes(found: Cautions) -> Cautions:
    """The cautions that go under a table: those that its notes do not give already."""
    return {heading: sentences for heading, sentences in found.items() if heading not in _IN_NOTES}


def printed(found: Cautions, in_full: str = "tables/macro_f1.md") -> str:
    """The cautions for a terminal, with a few sentences under each heading."""
    lines = []
    for heading, sentences in found.items():
        lines.append(f"Caution: {heading}")
        lines += [f"  - {one_line(sentence)}" for sentence in sentences[:_MOST_PRINTED]]
        if rest := sentences[_MOST_PRINTED:]:
            lines.append(f"  - {len(rest):,} more in {in_full}")
    return "\n".join(lines)


def never_answered(run: Scores) -> list[str]:
    """The classes that some test item has, and that no fold's model gave to any."""
    answers, items = run.predicted_per_fold.sum(), run.per_fold_and_class("support").sum()
    return [name for name in run.classes if items[name] and not answers[name]]


def _suspect(entries: Sequence[Entry]) -> Iterator[str]:
    for entry in entries:
        if entry.suspect:
            yield f"{entry.title}: do not quote these scores. {entry.suspect}"


def _optimistic(entries: Sequence[Entry]) -> Iterator[str]:
    for entry in entries:
        if entry.block.optimistic:
            yield (
                f"{entry.block.evaluation} evaluation trains on the patients that it tests. "
                "Its scores overstate how a model does on new patients."
            )
        if entry.shared_person:
            yield entry.shared_person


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

    tried = [entry for entry in entries if variants[entry].tried_in_turn]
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


def _not_compared(entries: Sequence[Entry], contests: Sequence[Contest]) -> Iterator[str]:
    for contest in contests:
        for first, second in contest.refused:
            yield (
                f"{first.model} and {second.model} ({contest.title}) were not scored on the same items, "
                "so their scores cannot be compared fairly."
            )
    for entry in entries:
        if not entry.testable:
            yield f"{entry.title}: this {NO_RANKS}"


def _partial(entries: Sequence[Entry]) -> Iterator[str]:
    for entry in entries:
        if not entry.complete:
            errors = [first_line(run.stored.error()) for run in entry.runs if not run.complete]
            cause = next((f" The cause: {error}" for error in errors if error), " Run the study again to finish it.")
            yield f"{entry.title}: {entry.status}.{cause}"


def _few_patients(entries: Sequence[Entry]) -> Iterator[str]:
    """One sentence for each dataset, task and class, from the setting in which the fewest patients have it."""
    fewest: dict[tuple[str, ...], tuple[int, str]] = {}
    for entry in (entry for entry in entries if entry.complete and entry.scored):
        tally, (dataset, task) = entry.tallies[0], entry.block[:2]
        tests_everyone = len(tally.patients) == entry.manifest["data"]["patients"]
        where = f"{dataset}, {task}" if tests_everyone else f"{dataset}, {task}, {entry.block.scheme}"
        for name, items in zip(entry.manifest["classes"], tally.support.T, strict=True):
            carriers = list(tally.patients[items > 0])
            if len(carriers) < _ENOUGH_PATIENTS:
                # Schemes that test the same patients share a sentence.
                key = (dataset, task, str(len(tally.patients)), name)
                found = len(carriers), f"{where}: {_who_has(name, carriers, worded('patient', [entry]))}"
                fewest[key] = min(fewest.get(key, found), found)
    return (sentence for _, sentence in fewest.values())


def _who_has(name: str, carriers: Sequence[str], person: str) -> str:
    if not carriers:
        return f"no test {person} has {name}, so nothing shows whether it is found."
    if len(carriers) == 1:
        return f"only 1 test {person} has {name} ({carriers[0]}), so its score tells little about others."
    return f"only {len(carriers)} test {person}s have {name}, so its score tells little about others."


def _diverged(entries: Sequence[Entry]) -> Iterator[str]:
    for entry in entries:
        for run, by_fold in entry.facts_by_run.items():
            if folds := [index for index, facts in by_fold.items() if facts["model"].get("diverged")]:
                yield (
                    f"{_title_of(run, entry)}: the training loss rose again, or stopped being a number, in "
                    f"{_some_folds(folds, run)}. So the score understates the network. Try a lower "
                    "training.learning_rate, or training.global_clipnorm: 1."
                )


def _unanswered_classes(entries: Sequence[Entry]) -> Iterator[str]:
    for entry in (entry for entry in entries if not entry.baseline):
        for run in entry.runs:
            title, collapsed = _title_of(run, entry), run.one_class_folds
            if collapsed:
                yield f"{title}: every test item got the same answer in {_some_folds(collapsed, run)}."
            # AUC ranks probabilities, so it does not depend on which class is answered.
            says_more = run.complete and len(collapsed) < run.folds and entry.metric == "macro_f1"
            if says_more and (missed := never_answered(run)):
                yield f"{title}: it never answered {some(missed, 12)} for a test item, and so has an F1 of 0 there."


def _title_of(run: Scores, entry: Entry) -> str:
    """The entry's title, with the run's seed if the entry has several."""
    return f"{entry.title}; seed {run.stored.manifest['settings']['seed']}" if len(entry.runs) > 1 else entry.title


def _some_folds(folds: Sequence[int], run: Scores) -> str:
    """Such as "2 of 10 folds (1, 4)"."""
    return f"{len(folds)} of {count(run.folds_done, 'fold')} ({some(folds, 12)})"


def unequal_settings(entries: Sequence[Entry]) -> Iterator[str]:
    """Differences between the lines of a table that their names and variants do not show."""
    # Stored rows have recipes of their own by design, and the tables name those.
    entries = [entry for entry in entries if not entry.row]
    for block, group in grouped(entries, lambda entry: entry.block).items():
        keys = [key for part in ("dataset", "task", "evaluation") for key in _differing(group, part)]
        keys += _given_differently([entry for entry in group if entry.has_epochs])
        if "class_weights" in _given_differently([entry for entry in group if entry.takes_class_weights]):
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
        if len({entry.manifest["model_code"] for entry in group} - {None}) > 1:
            keys.append("code")
        if keys:
            yield f"{model} is not the same in all its experiments: they differ in {some(keys)}."


def _given_differently(entries: Sequence[Entry]) -> list[str]:
    """The training settings that the user gave unequally. A network's own recipe is a part of that network."""
    keys = []
    for key in _differing(entries, "training"):
        given = [entry for entry in entries if key not in entry.manifest["model"]["own_recipe"]]
        if key in differing(given, "training"):
            keys.append(key)
    return keys


def _differing(entries: Sequence[Entry], part: str) -> list[str]:
    keys = differing(entries, part)
    return [key for key in keys if not all(f"{key}=" in entry.variant for entry in entries)]
