"""The studies behind results_tables/."""

from dataclasses import replace

from ecgdl import Experiment, Study, Training
from ecgdl.datasets import MITBIHArrhythmia
from ecgdl.evaluation import Holdout, InterPatientCV
from ecgdl.models import ContextNet
from ecgdl.transforms import Beats

(CONTEXTNET,) = Study.from_config("mitdb-contextnet").experiments
(CINC,) = Study.from_config("cinc2017-contextnet").experiments

PAPER = Training()
SHORT = Training(epochs=12, learning_rate=1e-3)
# The larger networks would take days under the paper's protocol. This equal budget understates them.
CAPPED = Training(
    epochs=4, batch_size=64, learning_rate=1e-3, schedule="cosine", max_segments_per_epoch=6400, max_val_segments=1024
)
WINDOWS = replace(CONTEXTNET.training, epochs=5, batch_size=64, class_weights="sqrt", augment={"amplitude": 0.2})

MITDB = CONTEXTNET.dataset
LARGER = ("resnet", "gruattnet", "rtacnn")
_SPLIT = MITDB.holdout_split()
DS1, DS2 = sorted([*_SPLIT.train, *_SPLIT.val]), list(_SPLIT.test)


def mitdb(model: str, transform: object, evaluation: object = "inter-patient", task: str = "form") -> Experiment:
    """One model under its own budget."""
    if model != "contextnet":
        return Experiment(MITDB, task, transform, model, evaluation, CAPPED if model in LARGER else PAPER)
    training = WINDOWS if str(transform).startswith("windows") else CONTEXTNET.training
    return replace(CONTEXTNET, task=task, transform=transform, evaluation=evaluation, training=training)


# On DS1 alone, so that it costs no look at a test set.
_WHOLE = replace(CONTEXTNET, dataset=MITBIHArrhythmia(records=DS1), evaluation=InterPatientCV(folds=7))
_INPUTS = ContextNet().inputs
ABLATIONS = {
    "The whole model": _WHOLE,
    **{
        f"Without {left_out}": replace(
            _WHOLE, classifier=ContextNet(inputs=[name for name in _INPUTS if name != left_out])
        )
        for left_out in _INPUTS
    },
    "The waveform alone": replace(_WHOLE, classifier=ContextNet(inputs=["waveform"])),
    "Without simulated records": replace(_WHOLE, classifier=ContextNet(simulated_records=0)),
    "Without augmentation": replace(_WHOLE, training=replace(_WHOLE.training, augment=None)),
}

_ALL, _FEW = ("majority", "cnn", *LARGER, "contextnet"), ("majority", "cnn", "contextnet")
STUDIES = {
    "mitdb-form": [
        *(mitdb(model, beats) for beats in ("beats0.72s", "beats2.4s") for model in _ALL),
        *(mitdb(model, windows) for windows in ("windows2.5s", "windows10s") for model in ("majority", "contextnet")),
    ],
    "inter-vs-intra": [
        experiment
        for scheme in ("inter-patient", "intra-patient")
        for experiment in (
            replace(mitdb("cnn", "beats0.72s", scheme), training=SHORT),
            mitdb("contextnet", "beats0.72s", scheme),
        )
    ],
    "ds1-to-ds2": [mitdb(model, "beats2.4s", Holdout()) for model in _ALL],
    "ds1-to-ds2-detected": [mitdb(model, Beats(2.4, peaks="detected"), Holdout()) for model in _FEW],
    "mitdb-rhythm": [mitdb(model, "windows10s", task="rhythm-reduced") for model in _FEW],
    "mitdb-to-svdb": [mitdb(model, "beats2.4s", {"name": "cross-database", "test": "svdb"}) for model in _FEW],
    "cinc2017": [*Study.from_config("cinc2017-xgboost").experiments, CINC],
    "ablation": list(ABLATIONS.values()),
    "svdb-fine-tuning": list(Study.from_config("svdb-fine-tuning").experiments),
}
