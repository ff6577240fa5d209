"""An experiment made concrete: its segments, its folds, its identity and its jobs."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ecgdl import checks, limits, registry
from ecgdl.cache.corpus import Corpus, join_corpora, load_corpus
from ecgdl.cache.store import SignalStore, load_store, samples_in
from ecgdl.context.cached import load_table
from ecgdl.context.table import BeatTable
from ecgdl.datasets import Dataset
from ecgdl.errors import InputError, some
from ecgdl.evaluation import Fold
from ecgdl.evaluation.schemes.audit import audit_folds
from ecgdl.identity import digest
from ecgdl.labels import Task
from ecgdl.labels.task import unknown_class
from ecgdl.machine import Machine
from ecgdl.models import Engine, Examples, FitSetup, Inputs, Network
from ecgdl.models.context_network import context_of
from ecgdl.runs.file_use import changed_inputs
from ecgdl.runs.fold import FoldJob, Part
from ecgdl.runs.manifest import experiment_name, identity_of
from ecgdl.runs.own_classifier import OwnClassifier
from ecgdl.runs.shipping import pack
from ecgdl.runs.storage import RunFolder
from ecgdl.runs.worker import Parcel
from ecgdl.transforms import Beats, segment
from ecgdl.transforms.labelled import spelling_notes, task_of_labels
from ecgdl.user_code import UserCode

if TYPE_CHECKING:
    from ecgdl.experiment import Experiment

T = TypeVar("T")


class Shared:
    """What the experiments of one study have in common is computed once."""

    def __init__(self) -> None:
        self._values: dict[tuple[Any, ...], Any] = {}

    def get(self, key: tuple[Any, ...], compute: Callable[[], T]) -> T:
        if key not in self._values:
            self._values[key] = compute()
        return self._values[key]

    def corpus(self, datasets: list[Dataset]) -> Corpus:
        if len(datasets) == 1:
            return self.get(("corpus", id(datasets[0])), lambda: load_corpus(datasets[0]))
        return self.get(("corpus", *map(id, datasets)), lambda: join_corpora([self.corpus([d]) for d in datasets]))


class Plan:
    """The checked form of an experiment. Making one raises `InputError` for whatever is impossible.

    Attributes:
        family: A hash of everything but the seed that affects its result.
        own: What is known of its classifier, if that is the user's own.
        model_code: A hash of that classifier's code, weights and files.
        fs: The rate of the classifier's input in Hz.
        samples: The length of a segment at that rate.
        notes: Sentences that a reader of the results should see.
    """

    def __init__(self, experiment: "Experiment", shared: Shared | None = None) -> None:
        self.experiment = experiment
        shared = shared or Shared()
        scheme, classifier = experiment.evaluation, experiment.classifier
        self.transform = experiment.transform.disjoint() if scheme.splits_records else experiment.transform
        experiment.check_without_data()

        self.corpus = shared.corpus(experiment.datasets)
        task = registry.build_task(experiment.task, experiment.dataset)
        self.task = task if isinstance(task, Task) else task_of_labels(self.corpus, task.multi_label)
        cut = (id(self.corpus), self.task, _key(self.transform))
        self.segments = shared.get(cut, lambda: segment(self.corpus, self.task, self.transform))
        self._check_classes()
        split = (*cut, _key(scheme), experiment.seed)
        self.audit = shared.get(split, lambda: audit_folds(scheme, self.segments, experiment.seed))

        self.fs = self.corpus.fs if classifier.fs is None else classifier.fs
        checks.number(f"The fs of {classifier.name}", self.fs, 10, limits.MAX_FS)
        self.samples = samples_in(self.transform.duration_s, self.fs)
        self._check_inputs()
        self.own = OwnClassifier.of(classifier)
        self.model_code = self.own.digest if self.own else None
        self.family = digest(identity_of(self))
        warning = [self.transform.warning] if self.transform.warning else []
        spellings = shared.get((*cut, "spellings"), lambda: spelling_notes(self.corpus, self.task))
        self.notes = [*self.corpus.notes, *spellings, *warning, *self.audit.notes]
        self.notes += self.own.notes() if self.own else []

    @property
    def name(self) -> str:
        """The name of its folder: readable words and a hash of everything that affects its result."""
        return experiment_name(self.experiment, digest([self.family, self.experiment.seed, self.audit.digest]))

    def follow_files(self, folder: RunFolder) -> None:
        """Become another experiment, if the one stored in `folder` read files that have changed since.

        Which files a user's classifier reads is known only once a fold has run, so they cannot be in the first hash.
        """
        while self.own:
            records = [record for stored in folder.family(self.family[:12]) for record in stored.file_records()]
            changed = changed_inputs(records, self.own.folder)
            if not changed:
                return
            self.model_code = digest([self.model_code, changed])
            self.family = digest([self.family, changed])

    def folds(self) -> Iterator[Fold]:
        """The indices into `segments` of each fold."""
        return iter(self.experiment.evaluation.split(self.segments, self.experiment.seed))

    def engine(self, machine: Machine) -> Engine:
        """How the classifier would be computed on a machine."""
        engine = self.experiment.engine
        if not isinstance(self.experiment.classifier, Network):
            engine = replace(engine, device="cpu")
        return engine.resolved(machine, self.audit.folds, bool(self.own and self.own.needs_tensorflow))

    @cached_property
    def store(self) -> SignalStore:
        """The signals as the classifier needs them. The first use may fill the cache."""
        return load_store(self.corpus, self.fs, self.experiment.preprocess)

    @cached_property
    def beats(self) -> BeatTable | None:
        """The context of the records, if the classifier asks for it. The first use may fill the cache."""
        context, transform = context_of(self.experiment.classifier), self.transform
        if context is None:
            return None
        annotated = isinstance(transform, Beats) and transform.peaks == "annotated"
        return load_table(self.corpus, self.store, context.layout(transform, self.fs), annotated)

    def part(self, indices: np.ndarray) -> Part:
        """Some of the segments, located in the store."""
        segments = self.segments
        record, start_s = segments.record[indices], segments.start_s[indices]
        start, length = self.store.locate(record, start_s, segments.end_s[indices], self.samples)
        inputs = Inputs(self.store, record, start, length, self.samples, self.transform.standardise, self.beats)
        examples = Examples(inputs, segments.targets[indices])
        return Part(examples, start_s, segments.label[indices], segments.missed[indices])

    def job(self, index: int, fold: Fold, engine: Engine) -> FoldJob:
        """The work of one fold. Its randomness depends on the seed and `index` alone."""
        experiment = self.experiment
        seed = int(np.random.SeedSequence([experiment.seed, index]).generate_state(1)[0] >> 1)
        setup = FitSetup(
            classes=self.task.classes,
            multi_label=self.task.multi_label,
            training=experiment.training,
            seed=seed,
            engine=engine,
        )
        return FoldJob(
            classifier=experiment.classifier,
            setup=setup,
            parts={split: self.part(indices) for split, indices in fold.parts().items()},
            scored=("train", "val", "test") if experiment.score_train else ("val", "test"),
            aggregate=getattr(self.transform, "aggregate", "vote") if self.segments.per_recording else None,
            records=[recording.name for recording in self.corpus.recordings],
            patients=[str(recording.patient) for recording in self.corpus.recordings],
            split={split: self.segments.patients_of(indices) for split, indices in fold.parts().items()},
            is_users=self.own is not None,
            code_folder=self.own.folder if self.own else None,
        )

    def parcel(self, job: FoldJob) -> Parcel:
        """A job, packed for an executor."""
        return pack(job, job.setup.engine, self.own, job.setup.seed)

    def parcels(self, folds: Collection[int], engine: Engine) -> Iterator[Parcel]:
        """The packed jobs of some folds, made one at a time."""
        for index, fold in enumerate(self.folds()):
            if index in folds:
                yield self.parcel(self.job(index, fold, engine))

    def _check_classes(self) -> None:
        present = [name for name, count in self.segments.class_counts().items() if count]
        if len(present) < 2 and not self.task.multi_label:
            raise InputError(
                f"Of the task '{self.task.name}', {self.corpus.name} has only the class {some(present)}, so there is "
                "nothing to tell apart. Choose another task, or more records."
            )
        weights = self.experiment.training.class_weights
        for name in weights if isinstance(weights, Mapping) else ():
            if name not in self.task.classes:
                raise InputError(f"class_weights: {unknown_class(self.task, str(name))}")

    def _check_inputs(self) -> None:
        leads, batch = len(self.corpus.leads), self.experiment.training.batch_size
        if batch * self.samples * leads > limits.BATCH_VALUES:
            raise InputError(
                f"A batch of {batch:,} segments, {self.samples:,} samples and {leads} leads is over the limit of "
                f"{limits.BATCH_VALUES:,} values. Lower batch_size, the segment's length or fs."
            )
        context_of(self.experiment.classifier)
        self.experiment.classifier.check(self.samples, leads, self.task.multi_label)
        # A step that cannot work at a record's rate says so now, not after other experiments have trained.
        for fs in {recording.fs for recording in self.corpus.recordings}:
            for step in self.experiment.preprocess:
                step.apply(np.sin(np.arange(int(4 * fs), dtype=np.float32))[:, None].repeat(leads, axis=1), fs)


def _key(part: Any) -> str:
    return digest([part, UserCode(part).digest])
