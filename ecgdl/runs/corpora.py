"""The records of an experiment, where its scheme adds other datasets to its own."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

from ecgdl.datasets import Dataset
from ecgdl.datasets.leads import are_standard, same_leads
from ecgdl.datasets.loading.corpus import Corpus, join_corpora, load_corpus
from ecgdl.datasets.loading.recording import read_recording
from ecgdl.datasets.twins import without_twins
from ecgdl.errors import DamagedRecord, InputError, some
from ecgdl.evaluation import CrossDatabase, Scheme
from ecgdl.runs.settings import with_lead

_RECORDS_TRIED = 9


def with_more_datasets(own: Corpus, scheme: Scheme) -> Corpus:
    """The experiment's own corpus, followed by those that its scheme adds, read through the same leads."""
    datasets = [without_twins(dataset, own.datasets) for dataset in scheme.more_datasets()]
    others = [load_corpus(with_leads_of(own, dataset)) for dataset in datasets]
    different_people = isinstance(scheme, CrossDatabase) and bool(scheme.different_people)
    return join_corpora([own, *others], different_people)


def with_leads_of(own: Corpus, dataset: Dataset, key: str = "test") -> Dataset:
    """The dataset, or a copy that reads the leads of `own`. A `lead` that the user gave it stays.

    Args:
        key: Where a config names the dataset.
    """
    if dataset.lead is not None:
        return dataset
    usual = _leads_read(dataset)
    if not usual or same_leads(usual, own.leads):
        return dataset

    alike = with_lead(dataset, list(own.leads))
    if same_leads(_leads_read(alike), own.leads):
        return alike
    if are_standard(own.leads) and are_standard(usual):
        raise InputError(
            f"{own.name} is trained on {some(own.leads, 12)}, which {dataset.name} lacks. Choose a `lead` that both "
            f"have. To use another on purpose, state it, as in {key}: {{name: {dataset.name}, lead: {usual[0]}}}."
        )
    # Names such as ECG1 match nothing, so it gives as many leads as it can. The methods name both sides' leads.
    if len(own.leads) > len(usual):
        return with_lead(dataset, "all")
    return dataset


def _leads_read(dataset: Dataset) -> Sequence[str]:
    """The commonest leads of a few records from all over a dataset. Empty if none of them can be read."""
    chosen = None if dataset.only_records is None else set(dataset.only_records)
    records = [record for record in dataset.records() if chosen is None or str(record) in chosen]
    found: Counter[tuple[str, ...]] = Counter()
    for record in records[:: max(1, len(records) // _RECORDS_TRIED)]:
        with suppress(DamagedRecord):
            recording, _ = read_recording(dataset, record)
            found[tuple(recording.leads)] += 1
    return found.most_common(1)[0][0] if found else ()
