"""What must hold before an experiment trains. A plan checks it on its data, and `check_before_download` without."""

from collections.abc import Iterable, Mapping

from ecgdl._support import checks, limits
from ecgdl.datasets import PTBXL, Dataset
from ecgdl.datasets.leads import choose_leads
from ecgdl.datasets.loading.store import samples_in
from ecgdl.errors import DamagedRecord, InputError, some, unknown
from ecgdl.evaluation import Holdout, PatientSpecific, Predefined
from ecgdl.files.answer_table import read_answers
from ecgdl.files.units import TWELVE_LEADS
from ecgdl.labels.dictionary import LabelDictionary
from ecgdl.labels.task import OwnLabels, Task, class_of_label, unknown_class
from ecgdl.models import Answers, Training
from ecgdl.models.context_network import context_of
from ecgdl.runs.settings import ExperimentLike, recipe_of, with_lead_of
from ecgdl.runs.tuning.space import applied

_PUBLIC_LEADS = (*TWELVE_LEADS, "MLII", "ECG", "ECG1", "ECG2", "1")


def check_recipe(experiment: ExperimentLike, training: Training, task: Task | OwnLabels, per_recording: bool) -> None:
    """Refuse a recipe that does not suit the task or the transform.

    Args:
        per_recording: Whether the task's labels are those of whole recordings.
    """
    if isinstance(training.class_weights, Mapping) and isinstance(task, Task):
        for name in training.class_weights:
            if name not in task.classes:
                raise InputError(f"class_weights: {unknown_class(task, str(name))}")
    if experiment.classifier._ecgdl_training_settings is not None:
        return
    training._check_for(task.multi_label)
    if not training.crops_per_record:
        return
    without = "or set training.crops_per_record to none"
    if not per_recording:
        raise InputError(
            f"crops_per_record needs labels of whole recordings. In {experiment.dataset.name}, the task "
            f"'{task.name}' labels parts of a record, so a crop's class is not known. Use other data, {without}."
        )
    if experiment.transform.unit != "window":
        raise InputError(
            f"crops_per_record takes crops as long as a window, and {experiment.transform.name} has no windows. "
            f"Use a transform such as windows2.5s, {without}."
        )


def check_input(experiment: ExperimentLike, batch_size: int, samples: int, leads: int, multi_label: bool) -> None:
    """Refuse segments of a shape that the classifier cannot take."""
    if batch_size * samples * leads > limits.BATCH_VALUES:
        raise InputError(
            f"A batch of {batch_size:,} segments, {samples:,} samples and {leads} leads is over the limit of "
            f"{limits.BATCH_VALUES:,} values. Lower batch_size, the segment's length or fs."
        )
    context_of(experiment.classifier)
    experiment.classifier.check(samples, leads, multi_label)


def check_before_download(experiment: ExperimentLike, missing: Iterable[Dataset]) -> None:
    """Refuse what a plan would, as far as the settings and the description of the `missing` databases tell."""
    task, classifier, training = experiment._built_task(), experiment.classifier, recipe_of(experiment)
    for dataset in missing:
        if _is_public(dataset) and isinstance(task, Task):
            _check_has_labels(dataset, task)
        stated_leads(dataset, task)
    _check_scheme(experiment)
    if tuning := experiment._tuning():
        for candidate in tuning.to_check():
            applied(candidate, classifier, training)
    if isinstance(classifier, Answers) and isinstance(task, Task):
        read_answers(classifier.path, task.classes)

    check_recipe(experiment, training, task, per_recording=experiment.dataset.level != "beat")
    if classifier.fs is not None:
        checks.number(f"The fs of {classifier.name}", classifier.fs, 10, limits.MAX_FS)
    leads = stated_leads(experiment.dataset, task)
    if leads and classifier.fs:
        samples = samples_in(experiment.transform.duration_s, classifier.fs)
        check_input(experiment, training.batch_size, samples, leads, task.multi_label)


def stated_leads(dataset: Dataset, task: Task | OwnLabels) -> int | None:
    """How many leads a public database will give. None if only its files can tell."""
    lead = with_lead_of(task, dataset).lead
    if not _is_public(dataset):
        return None
    try:
        columns, _ = choose_leads(dataset.name, _PUBLIC_LEADS, lead, None, fallback=False)
    except DamagedRecord:
        raise InputError(f"{dataset.name}: {unknown('lead', lead, _PUBLIC_LEADS)}") from None
    return None if len(columns) == len(_PUBLIC_LEADS) else len(columns)


def _check_has_labels(dataset: Dataset, task: Task) -> None:
    known = LabelDictionary.bundled().mapping(dataset.name)
    types = dataset.label_types([*known, *dataset.own_labels()])
    if known and all(class_of_label(task, label, kind) is None for label, kind in types.items()):
        raise InputError(
            f"The task '{task.name}' has no labels in {dataset.name}, which has {some(sorted(types))}. "
            "Choose another task, or map the labels to its types with `label_map`."
        )


def _check_scheme(experiment: ExperimentLike) -> None:
    scheme, dataset = experiment.evaluation, experiment.dataset
    if experiment.train_share and scheme.optimistic:
        raise InputError("train_share cannot apply, since this scheme trains on its test patients. Remove it.")
    if not _is_public(dataset):
        return
    if isinstance(scheme, Predefined) and not isinstance(dataset, PTBXL):
        raise InputError(f"{dataset.name} has no predefined folds. Use inter-patient.")
    if isinstance(scheme, PatientSpecific) and dataset.level == "recording":
        raise InputError(f"patient-specific needs beat-level data, which {dataset.name} lacks. Use inter-patient.")
    has_no_split = type(dataset).holdout_split is Dataset.holdout_split
    if isinstance(scheme, Holdout) and not scheme.test and has_no_split:
        raise InputError(f"{dataset.name} has no customary holdout split. Name the `test` records.")


def _is_public(dataset: Dataset) -> bool:
    return type(dataset).__module__.startswith("ecgdl.") and bool(dataset.citation)
