"""A fold of a run folder as a saved model. Its card is made from what the run stored anyway."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecgdl._support.hashing import file_digest
from ecgdl.errors import InputError
from ecgdl.inference.cutting import TRANSFORMS
from ecgdl.inference.provenance import TrainedOn
from ecgdl.models.saved import KINDS, foreign_parts, kind_in
from ecgdl.processing import STEPS

if TYPE_CHECKING:  # they load pandas, which `predict` needs for no other model
    from ecgdl.runs.storage import StoredExperiment, StoredFold

_PERSON_FEATURES = {"age": "age_years", "sex": "sex_male"}
_RUN_AGAIN = "Run its study again, which adds that to the manifest and trains nothing."


@dataclass(frozen=True, eq=False)
class FoldModel:
    """The model in `experiments/NAME/fold-NN/model`."""

    experiment: "StoredExperiment"
    fold: "StoredFold"

    @classmethod
    def at(cls, folder: Path) -> "FoldModel | None":
        """None unless this is a fold's folder, or the folder `model` in one."""
        folder = folder.resolve()
        for place in (folder, folder.parent) if folder.name == "model" else (folder,):
            number = re.fullmatch(r"fold-(\d+)", place.name)
            if number and place.is_dir() and (place.parent / "manifest.json").is_file():
                from ecgdl.runs.storage import StoredExperiment, StoredFold

                return cls(StoredExperiment.open(place.parent), StoredFold(int(number[1]), place))
        return None

    @property
    def folder(self) -> Path:
        return self.fold.folder / "model"

    @property
    def manifest(self) -> Mapping[str, Any]:
        return self.experiment.manifest

    @cached_property
    def info(self) -> dict[str, Any]:
        return self.fold.info()

    def trained_on(self) -> TrainedOn:
        """The exact marks of its training and validation patients. Their names are in its split."""
        from ecgdl.runs.patient_marks import read_marks

        split = self.fold.split()
        return TrainedOn(read_marks(self.experiment, [*split["train"], *split["val"]]))

    def card(self) -> dict[str, Any]:
        """What model.json would hold, but for its format."""
        manifest, settings = self.manifest, self.manifest["settings"]
        classifier = self._classifier()
        about = about_of(manifest, self.info, self.fold.split())
        # It has no marks of the patients of a model that it was fine-tuned from, so their whole databases count.
        about["trained_on"] = [*about.get("trained_on", ()), *inherited_databases(manifest)]
        own_steps = manifest.get("own_classes", {}).get("preprocess") or [None] * len(settings["preprocess"])
        return {
            "task": manifest["names"]["task"],
            "classes": {name: settings["task"]["classes"][name] for name in manifest["classes"]},
            "multi_label": manifest["multi_label"],
            "thresholds": list(self.info["thresholds"].values()) if manifest["multi_label"] else None,
            "calibration": self.info.get("calibration"),
            "per_recording": manifest["unit"] == "recording",
            "fs": self._model_settings["fs"],
            "leads": manifest["data"]["leads"],
            "transform": self._transform(),
            "preprocess": [self._step(*pair) for pair in zip(settings["preprocess"], own_steps, strict=True)],
            "classifier": classifier,
            "context": self._context() if classifier["name"] != "xgboost" else None,
            "scale": self.info.get("scale"),
            "about": about,
            "files": {path.name: file_digest(path) for path in sorted(self.folder.iterdir()) if path.name[0] != "."},
        }

    @cached_property
    def _model_settings(self) -> dict[str, Any]:
        """With what tuning chose in this fold."""
        chosen = self.info.get("tuning", {}).get("chosen", {})
        tuned = {key.removeprefix("model."): value for key, value in chosen.items() if key.startswith("model.")}
        return {**self.manifest["settings"]["model"], **tuned}

    def _classifier(self) -> dict[str, Any]:
        kind, model = kind_in(self.folder), self.manifest["model"]
        if kind is None or model["own_fit"]:
            raise self._refusal(
                f"holds no model that ecgdl can load, for {self.manifest['names']['model']}. A network in Keras or "
                "PyTorch, xgboost and majority leave one, in the fold's folder `model`."
            )
        if kind in KINDS and not (kind == "network" and foreign_parts(self.folder)):
            return _part(kind, self._model_settings)
        if model["kind"] == "pretrained":
            raise self._refusal("is fine-tuned from a model that needs its author's code, and cannot be loaded.")
        if not (own := self.manifest.get("own_classes", {}).get("model")):
            raise self._refusal(f"does not say which class it needs. {_RUN_AGAIN}")
        return _part(own["name"], self._model_settings, own["code"])

    def _transform(self) -> dict[str, Any]:
        settings = self.manifest["settings"]["transform"]
        kind = settings["name"].removesuffix(f"{settings['duration_s']:g}s")
        if kind not in TRANSFORMS:
            raise self._refusal(
                f"is a model for {settings['name']}, which needs annotations or your code to place its segments. "
                "Only one for beats, windows or sequence can be used elsewhere."
            )
        return _part(kind, settings)

    def _step(self, settings: Mapping[str, Any], own: Mapping[str, str] | None) -> dict[str, Any]:
        if own:
            return _part(own["name"], settings, own["code"])
        if settings["name"] not in STEPS:
            raise self._refusal(f"does not say which class its step '{settings['name']}' needs. {_RUN_AGAIN}")
        return _part(settings["name"], settings)

    def _context(self) -> dict[str, Any] | None:
        model = self.manifest["model"]
        if not model["looks_ahead"]:
            return None
        if "neighbours" not in model:
            raise self._refusal(f"does not say which context it takes. {_RUN_AGAIN}")
        return {"neighbours": self._model_settings.get("neighbours", model["neighbours"])}

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"{self.fold.folder} {cause}")


def _part(name: str, settings: Mapping[str, Any], code: str | None = None) -> dict[str, Any]:
    return {"name": name, "settings": {key: value for key, value in settings.items() if key != "name"}, "code": code}


def about_of(manifest: Mapping[str, Any], info: Mapping[str, Any], split: Mapping[str, list[str]]) -> dict[str, Any]:
    """Where a model came from. Models get passed on, so it names no path and no patient."""
    data, facts = manifest["data"], dict(info["model"])
    importances = facts.pop("importances", {})
    trained_datasets = data["datasets"][:-1] or data["datasets"]  # of several, the last is only tested
    sources = [*trained_datasets, *([manifest["noise"]] if "noise" in manifest else [])]
    credited = [part for source in sources for part in source.get("parts", [source])]
    databases = _databases_in(manifest["settings"]["dataset"]) + [each["name"] for each in trained_datasets[1:]]
    about = {
        "model": manifest["names"]["model"],
        "dataset": "+".join(each["name"] for each in trained_datasets),
        "databases": list(dict.fromkeys([*databases, *inherited_databases(manifest)])),
        "synthetic": data["synthetic"],
        "patients": {name: len(split[name]) for name in ("train", "val")},
        "patients_known": data["patients_known"],
        "class_counts": {name: info["class_counts"][name] for name in ("train", "val")},
        "uses": [name for name, feature in _PERSON_FEATURES.items() if importances.get(feature)],
        "fit": facts,
        "training": manifest["settings"]["training"],
        "seed": manifest["settings"]["seed"],
        "credit": [{key: item[key] for key in ("title", "licence", "citation")} for item in credited],
        "data_fingerprint": data["fingerprint"],
        "versions": manifest["versions"],
    }
    if stated := manifest["model"].get("trained_on"):
        about["trained_on"] = list(stated)
    return about


def inherited_databases(manifest: Mapping[str, Any]) -> list[str]:
    """Those of the model that an experiment fine-tuned, and of its ancestors."""
    source = manifest["model"].get("pretrained") or {}
    return source.get("databases") or ([source["dataset"]] if source.get("dataset") else [])


def _databases_in(dataset: Mapping[str, Any]) -> list[str]:
    """By a dataset's settings: its parts, its sources, or else itself."""
    if dataset["name"] == "combined":
        return [name for part in dataset["of"] for name in _databases_in(part)]
    sources = dataset.get("source") if dataset["name"] == "cinc2021" else None
    return [sources] if isinstance(sources, str) else list(sources or [dataset["name"]])
