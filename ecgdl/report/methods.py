"""A methods paragraph and its references, worded from the manifests."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ecgdl._support.paths import text_without_paths, without_paths
from ecgdl.errors import some
from ecgdl.evaluation import statistics
from ecgdl.report import (
    borrowed,
    calibration,
    external,
    html,
    operating_points,
    published,
    recipes,
    stored,
    stress,
    subgroups,
    tuning,
)
from ecgdl.report.comparisons import NOT_SEEN
from ecgdl.report.entries import Entry, differing, grouped, what_seeds_vary
from ecgdl.report.formats import count, listed, worded
from ecgdl.report.notes import method_notes
from ecgdl.report.settings import Tuned, other_settings, percent
from ecgdl.report.variants import Variants

_LICENCE = " Licence: "
_OF_UNEQUAL_LEADS = ("The sources give different leads", "A model gets ")
_MOST_WORDINGS = 4
# Stored baselines are no sweep: each has a recipe of its own, which a reader needs.
_MOST_WORDINGS_WITH_STORED = 16
_SCHEMES = {
    "inter-patient": "{folds}-fold inter-patient cross-validation, in which each patient is in one fold, "
    "and the fold before the test fold validates",
    "intra-patient": "{folds}-fold intra-patient cross-validation, which splits {items} and not patients, "
    "and is therefore optimistic",
    "inter-record": "{folds}-fold cross-validation over records, in which the fold before the test fold validates",
    "leave-one-record-out": "leave-one-record-out cross-validation ({folds} folds)",
    "holdout": "a fixed holdout split",
    "leave-one-patient-out": "leave-one-patient-out cross-validation ({folds} folds)",
    "patient-specific": "patient-specific training, which includes the start of each test patient's "
    "recording ({folds} folds)",
    "predefined": "the database's own split, with {folds} of its folds tested",
    "cross-database": "testing on a database that was not trained on",
}
_CUSTOMARY = "the customary holdout split, which has a person on both sides"
_SCORING = (
    "Macro F1 was pooled over the test predictions of all folds; a class absent from both truth and predictions is "
    f"skipped. The 95% intervals come from {statistics.RESAMPLES:,} draws of a Bayesian bootstrap over patients, with "
    "pseudo-patients for each class. With several folds or seeds, they were widened for the variation between those."
)
_FOLD_MEAN = "The mean over test folds is given only beside the ECGDL paper's figures, which are such means."
_F1_VARIANTS = {
    "capped_f1": "Models were compared by capped F1: each patient's true positives, false positives and misses of a "
    "class were scaled to sum to 100 at most.",
    "cinc2017_score": "Models were compared by the challenge's score, the mean F1 of all classes but noise.",
}
_AUC = (
    "Models were ranked and compared by macro AUC: the mean over classes of the area under the ROC curve. It was "
    "computed within each test fold, and the folds were weighted by their pairs of a positive and a negative item."
)


@dataclass
class Methods:
    """The paragraph, and the references that its numbers in brackets point to."""

    text: str = ""
    references: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, entries: Sequence[Entry], compared: bool, variants: Mapping[Entry, Variants]) -> "Methods":
        methods = cls()
        own = [entry for entry in entries if not entry.row] or entries
        versions = stored.versions_of(own)
        models = [*entries, *borrowed.unlisted_members(entries)]
        sentences = [
            *(methods._data(entry) for entry in entries),
            *method_notes(entries),
            *(f"The task {e.block.task} has the classes {_classes(e.manifest)}." for e in entries),
            *_by_subject(models, "preprocess", _preprocessing),
            f"Signals were segmented as {listed([_transform(entry.manifest) for entry in entries])}.",
            f"The classifiers were: {listed([methods._model(entry) for entry in models])}.",
            *_fitting(models),
            *borrowed.sentences(models),
            *tuning.sentences(models),
            _looking_ahead(entries),
            f"Evaluation was by {listed([_scheme(entry) for entry in _at_largest_share(entries)], '; ')}.",
            *_shares(entries),
            *methods._noise(entries),
            _seeds(entries),
            *(_tried(entry, variants[entry]) for entry in entries),
            *operating_points.methods_sentences(entries),
            *calibration.methods_sentences(entries),
            methods._external(entries),
            worded(_SCORING, entries),
            _FOLD_MEAN if any(entry.published for entry in entries) else "",
            _testing(entries) if compared else "",
            _auc(entries),
            subgroups.methods_sentence(entries),
            stored.methods_sentence(entries),
            "" if all(entry.complete for entry in entries) else "Some experiments are not finished.",
            _suspect(entries),
            f"The study was run with ecgdl {versions}, which follows the ECGDL framework"
            f"{methods._cite(published.CITATION)}.",
        ]
        methods.text = text_without_paths(" ".join(dict.fromkeys(filter(None, sentences))))
        methods.references = [text_without_paths(reference) for reference in methods.references]
        return methods

    def _repr_html_(self) -> str:
        return html.render("methods", methods=self)

    def _cite(self, citation: str | None) -> str:
        """The number of a reference in brackets. It is added to the list if it is new."""
        if not citation:
            return ""
        for number, reference in enumerate(self.references, start=1):
            # A model may come from the paper of a database, whose reference ends with its licence.
            shorter, longer = sorted((reference, citation), key=len)
            if longer == shorter or longer.startswith(shorter + _LICENCE):
                self.references[number - 1] = longer
                return f" [{number}]"
        self.references.append(citation)
        return f" [{len(self.references)}]"

    def _credited(self, source: Mapping[str, Any]) -> str:
        """A database's title, and the number of its reference."""
        licence = f"{_LICENCE}{source['licence']}." if source["licence"] else ""
        citation = source["citation"] and source["citation"] + licence
        return without_paths(source["title"] or source["name"]) + self._cite(citation)

    def _external(self, entries: Sequence[Entry]) -> str:
        sets = external.sets_of(entries)
        return external.methods_sentence(sets, [self._credited(each) for each in sets])

    def _noise(self, entries: Sequence[Entry]) -> list[str]:
        with_noise = stress.stressed(entries) + stress.augmented(entries)
        return stress.sentences(entries, self._credited(with_noise[0].manifest["noise"])) if with_noise else []

    def _data(self, entry: Entry) -> str:
        data = entry.manifest["data"]
        sources = [self._credited(part) for source in data["datasets"] for part in source.get("parts", [source])]
        reasons = some(dict.fromkeys(data["left_out"].values()), 4)
        left_out = f"; {count(len(data['left_out']), 'record')} left out: {reasons}" if reasons else ""
        records = count(data["records"], "synthetic record" if data["synthetic"] else "record")
        origin = f"from {listed(sources)} ({_leads(data, entry.manifest['notes'])}{left_out})"
        if entry.patients_known:
            return f"We used {records} of {count(data['patients'], 'patient')} {origin}."
        return (
            f"We used {records} {origin}. Their patients are not known, so records were split and resampled, "
            "and one person may be in both the training and the test data."
        )

    def _model(self, entry: Entry) -> str:
        model, name = entry.manifest["model"], entry.names["model"]
        settings = entry.settings["model"]
        if entry.trained_elsewhere:
            return f"{entry.model} (predictions made elsewhere)"
        rate_tuned = isinstance(settings.get("fs"), Tuned)
        rate = f" at {model['fs']:g} Hz" if model["fs"] and not (entry.baseline or rate_tuned) else ""
        # The setting does nothing where the task or the transform rules simulation out.
        unused = not any(fact["model"].get("simulated_beats") for fact in entry.fold_facts)
        worded = {"fs", "simulated_records"} if unused else {"fs"}
        if entry.has_trees:
            worded |= {"trees", "depth", "learning_rate", "patience"}
        worded |= recipes.WORDED_MODEL_SETTINGS.get(entry.kind or "", set())
        own = other_settings(settings, worded)
        precision = f" in {model['dtype_policy']} precision" if model["dtype_policy"] else ""
        return f"{model['title'] or name}{own}{self._cite(model['citation'])}{rate}{precision}"


def _leads(data: Mapping[str, Any], notes: Sequence[str]) -> str:
    """Such as "lead MLII". Of several databases, the last is the test set."""

    def named(leads: Sequence[str]) -> str:
        return f"{'leads' if len(leads) > 1 else 'lead'} {listed(leads)}"

    *trained, tested = data["datasets"]
    if not trained:
        differ = "parts" in tested and any(note.startswith(_OF_UNEQUAL_LEADS) for note in notes)
        return f"mostly {named(data['leads'])}" if differ else named(data["leads"])
    if tested["leads"] is None:  # only the commonest of all the datasets are known
        return f"mostly {named(data['leads'])}; the last database was the test set"
    in_training = listed([named(source["leads"]) for source in trained], "; ")
    return f"trained on {in_training}, and tested on {named(tested['leads'])} of the last database"


def _fitting(entries: Sequence[Entry]) -> list[str]:
    """How each model was fitted, as far as ecgdl did it."""
    own = [entry.model for entry in entries if entry.own_fit]
    networks = [entry for entry in entries if entry.has_epochs]
    elsewhere = [entry.model for entry in entries if entry.trained_elsewhere]
    # Beside a model that may be a network too, "networks were trained" must say which.
    sentences = _by_subject(networks, "training", recipes.training, named=bool(own or elsewhere))
    if pytorch := [entry.model for entry in networks if entry.kind == "pytorch"]:
        sentences.append(f"The same loop trained {listed(pytorch)}, written in PyTorch, on Keras's torch back end.")
    pretrained = [entry for entry in entries if entry.kind == "pretrained"]
    sentences += _by_subject(pretrained, "model", recipes.fine_tuning, named=True)
    sentences += _by_subject([entry for entry in entries if entry.has_trees], "model", recipes.boosting, named=True)
    discriminants = [entry for entry in entries if entry.is_discriminant]
    sentences += _by_subject(discriminants, "training", recipes.discriminant, named=True)
    estimators = [entry for entry in entries if entry.kind == "scikit-learn"]
    sentences += _by_subject(estimators, "model", recipes.estimator, named=True)
    if own:
        sentences.append(f"The fitting of {listed(own)} was done by custom code, and is not described here.")
    if elsewhere:
        sentences.append(f"The predictions of {listed(elsewhere)} were made elsewhere and only scored here: {NOT_SEEN}")
    return sentences


def _shares(entries: Sequence[Entry]) -> list[str]:
    """Which models were trained on which shares of the training patients."""
    if all(entry.share == 1 for entry in entries):
        return []
    several_blocks = len({entry.block for entry in entries}) > 1
    sentences = []
    for block, own in grouped(entries, lambda entry: entry.block).items():
        by_model = grouped(own, lambda entry: entry.model)
        shares_of = {model: tuple(sorted({entry.share for entry in group})) for model, group in by_model.items()}
        where = f" ({block.title})" if several_blocks else ""
        for shares, models in grouped(shares_of, shares_of.__getitem__).items():
            if shares != (1,):
                amounts = listed([percent(share) for share in shares])
                people = worded("patients", own)
                sentences.append(f"We trained {listed(models)} on {amounts} of each fold's training {people}{where}.")
    sentences.append(
        f"Each smaller share was a subset of the larger ones, the validation and test {worded('patients', entries)} "
        "stayed the same, and models were compared at equal shares."
    )
    return sentences


def _at_largest_share(entries: Sequence[Entry]) -> list[Entry]:
    """The entries whose stored splits come nearest to those of their scheme."""
    largest = {}
    for block, own in grouped(entries, lambda entry: entry.block).items():
        largest[block] = max(entry.share for entry in own)
    return [entry for entry in entries if entry.share == largest[entry.block]]


def _looking_ahead(entries: Sequence[Entry]) -> str:
    models = [entry.names["model"] for entry in entries if entry.looks_ahead]
    if not models:
        return ""
    verb = "looks" if len(set(models)) == 1 else "look"
    return (
        f"With context from the whole record, but none of its labels, {listed(models)} {verb} ahead of the segment "
        "being classified, so the scores do not hold for real-time use."
    )


def _testing(entries: Sequence[Entry]) -> str:
    sentences = ["Models scored on the same items were compared by a two-sided paired permutation test over patients."]
    on_one_split = [entry for entry in entries if entry.manifest["folds"] == 1]
    if len(on_one_split) < len(entries):
        sentences.append(
            "In cross-validation, the p-value is the larger of that test's and of a t test on the jackknife over folds."
        )
    if any(len(entry.runs) > 1 for entry in on_one_split):
        sentences.append(
            "On one split with several seeds, the p-value is the larger of that test's and of a t test that counts "
            "patients and seeds."
        )
    if any(len(entry.runs) == 1 and entry.names["model"] != "majority" for entry in on_one_split):
        sentences.append("With one seed on one split, a test compares fitted models and not methods.")
    beside_stored = {entry.row is None for entry in entries} == {True, False}
    exception = ", except those of two stored baselines" if beside_stored else ""
    sentences.append(f"Holm's correction covered all pairs of models on the same data and segmentation{exception}.")
    return worded(" ".join(sentences), entries)


def _auc(entries: Sequence[Entry]) -> str:
    if entries[0].metric in _F1_VARIANTS:
        return _F1_VARIANTS[entries[0].metric]
    if entries[0].metric != "macro_auc":
        return ""
    classes = [name for entry in entries for name in entry.left_out_classes]
    return f"{_AUC} It leaves out {listed(classes)}, for which it is undefined." if classes else _AUC


def _tried(entry: Entry, variants: Variants) -> str:
    if not variants.tried_in_turn:
        return ""
    where = f"{entry.block.dataset} ({entry.block.task})"
    people = worded("patients", [entry])
    return f"On {where}, {variants.count} variants of {entry.names['model']} were scored on the same test {people}."


def _suspect(entries: Sequence[Entry]) -> str:
    models = [entry.model for entry in entries if entry.suspect]
    return f"The results of {listed(models)} are suspect, and must be made again." if models else ""


def _by_subject(entries: Sequence[Entry], part: str, word: Callable[[Entry], str], named: bool = False) -> list[str]:
    """A sentence for each distinct wording, which names its experiments unless it holds for all and not `named`."""
    groups = grouped(entries, word)
    of_this_run = [group for group in groups.values() if not all(entry.row for entry in group)]
    if len(of_this_run) > _MOST_WORDINGS or len(groups) > _MOST_WORDINGS_WITH_STORED:
        return [_varied(entries, part, word)]
    sentences = []
    for sentence, group in groups.items():
        if not sentence:
            continue
        models = {entry.model for entry in group}
        whole = len(group) == sum(entry.model in models for entry in entries)
        names = listed(
            [entry.model if whole else f"{entry.model} on {entry.arena} ({entry.block.title})" for entry in group]
        )
        for_all = len(groups) == 1 and not named
        sentences.append(sentence[0].upper() + sentence[1:] if for_all else f"For {names}, {sentence}")
    return sentences


def _varied(entries: Sequence[Entry], part: str, word: Callable[[Entry], str]) -> str:
    """A sweep in two sentences: one experiment in full, then what varies."""
    example = next(entry for entry in entries if word(entry))
    return (
        f"For {example.model} on {example.transform}, {word(example)} "
        f"The experiments differ in {listed(differing(entries, part))}; their manifests give each value."
    )


def _preprocessing(entry: Entry) -> str:
    steps = [step["name"] + other_settings(step) for step in entry.settings["preprocess"]]
    return f"each record was first processed by {', then '.join(steps)}." if steps else ""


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
    parts = [wording, _scaling(settings.get("standardise", True))]
    if "overlap" in settings and manifest["names"]["evaluation"] == "intra-patient":
        parts.append("for intra-patient evaluation")
    if manifest["unit"] == "recording" and "aggregate" in settings:
        parts.append(f"scored for each recording by {_pooling(settings['aggregate'], manifest['multi_label'])}")
    return f"{name} ({', '.join(filter(None, parts))})"


def _scaling(standardise: bool | str) -> str:
    if standardise == "training-set":
        return "scaled by one mean and one deviation of each fold's training set for models that take the signal"
    return "standardised for models that take the signal" if standardise else "in mV"


def _pooling(aggregate: str, multi_label: bool) -> str:
    if aggregate == "max":
        return "their highest probability of each class"
    return "their mean" if multi_label else f"their {aggregate}"


def _scheme(entry: Entry) -> str:
    manifest, name = entry.manifest, entry.block.scheme
    person = worded("patient", [entry])
    # A holdout may leave some of the dataset's patients out altogether.
    if name == "holdout" and (folds := entry.runs[0].stored.folds()):
        train, val, test = (len(folds[0].split()[part]) for part in ("train", "val", "test"))
        at_share = f" at a share of {percent(entry.share)}" if entry.share < 1 else ""
        training = f"{count(train, person)} for training{at_share}"
        split = _CUSTOMARY if entry.shared_person else _SCHEMES[name]
        return f"{split} ({training}, {val:,} for validation and {test:,} for test)"
    items = "recordings" if manifest["unit"] == "recording" else "segments"
    if name not in _SCHEMES:
        return name
    wording = _SCHEMES[name].format(folds=manifest["folds"], items=items)
    settings = entry.settings["evaluation"]
    if name == "predefined" and settings.get("test_fold") is not None:
        return f"the database's own split, in which fold {settings['test_fold']} tests and the fold before it validates"
    if settings.get("patients") or settings.get("records"):
        return f"{wording} (the folds were listed beforehand)"
    if settings.get("dealing") == "sha256":
        return f"{wording} ({person}s were stratified by their rarest class, and dealt by a hash of their names)"
    return wording


def _classes(manifest: Mapping[str, Any]) -> str:
    classes = listed(manifest["classes"])
    if not manifest["multi_label"]:
        return classes
    if manifest["settings"]["task"].get("keep_negatives"):
        return f"{classes}, of which an item can have several or none"
    return f"{classes}, of which an item can have several; items with none were left out"


def _seeds(entries: Sequence[Entry]) -> str:
    seeds = sorted({seed for entry in entries for seed in entry.seeds})
    if len(seeds) == 1:
        sentences = [f"The seed was {seeds[0]}."]
    else:
        numbers = listed([str(seed) for seed in seeds])
        sentences = [f"The seeds were {numbers}; a model's score is the mean over the seeds that it was run with."]
    fold_seeds = {entry.settings["evaluation"].get("seed") for entry in entries}
    if fixed := sorted(fold_seeds - {None}):
        which = "Some experiments' folds" if None in fold_seeds else "The folds"
        sentences.append(f"{which} were drawn with a seed of their own ({listed([str(seed) for seed in fixed])}).")
    sentences.append(what_seeds_vary(entries))
    return " ".join(filter(None, sentences))
