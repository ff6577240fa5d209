"""What ecgdl says about its dependencies is true for any installation."""

import importlib.util
import shlex
import shutil
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from ecgdl.errors import InputError, missing_extra
from ecgdl.inference import load_model
from tests import oldest_versions

PYPROJECT = tomllib.loads(oldest_versions.PYPROJECT.read_text(encoding="utf-8"))
EXTRAS = PYPROJECT["project"]["optional-dependencies"]
PYTHON = "/home/a user/env/bin/python"


def hinted_command(monkeypatch, extra, installers):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "executable", PYTHON)
        patch.setattr(importlib.util, "find_spec", lambda name: name in installers)
        patch.setattr(shutil, "which", lambda name: name in installers)
        message = missing_extra("module", extra, "This")
    return shlex.split(message.partition("Run: ")[2])


@pytest.mark.parametrize("extra", [extra for extra in EXTRAS if extra not in oldest_versions.UNBOUNDED_EXTRAS])
def test_the_hint_names_the_extras_requirements_and_this_interpreter(monkeypatch, extra):
    assert hinted_command(monkeypatch, extra, ["pip", "uv"]) == [PYTHON, "-m", "pip", "install", *EXTRAS[extra]]


def test_the_hint_for_jax_has_its_bounds(monkeypatch):
    assert hinted_command(monkeypatch, "jax", ["pip"])[-1] in PYPROJECT["project"]["dependencies"]


def test_the_hint_in_an_environment_without_pip(monkeypatch):
    assert hinted_command(monkeypatch, "onnx", ["uv"]) == ["uv", "pip", "install", "--python", PYTHON, *EXTRAS["onnx"]]
    assert hinted_command(monkeypatch, "onnx", [])[:4] == [PYTHON, "-m", "ensurepip", "&&"]


@pytest.mark.parametrize(
    ("requirement", "pin"),
    [
        ("dask[distributed]>=2024.8", "dask==2024.8"),
        ("scikit-learn<2,>=1.4.2", "scikit-learn==1.4.2"),
        ("jax>=0.7; python_version >= '3.12'", "jax==0.7; python_version >= '3.12'"),
    ],
)
def test_a_lower_bound_becomes_a_pin(requirement, pin):
    assert oldest_versions.oldest(requirement) == pin


def test_every_requirement_has_a_lower_bound_and_none_is_known_to_fail():
    pins = {oldest_versions.oldest(requirement) for requirement in oldest_versions.requirements(PYPROJECT)}
    # These fail beside the newest pandas and click, which `make test-oldest` need not install.
    assert not pins & {"wfdb==4.3", "wfdb==4.3.0", "typer==0.15", "typer==0.15.0"}


@pytest.mark.parametrize(
    ("python", "package", "installable"),
    [("3.11", "pymdown-extensions", "<14"), ("3.11", "h5py", "<3.15"), ("3.14", "h5py", ">=3.15")],
)
def test_no_pin_is_known_to_fail_on_a_supported_python(python, package, installable):
    # pymdown-extensions 14 needs Python 3.11.5. TensorFlow takes h5py 3.15, the first for 3.14, only there.
    lines = (oldest_versions.PYPROJECT.parent / "constraints.txt").read_text(encoding="utf-8").splitlines()
    pins = [pin for pin in map(Requirement, lines) if not pin.marker or pin.marker.evaluate({"python_version": python})]
    ((pinned,),) = [pin.specifier for pin in pins if pin.name == package]
    assert pinned.version in Requirement(package + installable).specifier


def test_an_xgboost_that_would_misread_saved_trees_is_refused(monkeypatch):
    monkeypatch.setattr(pytest.importorskip("xgboost"), "__version__", "3.0.5")
    with pytest.raises(InputError, match=r"xgboost 3\.1 or later.*install"):
        load_model(Path(__file__).parent / "stored/format-1/models/xgboost")
