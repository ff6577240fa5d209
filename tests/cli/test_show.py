"""`ecgdl show`, and whether its saliency finds a known cause."""

import base64
import re
from dataclasses import replace

import numpy as np
import pytest

from ecgdl import Experiment, InputError, Study
from ecgdl.datasets import Dataset, Synthetic
from ecgdl.evaluation import Holdout
from ecgdl.inference import load_model
from ecgdl.inference.saliency import saliency
from ecgdl.inspection.showing import show
from ecgdl.models.encoders import KerasEncoder
from tests.cli.test_run import run
from tests.toys import heartbeats, small_experiment

pytestmark = pytest.mark.slow
INLINE = {"jobs": 0, "report": False}
FS, LEADS, RAISED_LEAD = 100, ["I", "II", "V1"], 2


def patient(number):
    """Three leads of a drawn ECG, and a mask of the ST segments. In odd numbers, those of V1 are raised."""
    lead, peaks = heartbeats(4, FS, seed=number)
    signal = lead[:, None] * np.random.default_rng(number).uniform(0.6, 1.4, len(LEADS))
    after_peak_s = (np.arange(len(lead))[:, None] - peaks) / FS
    signal[:, RAISED_LEAD] += number % 2 * 0.3 * np.exp(-0.5 * ((after_peak_s - 0.12) / 0.035) ** 2).sum(axis=1)
    return signal, (np.abs(after_peak_s - 0.12) <= 0.12).any(axis=1)


@pytest.fixture(scope="module")
def elevation(tmp_path_factory):
    """A network that tells raised ST segments, with its experiment."""
    signals = {f"<{number}>": patient(number)[0] for number in range(80)}
    labels = {name: "STE" if number % 2 else "SINUS" for number, name in enumerate(signals)}
    dataset = Dataset.from_arrays(signals, labels, FS, leads=LEADS, lead="all", units="mV")
    split = Holdout(test=list(signals)[:16], val=list(signals)[16:24])
    task = {"classes": {"flat": "SINUS", "raised": "STE"}}
    training = {"epochs": 15, "batch_size": 8, "learning_rate": 1e-2, "keep": "last"}
    experiment = Experiment(dataset, task, "sequence4s", {"name": "resnet", "widths": [8], "fs": FS}, split, training)
    return experiment, experiment.run(tmp_path_factory.mktemp("run"), **INLINE).stored.folds()[0]


def test_saliency_finds_the_cause_and_loses_it_with_random_weights(elevation):
    experiment, fold = elevation
    plan, model = experiment.plan(), load_model(fold.folder).fitted
    (split,) = plan.folds()
    inputs = plan.part(split.test, plan.scale(split)).examples.inputs
    raised = range(1, 16, 2)
    causes = np.stack([patient(number)[1] for number in raised])[..., None] & (np.arange(3) == RAISED_LEAD)

    def maps():
        return np.stack([saliency(model, inputs, index, 1, multi_label=False) for index in raised])

    trained = maps()
    random = []
    for seed in range(3):
        KerasEncoder(model.network).draw_anew(np.random.default_rng(seed))
        random.append(maps())
    share, *random_shares = (np.abs(each)[causes].sum() / np.abs(each).sum() for each in (trained, *random))
    likeness = [abs(np.corrcoef(trained.ravel(), each.ravel())[0, 1]) for each in random]
    assert all(cause.ravel()[own.argmax()] for cause, own in zip(causes, trained, strict=True))
    assert causes.mean() < 0.1 and share > 0.4
    assert np.mean(random_shares) < 0.25 and np.mean(likeness) < 0.5  # one random draw may resemble it by chance


def test_the_page_of_a_recording_has_its_stored_answer_and_keeps_names_as_text(elevation, tmp_path):
    experiment, fold = elevation
    folder = fold.folder.parents[2]
    page = show(folder, "<3>", dataset=experiment.dataset).read_text()
    row = fold.predictions("test").set_index("record").loc["<3>"]
    assert "&lt;3&gt;" in page and "<3>" not in page and f">{row.p_raised:.2f}<" in page
    assert "Orange speaks for raised" in page
    assert [base64.b64decode(image)[:4] for image in re.findall('base64,([^"]+)', page)] == [b"\x89PNG"] * 2
    assert "not tested" in show(folder, "<17>", dataset=experiment.dataset, for_class="flat").read_text()

    flat = Dataset.from_arrays({"<3>": patient(2)[0]}, ["STE"], FS, leads=LEADS, lead="all", units="mV")
    assert "does not give its stored answer again" in show(folder, "<3>", dataset=flat).read_text()
    with pytest.raises(InputError, match="arrays is one of yours"):
        show(folder, "<3>")


@pytest.fixture(scope="module")
def beats(tmp_path_factory):
    folder, other = tmp_path_factory.mktemp("beats"), Synthetic(patients=2, duration_s=20, fs=100, seed=1)
    experiment = small_experiment(evaluation=Holdout(test=["s003"], val=["s004"]))
    Study([replace(experiment, classifier="majority", external=[other]), experiment]).run(folder, **INLINE)
    return folder


def test_beats_are_shown_from_the_run_folder_alone(beats, capsys):
    assert run(capsys, "show", beats, "s3", "--start", 20, "--model", "majority")[0] == 0
    page = (beats / "records" / "synthetic-s003.html").read_text()
    marks = Synthetic(patients=8, duration_s=40, fs=100).get_annotation("s003").beat_samples / 100
    assert re.findall(r'"n">([\d.]+) s<', page) == [f"{at:.1f}" for at in marks if 20 <= at <= 30]
    assert "Only a network can show" in page and "Centroids" not in page
    assert "external record" in show(beats, "s001").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"record": "s007"}, "No model of this run has answered for a record 's007'. It tested s003"),
        ({"start_s": 100}, "lasts 40.0 s"),
        ({"models": ["majorty"]}, "Did you mean 'majority'"),
        ({"for_class": "VEBB"}, "Did you mean 'VEB'"),
        ({"out": "notes.txt"}, "is no page of `ecgdl show`"),
    ],
)
def test_mistakes(beats, options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match=message):
        show(beats, **{"record": "s003", **options})
