"""Whom a pre-trained model has seen, so that no study tests it on them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ecgdl.datasets import CinC2021, Combined, Dataset
from ecgdl.datasets.loading.aliases import spelling_key
from ecgdl.datasets.loading.corpus import Corpus
from ecgdl.datasets.loading.recording import Recording
from ecgdl.datasets.twins import databases_in
from ecgdl.errors import InputError, some
from ecgdl.inference.provenance import TrainedOn
from ecgdl.models.stated import patients_from, refuse_stated, spelling_notes

if TYPE_CHECKING:
    from ecgdl.inference.saved import ModelFolder


@dataclass(frozen=True)
class FoldPatients:
    """The training and validation patients of a fold, which a run folder knows by their names.

    Attributes:
        people: The dataset's name and the patient's, of each.
        fingerprint: Of the run's data.
        has_own_data: Whether a dataset of the user's is among them, whose names may also stand in another.
    """

    people: frozenset[tuple[str, str]]
    fingerprint: str
    has_own_data: bool

    @classmethod
    def of(cls, saved: "ModelFolder") -> "FoldPatients | None":
        if saved.fold is None:
            return None
        data, split = saved.fold.manifest["data"], saved.fold.fold.split()
        first = data["datasets"][0]["name"]
        has_prefixes = len(data["datasets"]) > 1 or first == "combined"
        people = frozenset(_person(first, patient, has_prefixes) for patient in (*split["train"], *split["val"]))
        has_own_data = first == "combined" or not all(dataset["citation"] for dataset in data["datasets"])
        return cls(people, data["fingerprint"], has_own_data)

    def recognised(self, corpus: Corpus) -> tuple[set[str], set[str]]:
        """The patients of a corpus who were surely among them, and those who only have the same name."""
        local_names = {spelling_key(name) for _, name in self.people} if self.has_own_data else set()
        sources = range(len(corpus.datasets))
        same_data = [self.fingerprint in (corpus.fingerprint, corpus.fingerprint_of(each)) for each in sources]
        surely, perhaps = set(), set()
        for recording in corpus.recordings:
            dataset, patient = corpus.datasets[recording.source], str(recording.patient)
            person = _person(dataset.name, patient, len(corpus.datasets) > 1 or dataset.name == "combined")
            if person in self.people and (_is_public(_part_of(corpus, recording)) or same_data[recording.source]):
                surely.add(patient)
            elif person in self.people or recording.local_name in local_names:
                perhaps.add(patient)
        return surely, perhaps - surely


def _part_of(corpus: Corpus, recording: Recording) -> Dataset:
    """The dataset that a recording was read from, inside a combined one too."""
    dataset = corpus.datasets[recording.source]
    parts = dataset.parts() if isinstance(dataset, Combined) else {}
    return next((parts[word] for word in recording.name.split("/") if word in parts), dataset)


def _is_public(dataset: Dataset) -> bool:
    return bool(dataset.citation) and not dataset.synthetic


def _person(dataset: str, patient: str, has_prefix: bool) -> tuple[str, str]:
    """Where there are several datasets, a patient is called "dataset/name"."""
    prefix, slash, name = patient.removeprefix("combined/").partition("/")
    return (prefix, name) if has_prefix and slash else (dataset, patient)


@dataclass(frozen=True, eq=False)
class Seen:
    """All that is known of the people behind a model's weights.

    Attributes:
        called: The model, as a sentence starts with it.
        stated: The databases of which anybody may have been seen.
        databases: Those of which it saw the patients that `marks` or `fold` tell.
        marks: Those that `train` or a run saved.
        fold: For a fold's model, its patients.
        different_people: Whether patients who only have the names of those are others.
    """

    called: str
    stated: Sequence[str] = ()
    databases: Sequence[str] = ()
    marks: TrainedOn = field(default_factory=TrainedOn)
    fold: FoldPatients | None = None
    different_people: bool = False

    @classmethod
    def of(cls, called: str, saved: "ModelFolder", stated: Sequence[str], different_people: bool) -> "Seen":
        """For a saved model, with the databases that a user states besides."""
        if saved.fold and (doubt := saved.fold.experiment.suspect):
            raise InputError(f"{called} is from a suspect experiment, so whom it has seen is not known. {doubt}")
        about = saved.card.about
        stated = list(dict.fromkeys([*stated, *about.get("trained_on", ())]))
        databases = about.get("databases") or [str(about.get("dataset"))]
        return cls(called, stated, databases, saved.trained_on(), FoldPatients.of(saved), different_people)

    def check(self, corpus: Corpus, tested: set[str]) -> list[str]:
        """Refuse test patients whom it has seen, and return notes on what cannot be known."""
        refuse_stated(self.called, self.stated, corpus, tested)
        surely, perhaps = self._recognised(corpus)
        if seen := sorted(surely & tested):
            raise InputError(
                f"{self.called} was trained on {len(seen):,} of the patients that these folds test: {some(seen)}. "
                "Its score would be too high. Test on other patients, or train the model without them."
            )
        if namesakes := sorted(perhaps & tested):
            raise InputError(
                f"{self.called} was trained on other recordings of patients named like the test patients "
                f"{some(namesakes)}. Test on other patients, or give the model different_people: true if only their "
                "names are equal."
            )
        notes = [self._check_unrecorded(about, corpus, tested) for about in self.marks.unrecorded]
        return notes + spelling_notes(self.called, self.stated)

    def in_external_set(self, corpus: Corpus) -> set[str]:
        """The patients to leave out of an external set. One from a database that it saw as a whole is refused."""
        everyone = {str(recording.patient) for recording in corpus.recordings}
        refuse_stated(self.called, self.stated, corpus, everyone)
        for about in self.marks.unrecorded:
            self._check_unrecorded(about, corpus, everyone)
        surely, perhaps = self._recognised(corpus)
        return surely | perhaps

    def _recognised(self, corpus: Corpus) -> tuple[set[str], set[str]]:
        surely, perhaps = self.marks.recognised(corpus) if self.marks.marks else (set(), set())
        if self.fold:
            by_name, namesakes = self.fold.recognised(corpus)
            surely, perhaps = surely | by_name, perhaps | namesakes
        surely |= self._under_other_names(corpus)
        return surely, set() if self.different_people else perhaps

    def _under_other_names(self, corpus: Corpus) -> set[str]:
        """The patients of a database that it saw under another name. Their names differ too, so any may be one."""
        origins = patients_from(self.databases, corpus)
        found = set()
        for recording in corpus.recordings if origins else ():
            part, source = _part_of(corpus, recording), str(recording.metadata.get("source"))
            names = {part.name, source} if isinstance(part, CinC2021) else {part.name, *databases_in(part)}
            if _is_public(part) and recording.patient in origins and names.isdisjoint(self.databases):
                found.add(str(recording.patient))
        return found

    def _check_unrecorded(self, about: Mapping[str, Any], corpus: Corpus, tested: Collection[str]) -> str:
        """A model of release 0.2.0 says only which database it was trained on."""
        citations = {credit.get("citation") for credit in about.get("credit", ())} - {None, ""}
        for source in {recording.source for recording in corpus.recordings if recording.patient in tested}:
            dataset = corpus.datasets[source]
            is_that_database = dataset.citation in citations and not dataset.synthetic
            if is_that_database or corpus.fingerprint_of(source) == about.get("data_fingerprint"):
                raise InputError(
                    f"{self.called} was trained on {about.get('dataset')}, which these folds test, and it does not "
                    "record on which patients. Test on another database, or train it again with this release."
                )
        return (
            f"{self.called} does not record whom it was trained on, only that the data was {about.get('dataset')}. "
            "Make sure yourself that no test patient is among them."
        )
