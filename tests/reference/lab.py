"""A laboratory's small study, whose baselines other runs are set beside."""

import json
import shutil
import warnings

from ecgdl import EcgdlWarning, Study
from ecgdl.report import Results

CONFIG = """\
dataset: {name: synthetic, patients: 6, duration_s: 30, fs: 100}
task: form
transform: beats0.72s
model: [majority, chance]
evaluation: {name: inter-patient, folds: 3, seed: 0}
"""


def run_beside(lab, out, *overrides, reference="rows"):
    """Run `chance` with another seed beside a reference. Returns its results, and the warnings of the run."""
    overrides = ["model=chance", "seed=1", f"reference={lab / reference}", *overrides]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EcgdlWarning)
        assert not Study.from_config(lab / "lab.yaml", overrides).run(out, jobs=0, report=False).failures
    return Results(out), [str(warning.message) for warning in caught]


def stored_models(results):
    return sorted(entry.model for entry in results.entries if entry.row)


def edit_json(path, change):
    content = json.loads(path.read_bytes())
    change(content)
    path.write_text(json.dumps(content))


def without_hashes(run, copy):
    """A copy of a run folder, as a release that wrote no hashes left it."""
    shutil.copytree(run, copy)
    for path in copy.glob("experiments/*/manifest.json"):
        edit_json(path, lambda manifest: manifest.pop("hashes"))
    return copy
