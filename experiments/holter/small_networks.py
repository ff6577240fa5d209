"""Training the Holter model's networks for ventricular rhythms and for atrial flutter."""

from dataclasses import asdict
from pathlib import Path

from examples import Examples, train_small_network
from flutter_examples import FlutterExamples
from records import load_rows, save_rows
from ventricular_examples import EITHER, NEITHER, VF, VT, VentricularExamples

from ecgdl._support.hashing import file_digest
from ecgdl._support.onnx_session import OnnxFunction

MAKERS = {"ventricular": VentricularExamples, "flutter": FlutterExamples}
# Each network's examples, the targets to which it says no and yes, and the decay of its weights.
RECIPES = {
    "vt_or_vf": ("ventricular", [NEITHER], [VT, VF, EITHER], 0.3),
    "vf": ("ventricular", [NEITHER, VT], [VF], 0.3),
    "atrial_flutter": ("flutter", [0], [1], 1.0),
}


def train_small_networks(detector_file: Path, left_out: int | None, work: Path, seed: int) -> dict[str, dict]:
    """The content of small_networks.json, for this detector and from all groups but one."""
    stored = {}
    for name, (kind, no, yes, decay) in RECIPES.items():
        examples = [each for each in _examples_of(kind, detector_file, work, seed) if each.group != left_out]
        network = train_small_network(examples, no, yes, decay, seed)
        stored[name] = {part: values.astype(float).round(5).tolist() for part, values in asdict(network).items()}
    return stored


def _examples_of(kind: str, detector_file: Path, work: Path, seed: int) -> list[Examples]:
    """Made once for each detector, and then kept under `work`."""
    file = work / f"{kind}-{file_digest(detector_file)[:12]}.npz"
    if not file.exists():
        maker = MAKERS[kind](OnnxFunction(detector_file.read_bytes()), seed)
        save_rows(file, [asdict(examples) for examples in maker.all()])
    return [Examples(**fields) for fields in load_rows(file)]
