"""Train the Holter model's networks for ventricular rhythms and for atrial flutter, and those of its three twins.

    python experiments/holter/small_networks.py [--work results/holter]

It takes about a minute of one core. Run it after build.py, or alone: a twin that build.py has not trained then gets the
bundled detector and labeller. The data root must hold the folders that records.py names, and nstdb.
"""

import argparse
import json
import shutil
import warnings
from dataclasses import asdict
from pathlib import Path

from examples import Examples, train_small_network
from flutter_examples import FlutterExamples
from records import GROUPS, load_rows, save_rows
from ventricular_examples import EITHER, NEITHER, VF, VT, VentricularExamples

from ecgdl._support.hashing import file_digest
from ecgdl._support.onnx_session import OnnxFunction
from ecgdl._support.paths import HOLTER_MODEL
from ecgdl.inference.holter.model import ABOUT_FILE, NETWORK_FILES, SMALL_NETWORKS_FILE

SEED = 0
MAKERS = {"ventricular": VentricularExamples, "flutter": FlutterExamples}
# Each network's examples, the targets to which it says no and yes, and the decay of its weights.
RECIPES = {
    "vt_or_vf": ("ventricular", [NEITHER], [VT, VF, EITHER], 0.3),
    "vf": ("ventricular", [NEITHER, VT], [VF], 0.3),
    "atrial_flutter": ("flutter", [0], [1], 1.0),
}


def examples_of(name: str, detector_file: Path, work: Path) -> list[Examples]:
    """Made once for each detector, and then kept under `work`."""
    file = work / f"{name}-{file_digest(detector_file)[:12]}.npz"
    if not file.exists():
        maker = MAKERS[name](OnnxFunction(detector_file.read_bytes()), SEED)
        save_rows(file, [asdict(examples) for examples in maker.all()])
    return [Examples(**fields) for fields in load_rows(file)]


def build(folder: Path, left_out: int | None, work: Path) -> None:
    stored = {}
    for name, (kind, no, yes, decay) in RECIPES.items():
        examples = [each for each in examples_of(kind, folder / NETWORK_FILES[0], work) if each.group != left_out]
        network = train_small_network(examples, no, yes, decay, SEED)
        stored[name] = {part: values.astype(float).round(5).tolist() for part, values in asdict(network).items()}
    (folder / SMALL_NETWORKS_FILE).write_text(json.dumps(stored) + "\n", encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--work", type=Path, default=Path("results/holter"))
    work = parser.parse_args().work
    warnings.simplefilter("ignore")
    build(HOLTER_MODEL, None, work)
    for group in range(GROUPS):
        # build.py would take a copy of the bundled networks in its own folders for finished work.
        built, twin = work / str(group), work / f"twin-{group}"
        source = built if (built / ABOUT_FILE).exists() else HOLTER_MODEL
        twin.mkdir(parents=True, exist_ok=True)
        for file in (*NETWORK_FILES, ABOUT_FILE):
            shutil.copyfile(source / file, twin / file)
        build(twin, group, work)


if __name__ == "__main__":
    main()
