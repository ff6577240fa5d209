"""The package's layout. import-linter holds its layers; see pyproject.toml."""

import graphlib
import importlib
import json
from pathlib import Path

import grimp
import pytest

from ecgdl.runs import identity
from ecgdl.runs.study_plans import plan_all
from tests.doc_blocks import ROOT
from tests.toys import small_experiment

# Each package's `__all__` in that release, and the other names that its docs and example scripts import.
RELEASED = json.loads((Path(__file__).parent / "stored" / "names-0.2.0.json").read_bytes())


def test_no_import_runs_in_a_circle_and_none_is_of_unittest():
    graph = grimp.build_graph(
        "ecgdl", include_external_packages=True, exclude_type_checking_imports=True, cache_dir=None
    )
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert "ecgdl.runs.plan" in imports["ecgdl.experiment"]
    graphlib.TopologicalSorter(imports).prepare()  # raises CycleError, which lists the circle
    assert "unittest" not in graph.modules


def test_few_modules_lie_at_the_top():
    assert sorted(path.stem for path in ROOT.glob("ecgdl/[!_]*.py")) == ["errors", "experiment", "study"]


@pytest.mark.parametrize("module", RELEASED)
def test_released_names_import_from_where_they_did(module):
    assert [name for name in RELEASED[module] if not hasattr(importlib.import_module(module), name)] == []


def test_a_study_hashes_its_segments_once(monkeypatch):
    hashed, digest = [], identity.digest
    monkeypatch.setattr(identity, "digest", lambda value: hashed.append(value) or digest(value))
    dataset = small_experiment().dataset
    plans = plan_all([small_experiment(dataset=dataset, classifier=model) for model in ("cnn", "majority", "chance")])
    assert sum(isinstance(value, list) and value[0] is plans[0].segments.record for value in hashed) == 1
