"""The package's layout. import-linter holds its layers; see pyproject.toml."""

import graphlib

import grimp

from ecgdl.runs import identity
from ecgdl.runs.study_plans import plan_all
from tests.toys import small_experiment


def test_no_import_runs_in_a_circle_and_none_is_of_unittest():
    graph = grimp.build_graph(
        "ecgdl", include_external_packages=True, exclude_type_checking_imports=True, cache_dir=None
    )
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert "ecgdl.runs.plan" in imports["ecgdl.experiment"]
    graphlib.TopologicalSorter(imports).prepare()  # raises CycleError, which lists the circle
    assert "unittest" not in graph.modules


def test_a_study_hashes_its_segments_once(monkeypatch):
    hashed, digest = [], identity.digest
    monkeypatch.setattr(identity, "digest", lambda value: hashed.append(value) or digest(value))
    dataset = small_experiment().dataset
    plans = plan_all([small_experiment(dataset=dataset, classifier=model) for model in ("cnn", "majority", "chance")])
    assert sum(isinstance(value, list) and value[0] is plans[0].segments.record for value in hashed) == 1
