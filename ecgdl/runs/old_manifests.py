"""The one step that turns what releases 0.1.0 to 0.3.0 stored into what today's would, as it is read.

Run folders and stored rows both pass through it, so all else knows only today's manifest. Nothing is written.
Only `hashes` stays absent where it was: it takes the data, so `registering.py` and `reference/` compute it.
`old_faults.py` says which of those results may be wrong.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from ecgdl.models.networks import NETWORKS
from ecgdl.models.networks.ptbxl_layers import GLOROT_START, BenchmarkNetwork

Manifest = Mapping[str, Any]

# What stands for each key that a release did not record. None means that it is not known, or that there is none.
_UNRECORDED = {"own_code": False, "model_code": None}
_UNRECORDED_OF_MODEL: Manifest = {"kind": None, "loss": None, "dtype_policy": None, "own_recipe": []}
_SETTINGS_OF_TREES = {"trees", "depth", "learning_rate", "patience"}


def is_old(manifest: Manifest) -> bool:
    """Whether it was last planned by a release up to 0.3.0, which did not record each dataset's leads."""
    return "leads" not in manifest["data"]["datasets"][0]


def upgraded(old: Manifest, fitted: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """An old manifest with all of today's keys.

    Args:
        fitted: The facts of the model in each finished fold. They count only if it `needs_folds`.
    """
    manifest = {**_UNRECORDED, **old, "data": _data(old), "settings": dict(old["settings"])}
    manifest["model"] = _model(manifest, fitted)
    settings = manifest["settings"]

    if shared_person := shared_person_in(old):
        manifest["shared_person"] = shared_person
        settings["evaluation"] = {**settings["evaluation"], "customary": True}
    if issubclass(NETWORKS.get(settings["model"]["name"], object), BenchmarkNetwork):
        settings["model"] = dict(settings["model"])
        settings["model"].setdefault("initial_weights", GLOROT_START)
    if _detected_beats(manifest):
        manifest.setdefault("detector", 1)  # the first version was not recorded
    return manifest


def shared_person_in(old: Manifest) -> str | None:
    """The note that a holdout had a person on both sides. Nothing else shows it, since that split was the default."""
    return next((note for note in old["notes"] if note.startswith("The holdout split puts ")), None)


def needs_folds(old: Manifest) -> bool:
    """Whether only its folds tell how its model was fitted, as up to release 0.2.0."""
    return not {"own_fit", "looks_ahead"} <= old["model"].keys()


def upgraded_index(index: Mapping[str, Any]) -> dict[str, Any]:
    """The content of a run.json. If it names no grids, what its tables show together counts as one."""
    return {"grids": [index["experiments"]] if "experiments" in index else [], **index}


def _data(old: Manifest) -> dict[str, Any]:
    data = old["data"]
    datasets = [{**dataset, "leads": None} for dataset in data["datasets"]]
    return {"read_as": {}, **data, "datasets": datasets, "patients_known": _patients_known(old)}


def _patients_known(old: Manifest) -> bool:
    data = old["data"]
    tested = data["datasets"][-1]
    if "patients_known" in data and not tested["citation"]:
        return bool(data["patients_known"])
    # Only a note says so in release 0.2.0, and for a public database in release 0.3.0.
    has_note = any(note.startswith(f"{tested['name']} gives no patient for ") for note in old["notes"])
    return bool(data.get("patients_known", True) and (data["synthetic"] or not has_note))


def _model(manifest: Manifest, fitted: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    # Of a user's classifier, only the traces of ecgdl's own fitting tell who fitted it.
    traces = {"best_epoch"} if manifest["engine"] else {"trees", "importances"}
    own_fit = bool(manifest["model_code"]) and not any(traces <= facts.keys() for facts in fitted)
    # Only networks with context counted simulated beats.
    looks_ahead = manifest["names"]["model"] == "contextnet" or any("simulated_beats" in facts for facts in fitted)
    return {**_UNRECORDED_OF_MODEL, "own_fit": own_fit, "looks_ahead": looks_ahead, **manifest["model"]}


def _detected_beats(manifest: Manifest) -> bool:
    """Whether its segments, their context or their features came from the QRS detector."""
    model, settings = manifest["model"], manifest["settings"]
    peaks = settings["transform"].get("peaks")
    is_ecgdls_fit = manifest["engine"] is None and not model["own_fit"] and model["kind"] != "scikit-learn"
    has_trees = is_ecgdls_fit and settings["model"].keys() >= _SETTINGS_OF_TREES
    has_features = has_trees or settings["model"].get("inputs") == "features"
    return peaks == "detected" or has_features or (model["looks_ahead"] and peaks != "annotated")
