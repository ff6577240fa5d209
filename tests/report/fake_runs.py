"""Run folders made through the storage API from invented predictions, with no training.

Their manifests have only the keys that every release wrote, so they are upgraded as they are read.
"""

import hashlib
import io
import json

import numpy as np
import pandas as pd

from ecgdl.runs.storage import AXES, RunFolder

NAMES = dict(zip(AXES, ["clinic", "form", "beats0.72s", "cnn", "inter-patient"], strict=True))
TRAINING = {"epochs": 100, "batch_size": 128, "learning_rate": 1e-4, "patience": 15}
CLASSES = ("N", "SVEB", "VEB")


def manifest(*, classes=CLASSES, folds=3, seed=0, settings=None, data=None, about=None, **given):
    names = {axis: given.pop(axis, default) for axis, default in NAMES.items()}
    resolved = {axis: {"name": name} for axis, name in names.items()}
    resolved |= {"training": dict(TRAINING), "preprocess": [], "seed": seed, "score_train": False}
    for key, value in (settings or {}).items():
        resolved[key] = {**resolved[key], **value} if isinstance(value, dict) else value
    source = {
        "name": names["dataset"],
        "title": "Clinic ECGs",
        "licence": "CC0",
        "citation": "The clinic (2020).",
    }
    citation = f"The authors of {names['model']} (2019)."
    content = {
        "names": names,
        "settings": resolved,
        "classes": list(classes),
        "multi_label": False,
        "folds": folds,
        "unit": "beat",
        "optimistic": names["evaluation"] == "intra-patient",
        "data": {
            "fingerprint": "f",
            "records": 12,
            "patients": 12,
            "leads": ["II"],
            "synthetic": False,
            "class_counts": dict.fromkeys(classes, 100),
            "class_patients": dict.fromkeys(classes, 12),
            "left_out": {},
            "skipped": {},
            "datasets": [source],
            **(data or {}),
        },
        "model": {"title": names["model"], "citation": citation, "fs": 360, **(about or {})},
        "notes": [],
        "engine": None if names["model"] in ("majority", "chance", "xgboost") else {"backend": "tensorflow"},
        "versions": {"ecgdl": "0.3.0"},
        "hardware": {},
        **given,
    }
    training = {key: value for key, value in resolved["training"].items() if value is not None}
    unseeded = {**resolved, "training": training, "seed": None}
    identity = [names, unseeded, content["data"]["fingerprint"], content.get("model_code")]
    content.setdefault("family", _hash(identity))
    return {"experiment": f"e-{_hash(content)}", **content}


def _hash(value):
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:10]


def predictions(classes=CLASSES, *, skill=2.0, patients=12, items=40, seed=0, record="r"):
    """The same items on every call. `skill` sets how well they are predicted; None always answers N."""
    shares = 0.4 ** np.arange(len(classes))
    label = np.random.default_rng(0).choice(len(classes), patients * items, p=shares / shares.sum())
    patient = np.repeat(np.arange(patients), items)
    rng = np.random.default_rng(seed + 1)
    logits = np.tile(np.log(shares), (len(label), 1))
    if skill is not None:
        logits += rng.normal(size=logits.shape)
        logits[np.arange(len(label)), label] += skill + rng.normal(size=patients)[patient]
    probabilities = (np.exp(logits) / np.exp(logits).sum(axis=1, keepdims=True)).astype(np.float32)
    return pd.DataFrame(
        {
            "record": pd.Categorical.from_codes(patient, [f"{record}{i}" for i in range(patients)]),
            "patient": pd.Categorical.from_codes(patient, [f"{record}{i}" for i in range(patients)]),
            "start_s": np.tile(np.arange(items) * 0.8, patients),
            "label": np.array(classes)[label],
            "predicted": np.array(classes)[probabilities.argmax(axis=1)],
            **{f"p_{name}": probabilities[:, index] for index, name in enumerate(classes)},
        }
    )


def add(folder, rows=None, *, done=None, study="trial", skill=2.0, facts=None, times=None, **given):
    """Store an experiment whose folds take the patients of `rows` in turn. `done` stops it early.

    `facts` are added to the model's facts in each fold.json, and `times` has the timings of each fold.
    """
    content = manifest(**given)
    if rows is None:
        noise = int(content["experiment"][2:8], 16)
        rows = predictions(content["classes"], skill=skill, seed=noise)
    run = RunFolder(folder)
    with run.locked():
        stored = run.register(study, [content])[0]
    for index in range(content["folds"] if done is None else done):
        if not stored.fold_folder(index).exists():
            stored.add_fold(index, _fold_files(content, rows, index, facts or {}, times[index] if times else {}))
    return stored


def _fold_files(content, rows, index, facts, times):
    fold = pd.factorize(rows["patient"])[0] % content["folds"]
    split = np.select([fold == index, fold == (index - 1) % content["folds"]], ["test", "val"], "train")
    rows = rows.assign(split=split)
    parts = {name: rows[split == name] for name in ("train", "val", "test")}
    scored = rows if content["settings"]["score_train"] else rows[split != "train"]
    text = dict.fromkeys(["split", "record", "patient", "label", "predicted"], "category")
    wrong = parts["test"][parts["test"]["label"] != parts["test"]["predicted"]].groupby("label").head(2)
    beat = np.exp(-(np.linspace(-12, 12, 90) ** 2)).astype(np.float32)
    mistakes = wrong[["record", "start_s", "label", "predicted"]].assign(
        confidence=wrong.filter(like="p_").max(axis=1), lead="II", fs=125.0, signal_mv=[beat] * len(wrong)
    )
    epochs = np.arange(1, 1 if content["engine"] is None else 6 + index)
    history = {"epoch": epochs, "loss": 1 / epochs, "val_loss": 1.1 / epochs + epochs / (20 + index)}
    info = {
        "train_s": 0.01 + 3.0 * len(epochs) * len(content["names"]["model"]),
        "predict_s": 0.1,
        "segments": {name: len(part) for name, part in parts.items()},
        "class_counts": {
            name: {c: int((part["label"] == c).sum()) for c in content["classes"]} for name, part in parts.items()
        },
        "model": {"parameters": 1000, "epochs": len(epochs), "best_epoch": 4, **facts} if len(epochs) else facts,
        **times,
    }
    return {
        "split.json": json.dumps({name: sorted(set(part["patient"])) for name, part in parts.items()}).encode(),
        "fold.json": json.dumps(info).encode(),
        "predictions.parquet": _parquet(scored.astype(text)),
        "mistakes.parquet": _parquet(mistakes),
        "history.csv": pd.DataFrame(history).assign(learning_rate=1e-4, seconds=1.0).to_csv(index=False).encode(),
    }


def _parquet(frame):
    buffer = io.BytesIO()
    frame.to_parquet(buffer, index=False)
    return buffer.getvalue()
