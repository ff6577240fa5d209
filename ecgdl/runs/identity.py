"""The hash that names an experiment, so that a change never meets a stale result.

Data counts by its content and not by its path, so a folder can move. Settings that are None do not count, so a later
release can add one without orphaning stored folds.
"""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from ecgdl._own_code.classifier import OwnClassifier
from ecgdl._own_code.inputs import changed_files, changed_inputs, packages_used
from ecgdl._own_code.packages import last_changed, package_checksum, packages_reached
from ecgdl._own_code.tracing import Reach, UserCode
from ecgdl._own_code.values import digest
from ecgdl.datasets.loading.store import own_steps
from ecgdl.errors import InputError
from ecgdl.evaluation.schemes.audit import Audit
from ecgdl.evaluation.schemes.base import own_seed
from ecgdl.files.escaping import file_name
from ecgdl.models import Classifier, Sklearn, XGBoost
from ecgdl.models.context_network import context_of
from ecgdl.processing.qrs import DETECTOR_VERSION
from ecgdl.runs.settings import ExperimentLike, without_none
from ecgdl.runs.storage import RunFolder, StoredExperiment
from ecgdl.transforms import Beats, Segments, Transform
from ecgdl.transforms.labelled import hashed_types, labels_by_level

# Raise this when a correction changes what the same settings and data give, so that old folds are not reused.
RESULTS_REVISION = 1
SHORT_HASH = 12  # the characters of a hash that names and manifests keep
_LONGEST_WORD = 24


@dataclass(frozen=True)
class Identity:
    """What tells one experiment from all others.

    Attributes:
        names: The name of each part, as tables show it.
        family: A hash of everything that affects the result, but for the seed and the folds that it gives.
        folds: A hash of those folds.
        model_code: A hash of the classifier's code, weights and files, if it is the user's own.
        has_own_code: Whether any part runs code of the user's, or of a package that ecgdl does not depend on.
        observed: A hash of what the user's own steps and transform were seen to give, if there are any.
        detector: The version of the QRS detector, if the result depends on it.
        model_reach: What the classifier and its recipe name.
        steps_reach: What the user's own steps name. What other parts do shows in the hashes of their output.
    """

    names: Mapping[str, str]
    family: str
    seed: int
    folds: str
    model_code: str | None
    has_own_code: bool
    observed: str | None
    detector: int | None
    model_reach: Reach
    steps_reach: Reach

    @classmethod
    def of(
        cls,
        experiment: ExperimentLike,
        settings: Mapping[str, Any],
        contents: Sequence[str],
        transform: Transform,
        data: Mapping[str, Any],
        audit: Audit,
        own: OwnClassifier | None,
        observed: str | None,
    ) -> "Identity":
        """From the experiment's resolved `settings` and `transform`, and the `data_identity` of its segments.

        `contents` are hashes of what the model's settings only point to. They take the place of its `path`.
        """
        hashed = {key: without_none(value) for key, value in settings.items() if key not in ("dataset", "seed")}
        if experiment.evaluation.more_datasets():
            hashed["evaluation"] = experiment.evaluation.name  # its settings are datasets, which hold paths
            if own_seed(experiment.evaluation) is not None:
                hashed["evaluation_seed"] = own_seed(experiment.evaluation)
        if contents:
            hashed["model"] = {**hashed["model"], "path": contents}
        detector = DETECTOR_VERSION if _detects_beats(transform, experiment.classifier) else None
        if detector:
            hashed["detector"] = detector

        # A hash for each part that runs code of the user's, and None for the others.
        model_code = own.digest if own else None
        code = [model_code]
        for part in (transform, experiment.evaluation, *experiment.preprocess):
            code.append(UserCode(part).digest)
        for dataset in experiment.datasets:
            code.append(UserCode(dataset, values=False).digest)  # its values show in the data

        names = experiment.names
        family = digest({"revision": RESULTS_REVISION, "names": names, "settings": hashed, "code": code, **data})
        model_reach = own.code.reach if own else Reach.of(experiment.classifier)
        if experiment.classifier._ecgdl_training_settings is None:  # it takes the loss and the optimiser
            model_reach |= Reach.of(experiment.training)
        return cls(
            names=names,
            family=family,
            seed=experiment.seed,
            folds=audit.digest,
            model_code=model_code,
            has_own_code=any(code) or bool(packages_reached(model_reach.modules)),
            observed=observed,
            detector=detector,
            model_reach=model_reach,
            steps_reach=Reach.of(*own_steps(experiment.preprocess)),
        )

    @property
    def model_packages(self) -> list[str]:
        """The installed packages that the classifier is known to run, but for those that ecgdl depends on."""
        return sorted(packages_reached(self.model_reach.modules))

    @property
    def folder_name(self) -> str:
        """A name that is safe on every system, whatever the user called the parts."""
        words = [file_name(name)[:_LONGEST_WORD] for name in self.names.values()]
        whole = digest([self.family, self.seed, self.folds])
        return "_".join([*words, f"seed{self.seed}", whole[:SHORT_HASH]])

    def settled_in(self, folder: RunFolder, own: OwnClassifier | None) -> "Identity":
        """This identity, or a successor if the user's code no longer has the inputs of the experiment stored under it.

        Which files and packages it uses is known only once a fold has run, so they cannot be in the first hash. Nor is
        `observed`, since stored experiments of 0.2.0 must keep theirs.
        """
        if not self.has_own_code:
            return self
        stored = folder.family(self.family[:SHORT_HASH])
        if any(earlier.manifest.get("observed") not in (None, self.observed) for earlier in stored):
            return self._successor(self.observed).settled_in(folder, own)

        code_folder = own.folder if own else None
        if of_model := _changes_since(stored, "files", self.model_reach, code_folder, folder):
            # Release 0.3.0 named a successor after libraries' scratch files too.
            with_scratch = changed_files([record for each in stored for record in each.file_records()], code_folder)
            if with_scratch and folder.family(self._successor(with_scratch).family[:SHORT_HASH]):
                of_model = with_scratch
            model_code = self.model_code and digest([self.model_code, of_model])
            return replace(self._successor(of_model), model_code=model_code).settled_in(folder, own)
        if of_steps := _changes_since(stored, "step_files", self.steps_reach, None, folder):
            return self._successor(of_steps).settled_in(folder, own)
        return self

    def _successor(self, changes: Any) -> "Identity":
        return replace(self, family=digest([self.family, changes]))


def _detects_beats(transform: Transform, classifier: Classifier) -> bool:
    """Whether the segments, their context or their features come from the QRS detector."""
    peaks = transform.peaks if isinstance(transform, Beats) else None
    has_detected_context = context_of(classifier) is not None and peaks != "annotated"
    has_features = isinstance(classifier, XGBoost) or (
        isinstance(classifier, Sklearn) and classifier.inputs == "features"
    )
    return peaks == "detected" or has_detected_context or has_features


def data_identity(segments: Segments) -> dict[str, Any]:
    """What the signals, the labels and the segments add to the hash. It is slow for millions of segments."""
    corpus = segments.corpus
    label_types = []
    for source, dataset in enumerate(corpus.datasets):
        labels = set().union(*labels_by_level(corpus, source).values())
        label_types.append(hashed_types(dataset, sorted(labels)))
    return {
        "classes": segments.classes,
        "data": corpus.fingerprint,
        "labels": label_types,
        "segments": digest([segments.record, segments.start_s, segments.label, segments.targets, segments.missed]),
    }


def _changes_since(
    stored: Sequence[StoredExperiment], key: str, reach: Reach, code_folder: Path | None, folder: RunFolder
) -> dict[str, str]:
    """The present hash of each file and package that is not what the stored folds had.

    Args:
        key: Where fold.json has the record of the part: "files" or "step_files".
        reach: What that part names.
    """

    @cache
    def written_in_folder() -> set[str]:
        digests: set[str] = set()
        with suppress(InputError):  # another experiment's damage is reported with that one
            for experiment in folder.experiments(everything=True):
                for record in experiment.file_records(key):
                    digests.update(record["written"].values())
        return digests

    records = [record for experiment in stored for record in experiment.file_records(key)]
    if noted := {name for name, _ in packages_used(records)}:
        # Such as one that the code tries to import, and that was not installed then.
        unnoted = (packages_reached(reach.modules) & reach.modules) - noted
    else:
        unnoted = packages_reached(reach.modules, unloaded_too=True)  # release 0.3.0 noted none
    return changed_inputs(records, code_folder, written_in_folder) | _if_touched_since(stored, unnoted)


def _if_touched_since(stored: Sequence[StoredExperiment], packages: Collection[str]) -> dict[str, str]:
    """The checksums of some packages, unless all their files are older than the first fold that was stored."""
    stored_at = [fold.folder.stat().st_mtime for experiment in stored for fold in experiment.folds()]
    if not stored_at or all(last_changed(name) <= min(stored_at) for name in packages):
        return {}
    return {name: package_checksum(name) or "" for name in packages}
