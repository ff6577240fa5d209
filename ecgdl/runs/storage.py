"""The run folder: docs/run-folder.md describes the format."""

import errno
import json
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd
from filelock import FileLock, Timeout
from pyarrow.parquet import read_schema

from ecgdl._own_code.inputs import passed_between_folds, read_in_two_states
from ecgdl._own_code.origins import holds_a_model
from ecgdl._own_code.watching import FileRecord
from ecgdl._support.paths import text_without_paths
from ecgdl.datasets.loading.corpus import SET_ASIDE, Corpus
from ecgdl.errors import EcgdlError, InputError, some, warn
from ecgdl.evaluation.metrics import checked_metric
from ecgdl.files.atomic import json_text, remove, remove_partials, write_atomic, write_folder
from ecgdl.runs import old_faults, old_manifests, paths

FORMAT = 1
DEFAULT_METRIC = "macro_f1"
STRESS_FILE = "stress.parquet"
EXTERNAL_FILE = "external.parquet"
RAW = "raw_"  # before a class, names the column of the model's own outputs where `p_` is recalibrated
EXTERNAL_KEY = b"ecgdl_external"  # in that file's metadata
GOAL_KEY = "thresholds_goal"  # in fold.json
_LEAK_FILE = "leak.txt"
_DERIVED = ("summary.csv", "scores.csv", "report.html", "tables/all.tex")
AXES = ("dataset", "task", "transform", "model", "evaluation")
_AXES_BUT_SCHEME = AXES[:-1]


@dataclass(frozen=True)
class StoredFold:
    """One finished fold."""

    index: int
    folder: Path

    def split(self) -> dict[str, list[str]]:
        """The patients of `train`, `val` and `test`."""
        return self._read("split.json", _json_object)

    def info(self) -> dict[str, Any]:
        """Timings, counts and thresholds."""
        return self._read("fold.json", _json_object)

    def predictions(self, split: str | None = None) -> pd.DataFrame:
        """The scored rows of one split, or of all. Text columns are categorical."""
        return self._read("predictions.parquet", pd.read_parquet, filters=[("split", "==", split)] if split else None)

    def raw_predictions(self, split: str | None = None) -> pd.DataFrame:
        """As `predictions`, with the model's own outputs as `p_<class>`. All ranks come from these."""
        return with_raw_outputs(self.predictions(split))

    def external_sets(self) -> dict[str, str]:
        """The hash of each external set that its model was scored on, by name."""
        if not (self.folder / EXTERNAL_FILE).exists():
            return {}
        return self._read(EXTERNAL_FILE, external_hashes)

    def table(self, name: str) -> pd.DataFrame:
        """All rows of one of its Parquet files."""
        return self._read(name, pd.read_parquet)

    def mistakes(self) -> pd.DataFrame:
        """The most confident wrong test answers, with their signals in mV."""
        return self._read("mistakes.parquet", pd.read_parquet)

    def history(self) -> pd.DataFrame:
        """A row for each epoch."""
        return self._read("history.csv", pd.read_csv)

    def _read(self, name: str, reader: Callable[..., Any], **options: Any) -> Any:
        path = self.folder / name
        try:
            return reader(path, **options)
        except (OSError, ValueError) as error:
            raise InputError(
                f"{path} cannot be read ({error}). Delete the folder {self.folder} and run the study again."
            ) from error


@dataclass(frozen=True)
class StoredExperiment:
    """One experiment's folder.

    Attributes:
        manifest: With all of today's keys, whichever release wrote it.
        variant: The settings that tell it from others of the same names and seed, such as "fs=250".
        old_manifest: The manifest as it was written, if it had to be upgraded.
    """

    folder: Path
    manifest: Mapping[str, Any]
    variant: str = ""
    old_manifest: Mapping[str, Any] | None = None

    @classmethod
    def open(cls, folder: Path) -> "StoredExperiment":
        """Read the manifest in `folder`."""
        written = _read_versioned(folder / "manifest.json")
        written = paths.as_read(written, folder.parent.parent)
        stored = cls(folder, written)
        if not old_manifests.is_old(written):
            return stored
        fitted = [fold.info()["model"] for fold in stored.folds()] if old_manifests.needs_folds(written) else []
        return cls(folder, old_manifests.upgraded(written, fitted), old_manifest=written)

    @property
    def name(self) -> str:
        return self.folder.name

    def fold_folder(self, index: int) -> Path:
        return self.folder / f"fold-{index:02d}"

    def trials_folder(self, index: int) -> Path:
        """Where the trials of a fold are until it is stored."""
        return self.folder / f"trials-{index:02d}"

    def folds(self) -> list[StoredFold]:
        """The finished folds, in order."""
        folds = (StoredFold(index, self.fold_folder(index)) for index in range(self.manifest["folds"]))
        return [fold for fold in folds if fold.folder.is_dir()]

    def file_records(self, key: str = "files") -> list[FileRecord]:
        """The files and packages that a user's classifier used in each finished fold; with "step_files", the steps."""
        if not self.manifest["own_code"]:
            return []
        records = []
        for facts in (fold.info() for fold in self.folds()):
            records += [facts.get(key), *facts.get("tuning", {}).get(key, ())]
        for path in self.folder.glob("trials-*/trial-*/trial.json"):
            records.append(_json_object(path).get("facts", {}).get(key))
        return [record for record in records if record]

    @property
    def suspect(self) -> str | None:
        """Why its stored folds may be wrong, and what to do about it; None if nothing is known against them."""
        folds = self.folds()
        if not folds:
            return None
        if leak := self._old_leak(folds):
            return leak
        if fault := old_faults.fault_of_isolation(self.manifest, [fold.folder for fold in folds]):
            return fault
        if any(fold.info().get(GOAL_KEY) != self.manifest.get("thresholds") for fold in folds):
            return "A run ended before all its folds had their new thresholds. Run it again, which trains nothing."
        files = self.file_records()
        return _doubt_about_files(files, self._others_file_records()) if files else None

    def _old_leak(self, folds: Sequence[StoredFold]) -> str | None:
        if self.old_manifest is None:
            return None
        noted = self.folder / _LEAK_FILE
        of_copies = noted.read_text(encoding="utf-8") if noted.exists() else None
        return old_faults.leak_in(self.old_manifest, folds) or of_copies

    def note_copies_in(self, corpus: Corpus) -> None:
        """Record a leak of an earlier release that only its data shows. The caller holds the lock."""
        if self.old_manifest and (leak := old_faults.leak_of_copies(self.old_manifest, self.folds(), corpus)):
            write_atomic(self.folder / _LEAK_FILE, leak)

    def _others_file_records(self) -> list[FileRecord]:
        records = []
        for path in self.folder.parent.glob("[!.]*/manifest.json"):
            if path.parent != self.folder:
                with suppress(InputError):  # another experiment's damage is reported with that one
                    records += StoredExperiment.open(path.parent).file_records()
        return records

    def set_aside_suspect_folds(self) -> None:
        """Rename the folds that are to be trained again under the same hash. The caller holds the lock."""
        leaked = old_faults.folds_with_leaked_precision(self.manifest, [fold.folder for fold in self.folds()])
        set_aside(leaked, "suspect")

    def error(self) -> str | None:
        """Why the last attempt failed, if it did. The first line is the cause."""
        path = self.folder / "error.txt"
        return path.read_text(encoding="utf-8") if path.exists() else None

    def set_error(self, text: str | None) -> None:
        if text is None:
            (self.folder / "error.txt").unlink(missing_ok=True)
        else:
            write_atomic(self.folder / "error.txt", text_without_paths(text))

    def add_fold(self, index: int, files: Mapping[str, bytes]) -> StoredFold:
        """Store a fold, whole or not at all."""
        write_folder(self.fold_folder(index), files)
        return StoredFold(index, self.fold_folder(index))


class RunFolder:
    """The folder that a study writes to."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path).expanduser()

    @property
    def name(self) -> str:
        """The name of the study that ran here last."""
        return self._index().get("name") or self.path.resolve().name

    @property
    def metric(self) -> str:
        """The score that the study that ran here last compared its models by."""
        return checked_metric(f"metric in {self.path / 'run.json'}", self._index().get("metric", DEFAULT_METRIC))

    @property
    def grids(self) -> list[list[str]]:
        """The names of the experiments that were planned together, before any of them had a score."""
        return self._index()["grids"]

    def experiments(self, everything: bool = False) -> list[StoredExperiment]:
        """The experiments that the tables show; with `everything`, also those that a later run replaced."""
        stored = self._stored_names()
        if not stored:
            raise InputError(f"{self.path} holds no experiments. Give the folder that `ecgdl run` wrote to.")
        names = [name for name in self._index().get("experiments", stored) if name in stored]
        if everything:
            names += [name for name in stored if name not in names]
        return with_variants([self.experiment(name) for name in names])

    def experiment(self, name: str) -> StoredExperiment:
        """The experiment with this folder name."""
        return StoredExperiment.open(self.path / "experiments" / name)

    def readable(self) -> list[StoredExperiment]:
        """Every experiment, shown or not, but for damaged ones, which must not stop the others."""
        found = []
        for name in self._stored_names():
            with suppress(InputError):
                found.append(self.experiment(name))
        return found

    def family(self, family: str) -> list[StoredExperiment]:
        """The experiments with this `family` in their manifests, shown or not: one for each seed."""
        return [experiment for experiment in self.readable() if experiment.manifest["family"] == family]

    def manifest(self, experiment: str) -> Mapping[str, Any] | None:
        """The manifest of an experiment as it was written, if it is stored here."""
        path = self.path / "experiments" / experiment / "manifest.json"
        return _read_versioned(path) if path.exists() else None

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Be the only run that writes here. The system frees the lock when its holder dies."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except (FileExistsError, NotADirectoryError, PermissionError) as error:
            raise InputError(f"Cannot make the folder {self.path} ({error.strerror}). Choose another.") from error
        lock = FileLock(self.path / ".lock")
        try:
            lock.acquire(timeout=0)
        except Timeout:
            warn(f"Another run is writing to {self.path}. Waiting for it to end.")
            lock.acquire()
        try:
            yield
        finally:
            lock.release()

    @contextmanager
    def writing(self) -> Iterator[None]:
        """As `locked`, and a failure to write says what is safe and what to do."""
        try:
            with self.locked():
                yield
        except OSError as error:
            is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
            fix = "free some space" if is_full else "mend that"
            raise EcgdlError(
                f"Cannot write to {self.path}: {error}. Finished folds are kept: {fix}, then run again."
            ) from error

    def register(
        self,
        name: str,
        manifests: Sequence[Mapping[str, Any]],
        metric: str = DEFAULT_METRIC,
        hidden: Collection[str] = (),
    ) -> list[StoredExperiment]:
        """Add experiments, and put them in the tables in place of those they replace. The caller holds the lock.

        Args:
            hidden: The names of those that get a folder but no row, as an ensemble's members may.
        """
        earlier = self.experiments() if self._stored_names() else []
        if not earlier:
            self._refuse_users_files()
        kept = _still_shown(earlier, [manifest for manifest in manifests if manifest["experiment"] not in hidden])
        added = [self._add(manifest) for manifest in manifests]
        listed = [experiment for experiment in added if experiment.name not in hidden]
        shown = list(dict.fromkeys(experiment.name for experiment in [*kept, *listed]))
        grids = self.grids
        unscored = [experiment.name for experiment in listed if not experiment.folds()]
        if unscored and not any(set(unscored) <= set(grid) for grid in grids):
            grids.append(unscored)
        index = {"format": FORMAT, "name": name, "experiments": shown, "grids": grids}
        if metric != DEFAULT_METRIC:
            index["metric"] = metric
        write_atomic(self.path / "run.json", json_text(index))
        return added

    def _refuse_users_files(self) -> None:
        """A file named like one that a run writes is the user's own, unless the folder shows otherwise."""
        has_report = (self.path / ".report.json").exists()
        theirs = [name for name in _DERIVED if (self.path / name).exists() and not has_report]
        try:
            self._index()
        except InputError:
            theirs.append("run.json")
        if theirs:
            raise InputError(f"{self.path} holds {some(theirs)}, which a run would overwrite. Give another folder.")

    def _add(self, manifest: Mapping[str, Any]) -> StoredExperiment:
        folder = self.path / "experiments" / manifest["experiment"]
        remove_partials(folder)
        content = {"format": FORMAT, **paths.as_stored(manifest, self.path)}
        # A manifest that is written again would make the report out of date.
        if content != self.manifest(folder.name):
            write_atomic(folder / "manifest.json", json_text(content))
        return StoredExperiment.open(folder)

    def _stored_names(self) -> list[str]:
        return sorted(path.parent.name for path in self.path.glob("experiments/[!.]*/manifest.json"))

    def _index(self) -> dict[str, Any]:
        path = self.path / "run.json"
        return old_manifests.upgraded_index(_read_versioned(path) if path.exists() else {})


def external_hashes(file: Path | BinaryIO) -> dict[str, str]:
    """The hash of each set in an external.parquet, by name. A file that another program rewrote has none."""
    return json.loads((read_schema(file).metadata or {}).get(EXTERNAL_KEY, "{}"))


def with_raw_outputs(rows: pd.DataFrame) -> pd.DataFrame:
    """Rows of predictions as they were before any recalibration."""
    renamed = {name: f"p_{name.removeprefix(RAW)}" for name in rows if name.startswith(RAW)}
    return rows.drop(columns=list(renamed.values())).rename(columns=renamed)


def set_aside(folders: Sequence[Path], word: str) -> None:
    """Rename folds that are to be trained again, as "fold-00" to "WORD-fold-00"."""
    for folder in folders:
        aside = folder.with_name(f"{word}-{folder.name}")
        remove(aside)
        folder.rename(aside)


def _json_object(path: Path) -> dict[str, Any]:
    content = json.loads(path.read_bytes())
    if not isinstance(content, dict):
        raise ValueError("it was not written by ecgdl")
    return content


def _read_versioned(path: Path) -> dict[str, Any]:
    try:
        content = _json_object(path)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read ({error}). Restore it, or delete it and run again.") from error
    if content.get("format") != FORMAT:
        raise InputError(
            f"{path} has format {content.get('format')}, and this ecgdl reads format {FORMAT}. Upgrade ecgdl."
        )
    return content


def _still_shown(earlier: Sequence[StoredExperiment], manifests: Sequence[Mapping[str, Any]]) -> list[StoredExperiment]:
    """The earlier experiments that stay in the tables beside new ones.

    Those of the same names and seed leave, and a suspect one whatever the scheme, whose default may have changed.
    So do those that had other data or another task under the same name, and seeds of other thresholds, with a warning.
    """
    slots = {_slot(manifest) for manifest in manifests}
    slots_of_any_scheme = {_slot(manifest, _AXES_BUT_SCHEME) for manifest in manifests}

    def is_replaced(experiment: StoredExperiment) -> bool:
        if _slot(experiment.manifest) in slots:
            return True
        return _slot(experiment.manifest, _AXES_BUT_SCHEME) in slots_of_any_scheme and bool(experiment.suspect)

    others = [experiment for experiment in earlier if not is_replaced(experiment)]
    if outdated := [experiment.name for experiment in others if _is_outdated(experiment.manifest, manifests)]:
        warn(f"The data or the task has changed, so these earlier results leave the tables: {some(outdated, 3)}.")
    if other_seeds := [experiment.name for experiment in others if _has_another_goal(experiment.manifest, manifests)]:
        warn(
            f"These seeds have other thresholds, and leave the tables: {some(other_seeds, 3)}. List them in the study "
            "to bring them back, which trains nothing."
        )
    return [experiment for experiment in others if experiment.name not in (*outdated, *other_seeds)]


def _has_another_goal(earlier: Mapping[str, Any], manifests: Sequence[Mapping[str, Any]]) -> bool:
    """Whether it would be averaged with a seed whose thresholds were chosen by another rule."""
    seeds = [new for new in manifests if new["family"] == earlier["family"]]
    return any(new.get("thresholds") != earlier.get("thresholds") for new in seeds)


def _slot(manifest: Mapping[str, Any], axes: Sequence[str] = AXES) -> tuple[Any, ...]:
    """Experiments with the same slot stand for the same row of a table."""
    settings = manifest["settings"]
    return (*(manifest["names"][axis] for axis in axes), settings["seed"], settings.get("train_share"))


def _is_outdated(earlier: Mapping[str, Any], manifests: Sequence[Mapping[str, Any]]) -> bool:
    """Whether the name of its dataset or of its task stands for something else in the new manifests."""
    tasks = [new["settings"]["task"] for new in manifests if new["names"]["task"] == earlier["names"]["task"]]
    fingerprints = [new["data"]["fingerprint"] for new in manifests if _read_the_same_part(earlier, new)]
    has_other_task = bool(tasks) and earlier["settings"]["task"] not in tasks
    has_other_data = bool(fingerprints) and earlier["data"]["fingerprint"] not in fingerprints
    return has_other_task or has_other_data


def _read_the_same_part(first: Mapping[str, Any], second: Mapping[str, Any]) -> bool:
    """Whether two manifests should have the same data. A task may choose the leads, and a scheme the records."""
    if first["names"]["dataset"] != second["names"]["dataset"]:
        return False
    if first["names"]["task"] != second["names"]["task"] and first["data"]["leads"] != second["data"]["leads"]:
        return False
    if first["names"]["evaluation"] == second["names"]["evaluation"]:
        return True
    return (SET_ASIDE in first["data"]["left_out"].values()) == (SET_ASIDE in second["data"]["left_out"].values())


def _flat_settings(manifest: Mapping[str, Any]) -> dict[tuple[str, str], str]:
    flat = {}
    for section, value in manifest["settings"].items():
        for key, item in value.items() if isinstance(value, dict) else [(section, value)]:
            flat[section, key] = _brief(item)
    return flat


def _brief(value: Any) -> str:
    if isinstance(value, list):
        return "+".join(map(_brief, value)) or "none"
    if isinstance(value, dict):
        return " ".join(_brief(item) if key == "name" else f"{key}:{_brief(item)}" for key, item in value.items())
    return f"{value:g}" if isinstance(value, float) else "none" if value is None else str(value)


def with_variants(experiments: list[StoredExperiment]) -> list[StoredExperiment]:
    """Give each experiment the `variant` that tells it from the others."""
    rivals = defaultdict(list)
    for experiment in experiments:
        rivals[_slot(experiment.manifest)].append(experiment)
    variants = {}
    for group in rivals.values():
        settings = [_flat_settings(experiment.manifest) for experiment in group]
        keys = [key for key in sorted(set().union(*settings)) if len({flat.get(key) for flat in settings}) > 1]
        texts = [", ".join(f"{key[1]}={flat.get(key, 'default')}" for key in keys) for flat in settings]
        for experiment, text in zip(group, texts, strict=True):
            # The same settings on other data or other code: only the hash tells them apart.
            twin = texts.count(text) > 1
            variants[experiment.name] = f"{text} {experiment.name[-6:]}".strip() if twin else text
    return [replace(experiment, variant=variants[experiment.name]) for experiment in experiments]


def _doubt_about_files(files: Sequence[FileRecord], others_files: Sequence[FileRecord]) -> str | None:
    """Why the files that a user's code read and wrote may have spoiled its folds, and what to do about it."""
    if passed := [name for name in passed_between_folds(files, others_files) if holds_a_model(name)]:
        return (
            f"One of its folds may have read {some(passed)} as another fold wrote it, and with it what was learned "
            "from its own test patients. Let each fit write to a folder of its own, such as tempfile.mkdtemp()."
        )
    if changed := read_in_two_states(files):
        return f"Its folds read {some(changed)}, which changed while they ran. Run the study again to replace it."
    return None
