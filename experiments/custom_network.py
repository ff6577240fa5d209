"""Compare a network of your own with the majority baseline, on synthetic ECG.

    python experiments/custom_network.py

A config names the class as `model: {name: "custom_network.py:DilatedNet", filters: 32}`.
"""

from keras import KerasTensor, layers

from ecgdl import Study, Training
from ecgdl.evaluation import InterPatientCV
from ecgdl.models import Network


class DilatedNet(Network):
    """Dilated convolutions that reach the neighbouring beats."""

    name = "dilated"
    fs = 100

    def __init__(self, filters: int = 16) -> None:
        self.filters = filters

    def features(self, x: KerasTensor) -> KerasTensor:
        x = layers.Conv1D(self.filters, 7, strides=4, activation="relu")(x)
        for dilation in (1, 3):
            x = layers.Conv1D(self.filters, 5, dilation_rate=dilation, activation="relu")(x)
        return layers.Flatten()(layers.MaxPooling1D(2)(x))


if __name__ == "__main__":
    study = Study.grid(
        name="custom-network",
        dataset="synthetic",
        task="form",
        transform="beats2.4s",
        classifier=["majority", DilatedNet()],
        evaluation=InterPatientCV(folds=3),
        training=Training(epochs=10, learning_rate=2e-3),
    )
    print(study.run(report=False).table)
