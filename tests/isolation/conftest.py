import sys
from pathlib import Path

import pytest

from ecgdl._own_code.loading import load_class


@pytest.fixture
def own_file(tmp_path, monkeypatch):
    """Write a user's file, and load a class from it as a config does. The modules beside it are forgotten after."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.chdir(tmp_path)

    def load(text, name="Mine", file="nets.py"):
        (tmp_path / file).write_text(HEADER + text)
        return load_class(f"{file}:{name}", tmp_path)

    yield load
    for path in Path(tmp_path).glob("*.py"):
        sys.modules.pop(path.stem, None)


HEADER = """\
import numpy as np
from ecgdl.models import Classifier, Model, Network
"""
