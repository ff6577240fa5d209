"""The first half of an experiment: load the records, cut them into segments, and split those into folds.

A plan then makes each fold's job, which `train.py` hands to an executor.
"""

import copy
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Literal, TypeVar

import numpy as np
import pandas as pd

from ecgdl._own_code.classifier import OwnClassifier
from ecgdl._own_code.probing import tried
from ecgdl._own_code.tracing import UserCode
from ecgdl._own_code.values import digest
from ecgdl._support import checks, limits
from ecgdl._support.machine import Machine
from ecgdl.context.table import BeatTable, load_table
from ecgdl.datasets.loading.corpus import Corpus, load_corpus
from ecgdl.datasets.loading.noisy import NoisyCorpus
from ecgdl.datasets.loading.signal_powers import signal_powers
from ecgdl.datasets.loading.store import SignalStore, load_store, own_steps_behaviour, samples_in
from ecgdl.datasets.nstdb import NoiseHalf, NoiseRecords
from ecgdl.errors import InputError, some
from ecgdl.evaluation import Fold
from ecgdl.evaluation.decisions import checked_goal
from ecgdl.evaluation.schemes.audit import Audit, audit_folds
from ecgdl.evaluation.schemes.base import WITHOUT_PATIENTS, own_seed
from ecgdl.evaluation.schemes.stratify import with_share
from ecgdl.labels.task import OwnLabels, Task
from ecgdl.models import Answers, Engine, Examples, FitSetup, Inputs, Network, TorchNetwork
from ecgdl.models.base import PlannedData, Prepared
from ecgdl.models.context_network import context_of
from ecgdl.models.spans import Scale
from ecgdl.models.training.recorded_noise import RecordedNoise
from ecgdl.runs.cohort import cohort_of, external_cohort_of
from ecgdl.runs.corpora import with_more_datasets
from ecgdl.runs.external import ExternalSet, external_sets
from ecgdl.runs.fold import ExternalPart, FoldFit, Part, fold_seed
from ecgdl.runs.identity import SHORT_HASH, Identity, data_identity
from ecgdl.runs.job import Job, Progress
from ecgdl.runs.noise import NoisySegments, level_identity, noise_notes, stress_of, training_kinds
from ecgdl.runs.preconditions import check_input, check_recipe
from ecgdl.runs.readout import Recalibration
from ecgdl.runs.settings import (
    ExperimentLike,
    hashed_settings,
    own_recipe_keys,
    recipe_of,
    resolved_settings,
    with_defaults,
    with_lead_of,
)
from ecgdl.runs.stress import INTERMITTENT
from ecgdl.runs.tuning.space import Candidate, applied
from ecgdl.transforms import Beats, Segments, Transform, segment
from ecgdl.transforms.base import TRAINING_SET
from ecgdl.transforms.labelled import spelling_notes, task_of_labels

T = TypeVar("T")


class Shared:
    """What the experiments of one study have in common, so that it is computed once."""

    def __init__(self) -> None:
        self._values: dict[tuple[Any, ...], Any] = {}

    def get(self, key: tuple[Any, ...], compute: Callable[[], T]) -> T:
        if key not in self._values:
            self._values[key] = compute()
        return self._values[key]


class Plan:
    """An experiment that is ready to train. Making one raises `InputError` for whatever is impossible.

    Attributes:
        corpus: The usable recordings of its datasets.
        transform: The experiment's, with its defaults settled.
        segments: Where each segment lies, and its class.
        audit: How many folds there are, and a hash of them.
        cohort: A row for each record, with its patient, groups and classes.
        training: The recipe: the experiment's, with the classifier's own where that gives nothing.
        own_recipe_keys: The settings of `training` that came from the classifier.
        tuning: The settings that are chosen inside each fold, if any.
        stress: The noise under which its models are scored again, if any.
        external: The other datasets on which they are scored.
        goal: What their thresholds must reach.
        prepared: What the classifier found in the data and the folds.
        fs: The rate of the classifier's input in Hz.
        samples: The length of a segment at that rate.
        own: What is known of its classifier, if that is the user's own.
        settings: Every setting, as JSON values.
        identity: The hash of all that affects its result.
        notes: Sentences that a reader of the results should see.
    """

    def __init__(self, experiment: ExperimentLike, shared: Shared | None = None) -> None:
        self.experiment = experiment
        self._shared = shared or Shared()
        experiment.check_without_data()
        self.training = recipe_of(experiment)
        self.own_recipe_keys = own_recipe_keys(experiment)
        self.tuning = experiment._tuning()

        self.corpus = self._load()
        self.task = self._task()
        self.transform = self._transform()
        self.segments = self._cut()
        self._check_classes()
        self.audit = self._split()
        self.cohort = self._cohort()

        stress = stress_of(experiment)
        self.stress = stress and stress.timed_for(self.segments)
        self._training_noise = self._noise(training_kinds(experiment, self.training), "training")
        self._stress_noise = self._noise(self.stress.noise if self.stress else (), "stress")

        self.fs = self._rate()
        self.samples = samples_in(self.transform.duration_s, self.fs)
        self._check_inputs()

        self.prepared = self._prepare()
        self.own = OwnClassifier.of(experiment.classifier, self.training)
        self.settings = resolved_settings(experiment, self.task, self.transform, self.fs)
        if self.stress:
            self.settings["stress"] = self.stress.settings()
        self.external: list[ExternalSet] = []
        candidates = [self.of_candidate(each) for each in self.tuning.to_check()] if self.tuning else []
        self.identity = self._identify(candidates)
        self.goal = checked_goal(experiment.thresholds)
        self.external = self._external(candidates)
        self.notes = self._notes(candidates)

    @property
    def name(self) -> str:
        """The name of its folder: readable words, then the hash."""
        return self.identity.folder_name

    @property
    def names(self) -> dict[str, str]:
        """The experiment's `names`, with the scheme renamed for a collection that names no patients.

        Other datasets keep the names under which release 0.2.0 stored them, and only the report's wording changes.
        """
        names = self.experiment.names
        if self.corpus.patients_known or not self.corpus.datasets[-1]._is_collection:
            return names
        return {**names, "evaluation": WITHOUT_PATIENTS.get(names["evaluation"], names["evaluation"])}

    def folds(self) -> Iterator[Fold]:
        """The indices into `segments` of each fold."""
        seed, share = self._split_seed(), self.experiment.train_share
        whole = self.experiment.evaluation.split(self.segments, seed) if self.audit.kept is None else self.audit.kept
        for index, fold in enumerate(whole):
            yield with_share(fold, self.segments, share, np.random.default_rng([seed, index])) if share else fold

    def fold_job(self, index: int, fold: Fold, engine: Engine) -> Job:
        """The job that fits and predicts one fold, and returns its files by name."""
        fit = self.fold_fit(index, fold, engine)
        return self.job(fit, fit.setup)

    def fold_fit(self, index: int, fold: Fold, engine: Engine, stress: bool = True) -> FoldFit:
        """The function of a fold's job. Its randomness depends on the experiment's seed and on `index` alone.

        Args:
            stress: False leaves out the stress test and the external sets, whose records take time to prepare.
        """
        experiment, recordings = self.experiment, self.corpus.recordings
        setup = FitSetup(
            classes=self.task.classes,
            multi_label=self.task.multi_label,
            training=self.training,
            seed=fold_seed(experiment.seed, index),
            engine=engine,
            aggregate=getattr(self.transform, "aggregate", "vote") if self.segments.per_recording else None,
            noise=self.noise,
        )
        given = self.prepared.given[index] if self.prepared.given else None
        scored = ("train", "val", "test") if experiment.score_train else ("val", "test")
        scale = self.scale(fold)
        return FoldFit(
            classifier=experiment.classifier,
            setup=setup,
            parts={split: self.part(indices, scale) for split, indices in fold.parts().items()},
            scored=tuple(split for split in scored if given is None or split in given),
            records=[recording.name for recording in recordings],
            patients=[str(recording.patient) for recording in recordings],
            split={split: self.segments.patients_of(indices) for split, indices in fold.parts().items()},
            is_users=self.own is not None,
            reach=self.identity.model_reach if self.own or self.identity.model_packages else None,
            code_folder=self.own.folder if self.own else None,
            given=given,
            stressed=self.noisy_parts(fold.test, scale) if stress else {},
            external=self.external_parts(index, scale) if stress else {},
            goal=self.goal,
            recalibration=Recalibration.of(experiment.classifier, setup, self.segments, fold),
        )

    def job(self, function: Callable[[Progress], Any], setup: FitSetup) -> Job:
        """The job of any function that fits the classifier with this `setup`, such as a trial."""
        job = Job.of(function, setup.engine, self.own, setup.seed)
        # A package can keep what it learns too, so its process ends with the fold.
        packages = self.identity.model_packages
        return replace(job, last=job.last or bool(packages), packages=packages)

    def of_candidate(self, candidate: Candidate) -> "Plan":
        """The plan of the same experiment with one choice of the settings that it tunes."""
        experiment = copy.copy(self.experiment)
        experiment.classifier, experiment.training = applied(candidate, experiment.classifier, self.training)
        experiment.tune = experiment.external = None
        plan = Plan(experiment, self._shared)
        plan.external = self.external  # whichever candidate wins, the same patients are left out
        return plan

    def engine(self, machine: Machine) -> Engine:
        """How the classifier would be computed on a machine."""
        jobs = self.audit.folds * (self.tuning.trials if self.tuning else 1)
        return engine_for(self.experiment, self.own, machine, jobs)

    @cached_property
    def store(self) -> SignalStore:
        """The signals, preprocessed and at the classifier's rate. The first use may fill the cache."""
        return load_store(self.corpus, self.fs, self.experiment.preprocess)

    @cached_property
    def beats(self) -> BeatTable | None:
        """The context of the records, if the classifier asks for it. The first use may fill the cache."""
        return self._context(self.corpus, self.store)

    @cached_property
    def noise(self) -> RecordedNoise | None:
        """What its recipe needs to add recorded noise, if it does. The first use may fill the cache."""
        if not self._training_noise:
            return None
        return RecordedNoise.of(self._training_noise, self.fs, signal_powers(self.corpus, self.store))

    def scale(self, fold: Fold) -> Scale | None:
        """The mean and deviation of a fold's training set, if the transform standardises by them."""
        if self.transform.standardise != TRAINING_SET:
            return None
        key = ("scale", id(self.segments), self.store.source, digest(fold.train))
        return self._shared.get(key, lambda: Scale.fitted_to(self.part(fold.train).for_fitting().inputs))

    def part(self, indices: np.ndarray, scale: Scale | None = None) -> Part:
        """Some of the segments, located in the store. Those that need their fold's `scale` are in mV without it."""
        return self._part(self.segments, self.store, self.beats, indices, scale)

    def noisy_parts(self, indices: np.ndarray, scale: Scale | None) -> dict[tuple[str, float], Part]:
        """What becomes of some segments under each kind and level of `stress`. The first use may fill the cache."""
        parts = {}
        for level, (cut, store, beats) in self._under_stress.items():
            parts[level] = self._part(cut.segments, store, beats, cut.in_place_of(indices), scale)
        return parts

    def external_parts(self, index: int, scale: Scale | None) -> dict[str, ExternalPart]:
        """What a fold's model is given of each external set, by name. The first use may fill the cache."""
        parts = {}
        for external in self.external:
            if len(indices := external.indices_in(index)):
                store, beats = self._external_signals[external.segments.corpus]
                recordings = external.segments.corpus.recordings
                parts[external.name] = ExternalPart(
                    self._part(external.segments, store, beats, indices, scale),
                    external.hash,
                    records=[recording.name for recording in recordings],
                    patients=[str(recording.patient) for recording in recordings],
                )
        return parts

    def external_cohorts(self) -> dict[str, pd.DataFrame]:
        """As `cohort`, of each external set by name."""
        subgroups = self.experiment._subgroups()
        return {
            each.name: external_cohort_of(each.segments, subgroups, each.indices, each.left_out)
            for each in self.external
        }

    @cached_property
    def _external_signals(self) -> dict[Corpus, tuple[SignalStore, BeatTable | None]]:
        prepared = {}
        for corpus in dict.fromkeys(external.segments.corpus for external in self.external):
            # A model knows its leads by the names that they had in training.
            store = replace(load_store(corpus, self.fs, self.experiment.preprocess), leads=self.corpus.leads)
            prepared[corpus] = store, self._context(corpus, store)
        return prepared

    def _external(self, candidates: Sequence["Plan"]) -> list[ExternalSet]:
        if isinstance(self.experiment.classifier, Answers) or not self.experiment._external():
            return []
        classifiers = [plan.experiment.classifier for plan in (self, *candidates)]
        sets = external_sets(
            self.experiment._external(),
            PlannedData(self.segments, self.task, self.transform, self.experiment.preprocess, self.folds, False),
            classifiers,
            self._shared.get,
        )
        for external in sets:
            self._check_steps(external.segments.corpus)
        return sets

    @cached_property
    def _under_stress(self) -> dict[tuple[str, float], tuple[NoisySegments, SignalStore, BeatTable | None]]:
        """For each kind and level, the noisy records after every step that the clean ones take."""
        if not self.stress:
            return {}
        powers = self._shared.get(("powers", id(self.corpus)), partial(signal_powers, self.corpus))
        intermittent, prepared = self.stress.timing == INTERMITTENT, {}
        for half, snr_db in itertools.product(self._stress_noise, self.stress.snr_db):
            corpus = NoisyCorpus.of(self.corpus, powers, half, snr_db, intermittent)
            key = ("noisy", id(self.segments), half.kind, snr_db, intermittent)
            cut = self._shared.get(key, partial(NoisySegments.of, corpus, self.task, self.transform, self.segments))
            store = load_store(corpus, self.fs, self.experiment.preprocess)
            prepared[half.kind, snr_db] = cut, store, self._context(corpus, store)
        return prepared

    def _noise(self, kinds: Sequence[str], use: Literal["training", "stress"]) -> list[NoiseHalf]:
        return self._shared.get(("noise", use, *kinds), partial(NoiseRecords().halves, kinds, use))

    def _context(self, corpus: Corpus, store: SignalStore) -> BeatTable | None:
        context = context_of(self.experiment.classifier)
        if context is None:
            return None
        annotated = isinstance(self.transform, Beats) and self.transform.peaks == "annotated"
        return load_table(corpus, store, context.layout(self.transform, self.fs), annotated)

    def _part(
        self, segments: Segments, store: SignalStore, beats: BeatTable | None, indices: np.ndarray, scale: Scale | None
    ) -> Part:
        record, start_s, end_s = segments.record[indices], segments.start_s[indices], segments.end_s[indices]
        start, length = store.locate(record, start_s, end_s, self.samples)
        by_training_set = self.transform.standardise == TRAINING_SET
        standardise = (scale or False) if by_training_set else bool(self.transform.standardise)
        inputs = Inputs(store, record, start, length, self.samples, standardise, beats)
        examples = Examples(inputs, segments.targets[indices])
        return Part(examples, start_s, segments.label[indices], segments.missed[indices])

    def _load(self) -> Corpus:
        task, given, scheme = self.experiment._built_task(), self.experiment.dataset, self.experiment.evaluation
        dataset = self._shared.get(("dataset", id(given), task.lead), partial(with_lead_of, task, given))
        load = partial(load_corpus, dataset, without_test_part=scheme.deals_records)
        own = self._shared.get(("corpus", id(dataset), scheme.deals_records), load)
        key = ("joined", id(own), *map(id, scheme.more_datasets()), getattr(scheme, "different_people", None))
        return self._shared.get(key, partial(with_more_datasets, own, scheme))

    def _task(self) -> Task:
        task = self.experiment._built_task()
        if isinstance(task, OwnLabels):
            return task_of_labels(self.corpus, task)
        return task

    def _transform(self) -> Transform:
        transform = self.experiment.transform
        # Overlapping windows of one record must not fall on both sides of a split.
        if self.experiment.evaluation.splits_records:
            transform = transform.disjoint()
        return with_defaults(transform, self.experiment.classifier, len(self.corpus.leads))

    def _cut(self) -> Segments:
        key = ("segments", id(self.corpus), self.task, _with_code(self.transform))
        return self._shared.get(key, partial(segment, self.corpus, self.task, self.transform))

    def _split(self) -> Audit:
        scheme, seed = self.experiment.evaluation, self._split_seed()
        key = ("folds", id(self.segments), _with_code(scheme), seed)
        return self._shared.get(key, partial(audit_folds, scheme, self.segments, seed))

    def _cohort(self) -> pd.DataFrame:
        subgroups = self.experiment._subgroups()
        key = ("cohort", id(self.segments), repr(subgroups))
        return self._shared.get(key, partial(cohort_of, self.segments, subgroups))

    def _split_seed(self) -> int:
        fixed = own_seed(self.experiment.evaluation)
        return self.experiment.seed if fixed is None else fixed

    def _prepare(self) -> Prepared:
        experiment = self.experiment
        is_scored = getattr(experiment.evaluation, "_has_test_set", True)
        data = PlannedData(
            segments=self.segments,
            task=self.task,
            transform=self.transform,
            preprocess=experiment.preprocess,
            folds=self.folds if is_scored else lambda: iter(()),
            scores_train=experiment.score_train,
        )
        prepared = experiment.classifier._ecgdl_prepare(data)
        if experiment.train_share and (prepared.given or self.audit.optimistic):
            cause = "answers were trained elsewhere" if prepared.given else "this scheme trains on its test patients"
            raise InputError(f"train_share cannot apply, since {cause}. Remove it for this experiment.")
        return prepared

    def _rate(self) -> float:
        classifier = self.experiment.classifier
        fs = self.corpus.fs if classifier.fs is None else classifier.fs
        checks.number(f"The fs of {classifier.name}", fs, 10, limits.MAX_FS)
        return fs

    def _identify(self, candidates: Sequence["Plan"]) -> Identity:
        data = self._shared.get(("identity", id(self.segments)), partial(data_identity, self.segments))
        if halves := [*self._training_noise, *self._stress_noise]:
            levels = self._shared.get(("levels", id(self.corpus)), partial(level_identity, self.corpus))
            data = {**data, "noise": digest([halves, levels])}
        # What the settings only point to: a file's content, or the code and weights in the values that are tuned.
        contents = [self.prepared.content] if self.prepared.content else []
        contents += [candidate.identity.family for candidate in candidates]
        settings = hashed_settings(self.experiment, self.settings)
        identity = Identity.of(
            self.experiment, settings, contents, self.transform, data, self.audit, self.own, self._observed()
        )
        return replace(identity, names=self.names)

    def _observed(self) -> str | None:
        """A hash of what the user's own steps and transform give, beyond what `data_identity` covers."""
        outputs = own_steps_behaviour(self.corpus, self.experiment.preprocess)
        if UserCode(self.transform).digest:
            outputs.append(self.segments.end_s)
        return digest(outputs)[:SHORT_HASH] if outputs else None

    def _notes(self, candidates: Sequence["Plan"]) -> list[str]:
        notes = list(self.corpus.notes)
        notes += self._shared.get(("spellings", id(self.segments)), partial(spelling_notes, self.corpus, self.task))
        if self.transform.warning:
            notes.append(self.transform.warning)
        notes += self.audit.notes
        notes += self.prepared.notes
        notes += noise_notes(self.experiment)
        if self.experiment._external() and isinstance(self.experiment.classifier, Answers):
            name = self.experiment.classifier.name
            notes.append(f"{name} is not scored on the external sets: its answers came with no model to ask.")
        if self.own:
            notes += self.own.notes()
        notes += [note for candidate in candidates for note in candidate.prepared.notes]
        return list(dict.fromkeys(notes))

    def _check_classes(self) -> None:
        present = [name for name, count in self.segments.class_counts().items() if count]
        if len(present) < 2 and not self.task.multi_label:
            raise InputError(
                f"Of the task '{self.task.name}', {self.corpus.name} has only the class {some(present)}, so there is "
                "nothing to tell apart. Choose another task, or more records."
            )

    def _check_inputs(self) -> None:
        leads = len(self.corpus.leads)
        check_recipe(self.experiment, self.training, self.task, self.segments.per_recording)
        check_input(self.experiment, self.training.batch_size, self.samples, leads, self.task.multi_label)
        self._check_steps(self.corpus)

    def _check_steps(self, corpus: Corpus) -> None:
        """A step that cannot work at a record's rate says so now, not after other experiments have trained."""
        leads = len(corpus.leads)
        for fs in {recording.fs for recording in corpus.recordings}:
            four_seconds = np.sin(np.arange(int(4 * fs), dtype=np.float32))
            for step in self.experiment.preprocess:
                tried(step, np.tile(four_seconds[:, None], leads), fs)


def engine_for(experiment: ExperimentLike, own: OwnClassifier | None, machine: Machine, jobs: int = 1) -> Engine:
    """How an experiment's classifier would be computed on a machine, in so many jobs that can run at once."""
    engine = experiment.engine
    if (
        isinstance(experiment.classifier, TorchNetwork)
        or getattr(experiment.classifier, "_ecgdl_backend", None) == "torch"
    ):
        engine = replace(engine, backend="torch")
    elif not isinstance(experiment.classifier, Network):
        engine = replace(engine, device="cpu")
    return engine.resolved(machine, jobs, needs_tensorflow=own is not None and own.needs_tensorflow)


def _with_code(part: Any) -> str:
    """A hash of a part's settings, and of the user's code in it."""
    return digest([part, UserCode(part).digest])
