"""A model that finds no room is an error that names the place, and spoils no earlier one."""

import errno
import shutil
from types import SimpleNamespace

import pytest

from ecgdl._support.paths import BEAT_MODEL
from ecgdl.files import atomic
from ecgdl.inference.saved import open_saved, save
from ecgdl.runs.fold_files import model_files


def no_room(code):
    def fail(_):
        raise OSError(code, "no room")

    return fail


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EDQUOT])
def test_a_fold_is_not_stored_without_its_model(code):
    with pytest.raises(OSError, match=r"Cannot write a temporary file in .*TMPDIR"):
        model_files(SimpleNamespace(save=no_room(code)), "a")


def test_a_saved_model_stays_as_it_was(tmp_path, monkeypatch):
    folder = shutil.copytree(BEAT_MODEL, tmp_path / "model")
    before, card = {path: path.read_bytes() for path in folder.iterdir()}, open_saved(folder, ()).card
    monkeypatch.setattr(atomic.os, "fsync", no_room(errno.ENOSPC))
    with pytest.raises(OSError, match=r"Cannot write .*model\.json"):
        save(folder, card, dict.fromkeys(card.files, b"other"))
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
