"""Finding GPUs, with stand-ins for `nvidia-smi` and for the back ends' answers."""

import warnings
from dataclasses import replace

import pytest

from ecgdl import Engine
from ecgdl._support import machine
from ecgdl.models import engine

CARD = "GPU 0: A (UUID: GPU-a)\n"


@pytest.fixture
def look(monkeypatch):
    """Gives the machine with such cards and such back ends that see them, and the back ends that were asked."""
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    engine._suggest_cuda.cache_clear()

    def looked(listing, seeing=()):
        asked = []

        def output(*command):
            if command[0] == "nvidia-smi":
                return listing
            asked.append(command[-1].split()[1].rstrip(";"))
            return "1\n" if asked[-1] in seeing else ""

        monkeypatch.setattr(machine, "_output", output)
        return replace(machine.this_machine.__wrapped__(), system="Linux x86_64"), asked

    return looked


def hints(found, *engines):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for each in engines:
            each.resolved(found)
    return [str(warning.message) for warning in caught]


def test_without_a_card_no_back_end_is_asked_and_nothing_is_said(look):
    found, asked = look("")
    assert not asked and not hints(found, Engine())


def test_a_hidden_card_is_no_card(look, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "-1")
    found, asked = look(CARD)
    assert not asked and not hints(found, Engine())


@pytest.mark.parametrize("seeing", [(), ("jax",), ("tensorflow",), ("tensorflow", "jax")])
@pytest.mark.parametrize("backend", ["jax", "tensorflow"])
def test_each_back_end_takes_the_card_if_it_sees_it_and_says_so_if_not(look, seeing, backend):
    found, _ = look(CARD, seeing)
    assert bool(hints(found, Engine(backend=backend))) == (backend not in seeing)
    assert Engine(backend=backend).resolved(found).device == ("gpu" if backend in seeing else "cpu")


@pytest.mark.parametrize("seeing", [(), ("torch",)])
def test_an_idle_card_is_named_once_with_the_command(look, seeing):
    found, _ = look(CARD, seeing)
    assert not hints(found, Engine(device="cpu"))
    assert not hints(replace(found, system="Windows AMD64"), Engine())
    (hint,) = hints(found, Engine(), Engine(), Engine(backend="tensorflow"))
    assert "NVIDIA card" in hint and " install " in hint and '"jax[cuda12]>=' in hint
