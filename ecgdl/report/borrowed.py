"""What the methods say of models that build on others: probes, pre-trained weights and ensembles."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import PureWindowsPath
from typing import Any

from ecgdl._own_code.inputs import files_read
from ecgdl._own_code.origins import holds_arrays
from ecgdl.errors import InputError
from ecgdl.report.entries import Entry, grouped
from ecgdl.report.formats import count, listed, worded
from ecgdl.report.scores import Scores
from ecgdl.runs.storage import StoredExperiment

_SHOWN_DIGITS = 12


def sentences(entries: Sequence[Entry]) -> list[str]:
    """One for each distinct wording, which names its models."""
    found = []
    for word in (_probe, _weights, _ensemble):
        for sentence, group in grouped(entries, word).items():
            if sentence:
                found.append(f"For {listed([entry.model for entry in group])}, {sentence}")
    return found


def unlisted_members(entries: Sequence[Entry]) -> list[Entry]:
    """The members of ensembles that no table shows, and whose recipes a reader needs all the same."""
    described, members = [_recipe(entry.manifest) for entry in entries], []
    for ensemble in (entry for entry in entries if entry.kind == "ensemble" and not entry.row):
        for member in ensemble.manifest["model"]["members"]:
            with suppress(InputError):  # the ensemble's own scores hold without its members' folders
                stored = StoredExperiment.open(ensemble.runs[0].stored.folder.parent / member["experiment"])
                if _recipe(stored.manifest) not in described:
                    described.append(_recipe(stored.manifest))
                    members.append(Entry((Scores.of(stored),), variant=f"in {ensemble.model}"))
    return members


def _recipe(manifest: Mapping[str, Any]) -> list[Any]:
    return [manifest["model_code"], *map(manifest["settings"].get, ("model", "training", "preprocess", "tune"))]


def _probe(entry: Entry) -> str:
    if entry.kind != "probe":
        return ""
    settings, facts = entry.settings["model"], [each["model"] for each in entry.fold_facts]
    features = f"the {count(facts[0]['features'], 'feature')}" if facts else "the features"
    encoder = f"the frozen encoder {settings['encoder']}"
    if settings["random"]:
        encoder += ", whose weights were drawn at random in each fold"
    elif any(each.get("untrained") for each in facts):
        encoder += ", which loaded no trained weights"
    weighted = ", with class weights" if entry.settings["training"].get("class_weights") else ""
    return (
        f"a logistic regression was fitted to {features} of {encoder}{weighted}; the features were clipped far "
        "beyond their usual range and standardised, and the L2 penalty was chosen by the loss on the validation "
        f"{worded('patients', [entry])}."
    )


def _weights(entry: Entry) -> str:
    """Which weights a model started from, and whom they had seen."""
    model = entry.manifest["model"]
    stated, source = model.get("trained_on"), model.get("pretrained") or {}
    is_pretrained = bool(stated) or entry.kind in ("probe", "pretrained")
    is_random = entry.kind == "probe" and entry.settings["model"]["random"]
    if not is_pretrained or is_random or any(each["model"].get("untrained") for each in entry.fold_facts):
        return ""
    clauses = []
    if files := _weight_files(entry):
        clauses.append(f"were those of {files}")
    if entry.kind == "probe" and source.get("dataset"):
        patients = f"{count(source['patients'], 'patient')} of " if source["patients"] else ""
        clauses.append(f"had been trained on {patients}{source['dataset']}")
    if stated:
        clauses.append(f"are stated to come from {listed(stated)}, which was not tested on")
    elif not source:
        clauses.append("come from data that was not stated, and may include the test data")
    return f"the pre-trained weights {' and '.join(clauses)}." if clauses else ""


def _weight_files(entry: Entry) -> str:
    """Each with the start of its hash. Failing a file, the hash of the weights themselves."""
    if known := entry.manifest["model"].get("weights"):
        files = [(known["name"], known["sha256"])]
    else:
        records = [each["files"] for each in entry.fold_facts if "files" in each]
        read = files_read(records) or files_read(records, "named")
        files = sorted({(PureWindowsPath(name).name, sha256) for name, sha256 in read if holds_arrays(name)})
    if not files and entry.kind == "probe" and entry.fold_facts:
        files = [(entry.settings["model"]["encoder"], entry.fold_facts[0]["model"]["weights_sha256"])]
    return listed([f"{name} (SHA-256 {sha256[:_SHOWN_DIGITS]})" for name, sha256 in files]) if files else ""


def _ensemble(entry: Entry) -> str:
    if entry.kind != "ensemble":
        return ""
    by_model = grouped(entry.manifest["model"]["members"], lambda member: member["model"])
    members = [f"{name} (trained {len(own)} times)" if len(own) > 1 else name for name, own in by_model.items()]
    is_recalibrated = any(facts.get("recalibrated_members") for facts in entry.fold_facts)
    return (
        f"the probabilities were the mean of those of {listed(members)}; each member was trained"
        f"{' and recalibrated' if is_recalibrated else ''} on the same folds, as it would be alone."
    )
