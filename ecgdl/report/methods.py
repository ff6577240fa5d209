"""A methods paragraph and its references, worded from the manifests."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ecgdl.evaluation import statistics
from ecgdl.report import published
from ecgdl.report.entries import Entry, differing, grouped
from ecgdl.report.formats import count

_MOST_WORDINGS = 4
_SCHEMES = {
    "inter-patient": "{folds}-fold inter-patient cross-validation, in which each patient is in one fold, "
    "and the fold before the test fold validates",
    "intra-patient": "{folds}-fold intra-patient cross-validation, which splits segments and not patients, "
    "and is therefore optimistic",
    "holdout": "a fixed holdout split",
    "leave-one-patient-out": "leave-one-patient-out cross-validation ({folds} folds)",
    "patient-specific": "patient-specific training, which includes the start of each test patient's "
    "recording ({folds} folds)",
    "predefined": "the database's own split ({folds} tested)",
    "cross-database": "testing on a database that was not trained on",
}
_SCORING = (
    "Macro F1 is given as the mean over test folds and pooled over all test predictions; a class absent "
    "from both truth and predictions is skipped. The 95% intervals are expanded percentile intervals from "
    f"{statistics.RESAMPLES:,} bootstrap resamples of patients."
)
_TESTING = (
    "Models scored on the same items were compared by a two-sided paired permutation test over patients, "
    "with Holm's correction for all pairs of models in one setting."
)


@dataclass
class Methods:
    """The paragraph, and the references that its numbers in brackets point to."""

    text: str = ""
    references: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, entries: Sequence[Entry], compared: bool) -> "Methods":
        methods = cls()
        manifests = [run.stored.manifest for entry in entries for run in entry.runs]
        versions = _listed([str(manifest["versions"].get("ecgdl", "")) for manifest in manifests])
        sentences = [
            *(methods._data(entry) for entry in entries),
            *(f"The task {e.block.task} has the classes {_classes(e.manifest)}." for e in entries),
            *_by_subject(entries, "preprocess", _preprocessing),
            f"Signals were segmented as {_listed([_transform(entry.manifest) for entry in entries])}.",
            f"The classifiers were: {_listed([methods._model(entry) for entry in entries])}.",
            *_by_subject([entry for entry in entries if entry.has_epochs], "training", _training),
            f"Evaluation was by {_listed([_scheme(entry) for entry in entries], '; ')}.",
            _seeds(entries),
            _SCORING,
            _TESTING * compared,
            "Some experiments are not finished." * (not all(entry.complete for entry in entries)),
            f"The study was run with ecgdl {versions}, which follows the ECGDL framework"
            f"{methods._cite(published.CITATION)}.",
        ]
        methods.text = " ".join(dict.fromkeys(filter(None, sentences)))
        return methods

    def _cite(self, citation: str | None) -> str:
        if citation and citation not in self.references:
            self.references.append(citation)
        return f" [{self.references.index(citation) + 1}]" if citation else ""

    def _data(self, entry: Entry) -> str:
        data = entry.manifest["data"]
        sources = [
            (source["title"] or source["name"])
            + self._cite(
                source["citation"] and source["citation"] + f" Licence: {source['licence']}." * bool(source["licence"])
            )
            for source in data["datasets"]
        ]
        leads = f"lead{'s' * (len(data['leads']) > 1)} {_listed(data['leads'])}"
        if len(sources) > 1:
            # The manifest names only the commonest leads.
            leads = f"mostly {leads}; the last database was the test set"
        left_out = f"; {count(len(data['left_out']), 'record')} left out" * bool(data["left_out"])
        return (
            f"We used {count(data['records'], 'synthetic record' if data['synthetic'] else 'record')} of "
            f"{count(data['patients'], 'patient')} from {_listed(sources)} ({leads}{left_out})."
        )

    def _model(self, entry: Entry) -> str:
        model, name = entry.manifest["model"], entry.names["model"]
        rate = f" at {model['fs']:g} Hz" if model["fs"] and not entry.baseline else ""
        # The setting does nothing where the task or the transform rules simulation out.
        unused = not any(fact["model"].get("simulated_beats") for fact in entry.fold_facts)
        own = _changed(entry.manifest["settings"]["model"], {"fs", "simulated_records"} if unused else {"fs"})
        return f"{model['title'] or name}{own}{self._cite(model['citation'])}{rate}"


def _by_subject(entries: Sequence[Entry], part: str, word: Callable[[Mapping[str, Any]], str]) -> list[str]:
    """A sentence for each distinct wording, which names its experiments unless it holds for all."""
    groups = grouped(entries, lambda entry: word(entry.manifest["settings"]))
    if len(groups) > _MOST_WORDINGS:
        return [_varied(entries, part, word)]
    sentences = []
    for sentence, group in groups.items():
        if not sentence:
            continue
        models = {entry.model for entry in group}
        whole = len(group) == sum(entry.model in models for entry in entries)
        names = _listed(
            [entry.model if whole else f"{entry.model} on {entry.transform} ({entry.block.title})" for entry in group]
        )
        sentences.append(sentence[0].upper() + sentence[1:] if len(groups) == 1 else f"For {names}, {sentence}")
    return sentences


def _varied(entries: Sequence[Entry], part: str, word: Callable[[Mapping[str, Any]], str]) -> str:
    """A sweep in two sentences: one experiment in full, then what varies."""
    example = next(entry for entry in entries if word(entry.manifest["settings"]))
    return (
        f"For {example.model} on {example.transform}, {word(example.manifest['settings'])} "
        f"The experiments differ in {_listed(differing(entries, part))}; their manifests give each value."
    )


def _training(settings: Mapping[str, Any]) -> str:
    training = settings["training"]
    parts = [
        f"a learning rate of {training['learning_rate']:g}",
        f"batches of {training['batch_size']}",
        f"up to {count(training['epochs'], 'epoch')}",
    ]
    if training.get("schedule") not in (None, "constant"):
        parts[0] += f" on a {training['schedule']} schedule"
    if most := training.get("max_segments_per_epoch"):
        parts[2] += f" of at most {most:,} segments"
    last = training.get("keep") == "last"
    if last:
        parts[2] = parts[2].removeprefix("up to ")
    elif training.get("patience"):
        parts.append(f"early stopping with a patience of {training['patience']}")
    if most := training.get("max_val_segments"):
        parts.append(f"a validation loss on at most {most:,} segments")
    weights = training.get("class_weights")
    parts.append(f"class weights ({_value(weights)})" if weights else "no class weights")
    if augment := training.get("augment"):
        parts.append(f"random changes to the training segments ({_value(augment)})")
    worded = {"learning_rate", "batch_size", "epochs", "schedule", "max_segments_per_epoch", "patience"}
    others = _changed(training, worded | {"class_weights", "max_val_segments", "augment", "keep"})
    kept = "the last weights" if last else "the weights with the lowest validation loss"
    return f"networks were trained by Adam with {_listed(parts)}{others}, and {kept} were kept."


def _preprocessing(settings: Mapping[str, Any]) -> str:
    steps = [step["name"] + _changed(step) for step in settings.get("preprocess") or []]
    return f"each record was first filtered by {', then '.join(steps)}." if steps else ""


def _transform(manifest: Mapping[str, Any]) -> str:
    name, settings = manifest["names"]["transform"], manifest["settings"]["transform"]
    seconds = f"{settings.get('duration_s', 0):g} s"
    overlap = settings.get("overlap", 0)
    wordings = {
        "beats": f"{seconds} around each {settings.get('peaks', 'annotated')} R peak",
        "windows": f"windows of {seconds} with {overlap:.0%} overlap",
        "sequence": f"the first {seconds} of each recording, padded if shorter",
        "episodes": f"the first {seconds} of each rhythm episode, padded if shorter",
    }
    wording = wordings.get(name.rstrip("s").rstrip("0123456789.")) if "duration_s" in settings else None
    parts = [wording, "standardised for networks" if settings.get("standardise", True) else "in mV"]
    if "overlap" in settings and manifest["names"]["evaluation"] == "intra-patient":
        parts.append("for intra-patient evaluation")
    if manifest["unit"] == "recording" and "aggregate" in settings:
        parts.append(
            f"scored for each recording by their {'mean' if manifest['multi_label'] else settings['aggregate']}"
        )
    return f"{name} ({', '.join(filter(None, parts))})"


def _scheme(entry: Entry) -> str:
    manifest, name = entry.manifest, entry.names["evaluation"]
    # A holdout may leave some of the dataset's patients out altogether.
    if name == "holdout" and (folds := entry.runs[0].stored.folds()):
        train, val, test = (len(folds[0].split()[part]) for part in ("train", "val", "test"))
        return (
            f"{_SCHEMES[name]} ({count(train, 'patient')} for training, {val:,} for validation and {test:,} for test)"
        )
    return _SCHEMES[name].format(folds=manifest["folds"]) if name in _SCHEMES else name


def _classes(manifest: Mapping[str, Any]) -> str:
    return _listed(manifest["classes"]) + ", of which an item can have several" * manifest["multi_label"]


def _seeds(entries: Sequence[Entry]) -> str:
    seeds = sorted({seed for entry in entries for seed in entry.seeds})
    if len(seeds) == 1:
        return f"The seed was {seeds[0]}."
    listed = _listed([str(seed) for seed in seeds])
    return f"The seeds were {listed}; a model's score is the mean over the seeds that it was run with."


def _changed(settings: Mapping[str, Any], worded: Collection[str] = ()) -> str:
    """The settings that have a value and no wording of their own, in brackets."""
    items = {key: value for key, value in settings.items() if key != "name" and key not in worded}
    words = _value({key: value for key, value in items.items() if value not in (None, [], {})})
    return f" ({words})" if words else ""


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key}: {_value(item)}" for key, item in value.items())
    return "/".join(map(_value, value)) if isinstance(value, list) else str(value)


def _listed(items: Sequence[str], separator: str = ", ") -> str:
    *most, last = list(dict.fromkeys(items)) or [""]
    return f"{separator.join(most)}{separator if separator != ', ' else ' '}and {last}" if most else last
