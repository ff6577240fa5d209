"""A probe is scikit-learn's logistic regression on cached embeddings, and is never tested on whom its encoder saw."""

import hashlib
import importlib.util
import itertools

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ecgdl import EcgdlError, InputError, Study
from ecgdl.datasets import Synthetic
from ecgdl.errors import EcgdlWarning
from ecgdl.evaluation import Holdout
from ecgdl.inference import Probe
from ecgdl.models import encoders
from ecgdl.models.linear import STRENGTHS, fit_linear
from ecgdl.report import Results
from tests.doc_blocks import all_blocks
from tests.toys import Centroids, small_experiment

onnx = pytest.importorskip("onnx")
needs_torch = pytest.mark.skipif(not importlib.util.find_spec("torch"), reason="PyTorch is not installed")
INLINE = {"jobs": 0, "report": False}
HOLDOUT = Holdout(test=["s000", "s001"], val=["s002", "s003"])


def onnx_encoder(path, samples=72, seed=0, batch="batch"):
    """Writes relu(x @ weights) for one lead, and returns the weights."""
    weights = np.random.default_rng(seed).normal(size=(samples, 6)).astype(np.float32)
    model = onnx.parser.parse_model(
        f"""<ir_version: 9, opset_import: ["": 17]>
        encoder (float[{batch}, 1, {samples}] x) => (float[{batch}, 6] y) {{
            flat = Flatten(x)  product = MatMul(flat, weights)  y = Relu(product)
        }}"""
    )
    model.graph.initializer.append(onnx.numpy_helper.from_array(weights, "weights"))
    path.write_bytes(model.SerializeToString())
    return weights


def probabilities(scores):
    return scores.stored.folds()[0].raw_predictions("test").filter(like="p_").to_numpy()


def by_hand(experiment, embed, strength):
    plan = experiment.plan()
    train, _, test = (plan.part(ids).examples for ids in next(plan.folds()).parts().values())
    pipeline = make_pipeline(StandardScaler(), LogisticRegression(C=strength, max_iter=1000))
    pipeline.fit(embed(train.inputs.signal_mv(slice(None))), train.labels)
    return pipeline.predict_proba(embed(test.inputs.signal_mv(slice(None))))


@pytest.mark.parametrize("multi_label", [False, True])
def test_the_penalty_is_that_of_the_least_validation_loss(multi_label):
    random = np.random.default_rng(0)
    x = random.normal(3, 2, size=(240, 30))
    scores = x[:, :3] + random.normal(size=(240, 3))
    targets = scores > 3 if multi_label else scores == scores.max(axis=1, keepdims=True)
    with_absent_class = np.column_stack([targets, np.zeros(240, bool)])
    linear = fit_linear((x[:120], with_absent_class[:120]), (x[120:], with_absent_class[120:]), multi_label, np.ones(4))

    def answers(strength):
        pipeline = make_pipeline(StandardScaler(), LogisticRegression(C=strength))
        if not multi_label:
            return pipeline.fit(x[:120], targets[:120].argmax(axis=1)).predict_proba(x[120:])
        return np.column_stack([pipeline.fit(x[:120], has[:120]).predict_proba(x[120:])[:, 1] for has in targets.T])

    def loss(strength):
        truth, said = targets[120:], answers(strength)
        return log_loss(truth.ravel(), said.ravel()) if multi_label else log_loss(truth.argmax(axis=1), said)

    assert linear.strength == min(STRENGTHS, key=loss) not in (STRENGTHS[0], STRENGTHS[-1])
    expected = np.column_stack([answers(linear.strength), np.zeros(120)])
    np.testing.assert_allclose(linear.probabilities(x[120:]), expected, atol=0.01)


def test_one_artefact_among_the_training_segments_does_not_spoil_the_rest():
    x = np.random.default_rng(0).normal(size=(400, 5)).astype(np.float32)
    targets = np.column_stack([x[:, 0] > 0, x[:, 0] <= 0])
    x[0] = 1e8
    linear = fit_linear((x[:300], targets[:300]), (x[300:], targets[300:]), False, np.ones(2))
    assert (linear.probabilities(x[300:]).argmax(axis=1) == targets[300:].argmax(axis=1)).mean() > 0.85


def test_each_segment_is_embedded_once_until_the_weights_change(tmp_path, monkeypatch):
    path, embedded, call = tmp_path / "encoder.onnx", [], encoders.OnnxEncoder.__call__
    weights = onnx_encoder(path, samples=36, batch=1)

    def counting(self, arrays):
        # The trial batches are white noise, which no ECG is.
        embedded.extend({segment.tobytes() for segment in arrays[0] if np.abs(np.diff(segment[:, 0])).mean() < 0.5})
        return call(self, arrays)

    monkeypatch.setattr(encoders.OnnxEncoder, "__call__", counting)
    model = {"name": "probe", "encoder": path, "fs": 50, "preprocess": ["bandpass"], "trained_on": "ptbxl"}
    shares = [small_experiment(classifier=model, evaluation=HOLDOUT, train_share=share) for share in (0.25, 1, 0.5)]
    scores = Study(shares).run(tmp_path / "run", **INLINE).scores()[1]
    assert len(embedded) == len(set(embedded)) == len(shares[1].plan().segments)

    strength = scores.stored.folds()[0].info()["model"]["strength"]
    plain = small_experiment(classifier=Centroids(fs=50), preprocess="bandpass", evaluation=HOLDOUT)
    expected = by_hand(plain, lambda x: np.maximum(x[..., 0] @ weights, 0), strength)
    np.testing.assert_allclose(probabilities(scores), expected, atol=0.01)
    sha256 = hashlib.sha256(path.read_bytes()).hexdigest()[:12]
    assert (
        f"encoder.onnx (SHA-256 {sha256}) and are stated to come from ptbxl" in Results(tmp_path / "run").methods.text
    )

    onnx_encoder(path, samples=36, seed=1)
    others = [small_experiment(classifier=each, evaluation=HOLDOUT) for each in (model, {**model, "random": True})]
    changed, control = map(probabilities, Study(others).run(tmp_path / "run", **INLINE).scores())
    assert not np.allclose(changed, expected, atol=0.05) and not np.allclose(changed, control, atol=0.05)


TORCH_ENCODER = """
import numpy as np, torch

class Encoder(torch.nn.Module):
    fs, standardise = 50, True

    def __init__(self, loads=True):
        super().__init__()
        self.filters, self.positions = torch.nn.Conv1d(1, 4, 36), torch.nn.Parameter(torch.randn(4))
        if loads:
            folder = __file__.removesuffix("nets.py")
            self.load_state_dict({key: torch.tensor(value) for key, value in np.load(folder + "w.npz").items()})

    def forward(self, x):
        return torch.tanh(self.filters(x)[..., 0] + self.positions)
"""


@needs_torch
def test_a_pytorch_encoder_from_a_config(tmp_path):
    random = np.random.default_rng(0)
    kernel, positions = random.normal(0, 0.2, (4, 1, 36)).astype("f4"), random.normal(size=4).astype("f4")
    np.savez(tmp_path / "w.npz", **{"filters.weight": kernel, "filters.bias": np.zeros(4), "positions": positions})
    (tmp_path / "nets.py").write_text(TORCH_ENCODER)
    (tmp_path / "study.yaml").write_text(
        "dataset: {name: synthetic, patients: 8, duration_s: 40, fs: 100}\ntask: form\ntransform: beats0.72s\n"
        "evaluation: {name: holdout, test: [s000, s001], val: [s002, s003]}\nmodel:\n"
        "- {name: probe, encoder: 'nets.py:Encoder', trained_on: [ptbxl]}\n"
        "- {name: probe, encoder: 'nets.py:Encoder', random: true}\n"
        "- {name: probe, encoder: 'nets.py:Encoder', loads: false, label: empty}\n"
    )
    with pytest.warns(EcgdlWarning) as warnings:
        trained, control, _ = Study.from_config(tmp_path / "study.yaml").run(tmp_path / "run", **INLINE).scores()
    said = " ".join(str(each.message) for each in warnings)
    assert "empty is a probe of random ones" in said and "Nothing says whom the encoder Encoder" in said

    def embed(x):
        x = x[..., 0] - x.mean(axis=1)
        return np.tanh(x / x.std(axis=1, keepdims=True) @ kernel[:, 0].T + positions)

    facts = trained.stored.folds()[0].info()["model"]
    expected = by_hand(small_experiment(classifier=Centroids(fs=50), evaluation=HOLDOUT), embed, facts["strength"])
    np.testing.assert_allclose(probabilities(trained), expected, atol=0.01)
    assert facts["operations"] == 4 * 36 + 4 * 3 and not np.allclose(probabilities(control), expected, atol=0.05)
    assert "were those of w.npz (SHA-256" in Results(tmp_path / "run").methods.text


def assert_nothing_learned_is_left(encoder):
    before = encoder.weights()
    encoder.draw_anew(np.random.default_rng(0))
    assert not any((old == new).any() for old, new in zip(before, encoder.weights(), strict=True) if old.ndim)


@needs_torch
def test_a_random_pytorch_encoder_keeps_nothing_that_was_learned():
    import torch

    module = torch.nn.Sequential(torch.nn.Conv1d(1, 4, 3), torch.nn.BatchNorm1d(4), torch.nn.Flatten())
    module.positions = torch.nn.Parameter(torch.zeros(5))
    module.load_state_dict({key: torch.rand(value.shape) for key, value in module.state_dict().items()})
    assert_nothing_learned_is_left(encoders.TorchEncoder(module, 10, 1))


def test_a_keras_encoder_and_its_random_control(tmp_path):
    import keras

    layers = [
        keras.layers.Conv1D(3, 72, bias_initializer="ones"),
        keras.layers.BatchNormalization(),
        keras.layers.Flatten(),
    ]
    model = keras.Sequential([keras.Input((72, 1)), *layers])
    model.set_weights([np.random.default_rng(0).uniform(0.1, 0.9, each.shape) for each in model.get_weights()])
    model.trainable = False
    model.save(tmp_path / "encoder.keras")
    for encoder in (model, tmp_path / "encoder.keras"):
        experiment = small_experiment(classifier=Probe(encoder), evaluation=HOLDOUT)
        scores = experiment.run(tmp_path / "run", **INLINE)
        strength = scores.stored.folds()[0].info()["model"]["strength"]
        expected = by_hand(experiment, lambda x: np.asarray(model(x)), strength)
        np.testing.assert_allclose(probabilities(scores), expected, atol=0.01)
    assert_nothing_learned_is_left(encoders.KerasEncoder(model))
    assert (layers[0].bias.numpy() == 1).all()  # as the layer itself would start


class Hospital(Synthetic):
    name = "st-marys"


@pytest.mark.parametrize("kind", ["probe", "own"])
def test_a_stated_database_is_neither_tested_nor_an_external_set(tmp_path, kind):
    onnx_encoder(tmp_path / "encoder.onnx")
    stated = {"trained_on": ["St Marys"]}
    model = Probe(tmp_path / "encoder.onnx", **stated) if kind == "probe" else Centroids(**stated)
    theirs = Hospital(patients=6, duration_s=20, fs=100, seed=1)
    ensemble = {"name": "ensemble", "of": ["majority", model]}
    for classifier, where in itertools.product((model, ensemble), ({"dataset": theirs}, {"external": [theirs]})):
        with pytest.raises(InputError, match="trained on St Marys, whose patients this study would test"):
            small_experiment(classifier=classifier, **where).plan()
    # It may be trained on them again, and its random control has seen nobody.
    other = {"name": "cross-database", "test": Synthetic(patients=2, duration_s=20, fs=100)}
    small_experiment(classifier=model, dataset=theirs, evaluation=other).plan()
    small_experiment(classifier=Probe(tmp_path / "encoder.onnx", random=True, **stated), dataset=theirs).plan()


@pytest.mark.parametrize(
    ("stated", "source", "is_refused"),
    [
        ("PTB-XL", "ptb-xl", True),
        ("arr10000", "chapman_shaoxing", True),
        ("cinc2021", "georgia", True),
        ("ptbxl", "georgia", False),
    ],
)
def test_a_stated_database_under_another_name(real_data, stated, source, is_refused):
    from ecgdl.datasets import CinC2021
    from ecgdl.datasets.loading.corpus import load_corpus
    from ecgdl.models.stated import patients_from

    corpus = load_corpus(CinC2021(real_data / "cinc2021", source=source, lead="II"))
    assert len(patients_from([stated], corpus)) == (len(corpus.recordings) if is_refused else 0)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"encoder": "missing.onnx"}, "missing.onnx does not exist"),
        ({"randon": True}, "Did you mean 'random'"),
        ({"trained_on": [3]}, "takes names of databases"),
        ({"leads": ["V5"]}, "takes the leads V5, and the dataset gives II"),
        ({"fs": 250}, "segments have 180 samples of 1 leads"),
    ],
)
def test_mistakes(tmp_path, settings, message):
    onnx_encoder(tmp_path / "encoder.onnx")
    model = {"name": "probe", "encoder": tmp_path / "encoder.onnx", **settings}
    with pytest.raises(EcgdlError, match=message):
        small_experiment(classifier=model, evaluation=HOLDOUT).run(tmp_path / "run", **INLINE)


def test_a_name_that_may_be_mistyped_is_noted():
    (note,) = small_experiment(classifier=Centroids(trained_on=["ptbxll", "mimic-iv-ecg"])).plan().prepared.notes
    assert "'ptbxll', which ecgdl does not take for ptbxl" in note


@needs_torch
def test_the_configs_of_the_page(tmp_path):
    import torch

    for block in all_blocks("docs/encoders.md"):
        (tmp_path / block.file).write_text(block.text)
    torch.save(torch.nn.Sequential(torch.nn.Conv1d(12, 64, 15)).state_dict(), tmp_path / "encoder.pt")
    probe, tuned, listed = (
        Study.from_config(tmp_path / f"{name}.yaml").experiments for name in ("encoder", "tuned", "ensembles")
    )
    assert (probe[0].classifier.fs, [step.name for step in probe[0].preprocess]) == (250, ["bandpass"])
    assert tuned[0].classifier.trained_on == ["mimic-iv-ecg"]
    assert [seed for _, seed in listed[-1].classifier.seeded_members(0)] == [0, 1, 2]
