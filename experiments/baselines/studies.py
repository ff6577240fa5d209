"""The studies behind those pages of results_tables/ that show no stored baselines."""

from dataclasses import replace

from ecgdl import Experiment, Study, Training
from ecgdl.datasets import MITBIHArrhythmia
from ecgdl.evaluation import Holdout, InterPatientCV
from ecgdl.models import ContextNet
from ecgdl.transforms import Beats

(CONTEXTNET,) = Study.from_config("mitdb-contextnet").experiments

PAPER = Study.from_config("mitdb-form").experiments[0].training
SHORT = Training(epochs=12, learning_rate=1e-3)

MITDB = CONTEXTNET.dataset
DS1 = sorted([*MITDB.holdout_split().train, *MITDB.holdout_split().val])


def mitdb(model: str, transform: object, evaluation: object) -> Experiment:
    """One model on the classes of beats, under its own budget."""
    if model == "contextnet":
        return replace(CONTEXTNET, transform=transform, evaluation=evaluation)
    return Experiment(MITDB, "form", transform, model, evaluation, PAPER)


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

_MODELS = ("majority", "cnn", "contextnet")
STUDIES = {
    "inter-vs-intra": [
        experiment
        for scheme in ("inter-patient", "intra-patient")
        for experiment in (
            replace(mitdb("cnn", "beats0.72s", scheme), training=SHORT),
            mitdb("contextnet", "beats0.72s", scheme),
        )
    ],
    "ds1-to-ds2-detected": [mitdb(model, Beats(2.4, peaks="detected"), Holdout(customary=True)) for model in _MODELS],
    "mitdb-to-svdb": [mitdb(model, "beats2.4s", {"name": "cross-database", "test": "svdb"}) for model in _MODELS],
    "ablation": list(ABLATIONS.values()),
    "svdb-fine-tuning": list(Study.from_config("svdb-fine-tuning").experiments),
}
