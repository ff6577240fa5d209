"""The leaks, wrong leads and other faults of releases up to 0.3.0, as far as a stored experiment shows them.

Running a study with a leak again gives other folds or other data, and so a new experiment. Where it gives the same,
the manifest is renewed, and the leak no longer applies. Leaks are looked for in a manifest as it was written.
"""

import re
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from ecgdl.datasets import DATASETS
from ecgdl.datasets.leads import are_standard, same_leads
from ecgdl.datasets.loading.aliases import spelling_key
from ecgdl.datasets.loading.corpus import Corpus
from ecgdl.datasets.splits import split_in_paths
from ecgdl.errors import some
from ecgdl.files.tables import names_patients
from ecgdl.runs.old_manifests import Manifest, shared_person_in

_AGAIN = "Run the study again to replace it."
_UNUSED_COLUMNS = re.compile(r"If the column '(.+)' of .* names the patients|are not used: (.*)\. If one names the")
_READ_LEADS = re.compile(r"leads? ([^,;]+),")
_ROW_NUMBERS = ("hdf5", "beat-rows", "arrays")  # where they name no patients, their records have no names either
_USERS_FILES = ("table", "wfdb", "hdf5", "beat-rows")
_DEALING_SCHEMES = ("inter-", "intra-", "leave-one-", "patient-specific")
_RELEASES_WITHOUT_ISOLATION = ("0.1.0", "0.2.0")
_LAYER_POLICY = re.compile(r'DTypePolicy",\s*"config":\s*\{\s*"name":\s*"(\w+)"')


class _Fold(Protocol):
    def split(self) -> dict[str, list[str]]: ...
    def predictions(self, split: str | None = None) -> pd.DataFrame: ...


def leak_in(manifest: Manifest, folds: Sequence[_Fold]) -> str | None:
    """What is wrong with the folds of an old experiment, and what to do about it. None if nothing shows."""
    if shared_person_in(manifest):
        return (
            "Its holdout split has a person on both sides. Run the study again to train without them, or set "
            "evaluation to {name: holdout, customary: true}."
        )
    if leads := _two_leads(manifest):
        return f"It was trained on {leads[0]}, and may have been tested on {leads[1]}. {_AGAIN}"
    if column := _unused_patient_column(manifest):
        return f"The column '{column}' names the patients and was not used, so one may be on both sides. {_AGAIN}"
    if any("was trained on patients named like the test patients" in note for note in manifest["notes"]):
        return f"Its saved model was trained on patients who have the names of its test patients. {_AGAIN}"
    if namesakes := _namesakes(manifest, folds):
        return f"It was trained on patients who have the names of its test patients {some(namesakes)}. {_AGAIN}"
    if _pooled_a_test_part(manifest, folds):
        return f"It was trained on records that the names of the files set aside for testing. {_AGAIN}"
    return None


def leak_of_copies(manifest: Manifest, folds: Sequence[_Fold], corpus: Corpus) -> str | None:
    """The leak that only the signals show: a test patient who is now known to be a training patient too."""
    if manifest["data"]["fingerprint"] != corpus.fingerprint or not corpus.aliases.same_as:
        return None
    if twice := _on_both_sides(manifest, folds, corpus.aliases.person):
        return f"Its test patients {some(twice)} were in its training data too, under other names. {_AGAIN}"
    return None


def fault_of_isolation(manifest: Manifest, folds: Sequence[Path]) -> str | None:
    """What one fold may have left behind for the next, before they were kept apart, and what to do about it."""
    if manifest["model_code"] and _lacked_isolation(manifest):
        return (
            "It is a classifier of your own that ecgdl 0.2.0 ran. That release could carry trained weights from one "
            "fold into the next, and scored answers that were not probabilities. Run the study again to replace it."
        )
    if folds_with_leaked_precision(manifest, folds):
        return (
            "ecgdl 0.2.0 trained some of its folds in a precision that was set for another network. "
            "Run the study again to replace them."
        )
    return None


def folds_with_leaked_precision(manifest: Mapping[str, Any], folds: Sequence[Path]) -> list[Path]:
    """The folds of a built-in network whose stored model shows that it was not trained in float32."""
    if manifest["model_code"] or manifest["engine"] is None or not _lacked_isolation(manifest):
        return []
    return [fold for fold in folds if _policies_in(fold / "model" / "model.keras") - {"float32"}]


def _lacked_isolation(manifest: Mapping[str, Any]) -> bool:
    return manifest["versions"]["ecgdl"] in _RELEASES_WITHOUT_ISOLATION


def _policies_in(saved_model: Path) -> set[str]:
    try:
        with zipfile.ZipFile(saved_model) as archive:
            return set(_LAYER_POLICY.findall(archive.read("config.json").decode()))
    except (OSError, KeyError, ValueError, zipfile.BadZipFile):
        return set()


def _on_both_sides(manifest: Manifest, folds: Sequence[_Fold], person: Callable[[str], str]) -> list[str]:
    """The test patients who are the same `person` as a patient of another name in training or validation."""
    if manifest["optimistic"]:
        return []
    found: set[str] = set()
    for split in (fold.split() for fold in folds):
        seen = {person(name) for name in {*split["train"], *split["val"]} - set(split["test"])}
        found.update(name for name in split["test"] if person(name) in seen)
    return sorted(found)


def _namesakes(manifest: Manifest, folds: Sequence[_Fold]) -> list[str]:
    data = manifest["data"]
    private = {source["name"] for source in data["datasets"] if not source["citation"]}
    is_joined = len(data["datasets"]) > 1
    if not data.get("patients_known", True):
        private = private - set(_ROW_NUMBERS) if is_joined else set()
    if data["synthetic"] or not private:
        return []

    def person(name: str) -> str:
        if not is_joined:
            return spelling_key(name)
        prefix, _, own_name = name.partition("/")
        is_private = prefix in private or prefix.rpartition("-")[0] in private
        return spelling_key(own_name) if is_private else name

    return _on_both_sides(manifest, folds, person)


def _two_leads(manifest: Manifest) -> tuple[str, str] | None:
    """Two leads that a study across databases read, where its test set was left to choose its own."""
    settings = manifest["settings"]
    test = settings["evaluation"].get("test")
    if settings["evaluation"]["name"] != "cross-database" or test.get("lead"):
        return None
    leads = [lead for lead in _leads_named(manifest, test) if are_standard([lead])]
    for other in leads[1:]:
        if not same_leads([leads[0]], [other]):
            return leads[0], other
    return None


def _leads_named(manifest: Manifest, test: Mapping[str, Any]) -> Iterator[str]:
    """Each single lead that the settings or the readings name, the training set's first."""
    if len(manifest["data"]["leads"]) > 1:
        return
    read = [found[1] for text in manifest["data"].get("read_as", ()) if (found := _READ_LEADS.match(text))]
    for dataset in (manifest["settings"]["dataset"], test):
        if lead := dataset.get("lead"):
            yield lead if isinstance(lead, str) else lead[0]
        elif dataset["name"] in DATASETS and dataset["name"] not in _USERS_FILES:
            yield DATASETS[dataset["name"]].default_lead or ""
    yield from [*read, *manifest["data"]["leads"]]


def _unused_patient_column(manifest: Manifest) -> str | None:
    for found in filter(None, map(_UNUSED_COLUMNS.search, manifest["notes"])):
        for header in (found[1] or found[2]).split(", "):
            if names_patients(header):
                return header
    return None


def _pooled_a_test_part(manifest: Manifest, folds: Sequence[_Fold]) -> bool:
    names = manifest["names"]
    if names["dataset"] not in _USERS_FILES or not names["evaluation"].startswith(_DEALING_SCHEMES):
        return False
    records = {record for fold in folds for record in fold.predictions("test")["record"].unique()}
    files = {record: Path(record.rpartition(":")[0] or record) for record in records}  # a row is FILE:NUMBER
    return split_in_paths(files, Path()) is not None
