"""Run the studies of results_tables/studies/, which have no stored rows.

    python experiments/baselines/studies.py [NAME ...]

Each gets a run folder with its report, results/NAME, so a second call trains nothing.
"""

import argparse
import sys
from dataclasses import replace

from ecgdl import Experiment, Study, Training
from ecgdl.datasets import MITBIHArrhythmia
from ecgdl.evaluation import InterPatientCV
from ecgdl.models import ContextNet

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
ABLATIONS = [
    _WHOLE,
    *(replace(_WHOLE, classifier=ContextNet(inputs=[name for name in _INPUTS if name != out])) for out in _INPUTS),
    replace(_WHOLE, classifier=ContextNet(inputs=["waveform"])),
    replace(_WHOLE, classifier=ContextNet(simulated_records=0)),
    replace(_WHOLE, training=replace(_WHOLE.training, augment=None)),
]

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
    "mitdb-to-svdb": [mitdb(model, "beats2.4s", {"name": "cross-database", "test": "svdb"}) for model in _MODELS],
    "ablation": ABLATIONS,
    "svdb-fine-tuning": list(Study.from_config("svdb-fine-tuning").experiments),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"{', '.join(STUDIES)}; by default all")
    names = parser.parse_args().names or list(STUDIES)
    if unknown := [name for name in names if name not in STUDIES]:
        parser.error(f"There is no study {unknown[0]}. Choose from {', '.join(STUDIES)}.")
    for name in names:
        run = Study(STUDIES[name], name=name).run(f"results/{name}")
        if run.failures:
            sys.exit(f"{name} failed: {run.failures}")
        print(run.table)


if __name__ == "__main__":
    main()
