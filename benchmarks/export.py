"""Export each built-in network, and compare ONNX Runtime with Keras on segments that the export did not try.

    python benchmarks/export.py [NETWORK...]

Each is first trained briefly on synthetic ECG, so that its batch norms hold real statistics. The script fails if a
probability differs by more than 1e-4. It needs the extra `onnx`.
"""

import argparse
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

from ecgdl import EcgdlWarning, Experiment, InputError
from ecgdl.datasets import Synthetic
from ecgdl.inference import export, load_model, train
from ecgdl.inference.conversion import TOLERANCE
from ecgdl.inference.onnx_network import OnnxNetwork
from ecgdl.models.networks import NETWORKS

BATCH_SIZES = (1, 3, 100)
TRAINING = {"epochs": 2, "batch_size": 16, "learning_rate": 1e-3, "keep": "last"}


def cases(networks: list[str], seed: int) -> dict[str, Experiment]:
    """Each network on beats. `contextnet` has other layers for longer segments, so it comes twice."""
    beats = Synthetic(patients=12, duration_s=40, seed=seed)
    found = {name: Experiment(beats, "form", "beats0.72s", name, training=TRAINING) for name in networks}
    if "contextnet" in networks:
        strips = Synthetic(patients=100, duration_s=10, level="recording", seed=seed)
        found["contextnet, 10 s"] = Experiment(strips, "rhythm-reduced", "sequence10s", "contextnet", training=TRAINING)
    return found


def largest_difference(strangers: Experiment, folder: Path, exported: Path) -> float:
    """Over the segments of other people, in batches of each size."""
    inputs = strangers.plan().part(np.arange(max(BATCH_SIZES))).for_fitting().inputs
    expected = load_model(folder).fitted.predict(inputs)
    network, largest = OnnxNetwork(exported.read_bytes()), 0.0
    for size in BATCH_SIZES:
        for first in range(0, len(inputs), size):
            rows = slice(first, first + size)
            batch = inputs.network_batch(rows)
            answers = network.run(batch if isinstance(batch, list) else [batch])
            largest = np.maximum(largest, np.abs(answers - expected[rows]).max())
    return float(largest)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("networks", nargs="*", default=list(NETWORKS), metavar="NETWORK")
    networks = parser.parse_args().networks
    warnings.simplefilter("ignore", EcgdlWarning)
    print("| Network | File (MB) | Largest difference |\n|---|--:|--:|")
    strangers, wrong = cases(networks, seed=1), []
    for name, experiment in cases(networks, seed=0).items():
        with tempfile.TemporaryDirectory() as temporary:
            folder = train(experiment, Path(temporary) / "model")
            try:
                exported = export(folder, Path(temporary) / "network.onnx")
            except InputError as error:
                print(f"| {name} | | Refused: {error} |", flush=True)
                continue
            difference = largest_difference(strangers[name], folder, exported.path)
            print(f"| {name} | {exported.path.stat().st_size / 1e6:.2f} | {difference:.0e} |", flush=True)
            if not difference <= TOLERANCE:
                wrong.append(name)
    if wrong:
        sys.exit(f"ONNX Runtime and Keras differ by more than {TOLERANCE:g} for: {', '.join(wrong)}.")


if __name__ == "__main__":
    main()
