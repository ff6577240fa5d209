"""The report says how each kind of model was really trained."""

import pandas as pd
import pytest

from ecgdl.report import Results, compare
from ecgdl.report.figures.catalogue import overview_plots
from tests.report.fake_runs import add

ANSWERS = {"model": "theirs", "about": {"kind": "answers"}, "engine": None}
NOT_SEEN = "cannot vouch that the folds were respected"


@pytest.mark.parametrize(
    ("training", "said", "unsaid"),
    [
        ({}, "by Adam with the exponential nonlinearity loss", "decay"),
        ({"optimizer": {"name": "adamw"}}, "a weight decay of 0.004", "by Adam "),
        ({"optimizer": {"name": "adamw"}, "weight_decay": 0}, "by AdamW with", "decay"),
        ({"optimizer": {"name": "sgd", "momentum": 0.9}}, "by SGD (momentum: 0.9)", "Adam"),
        ({"optimizer": {"name": "MyAdam"}}, "by a custom optimiser", "Adam"),
        ({"loss": {"name": "focal", "gamma": 3}}, "focal loss (gamma: 3, alpha: 0.25)", "nonlinearity"),
        ({"loss": {"name": "huber"}}, "Keras's huber loss", "nonlinearity"),
        ({"loss": {"name": "huber", "reduction": "sum"}}, "a custom loss", "huber"),
        ({"loss": "my_loss"}, "a custom loss (my_loss)", "nonlinearity"),
        ({"label_smoothing": 0.1, "global_clipnorm": 2}, "smoothing of 0.1, gradients clipped to a global", "_"),
        ({"warmup_epochs": 0.5}, "a linear warm-up of 0.5 epochs", "cycle"),
        ({"schedule": "one-cycle"}, "over 30% of the steps", "warm-up"),
        ({"schedule": "one-cycle", "warmup_epochs": 2}, "over 2 epochs", "30%"),
        ({"schedule": {"name": "cosine_decay", "decay_steps": 9}}, "0.0001 at first, on Keras's cosine_decay", "cycle"),
        ({"schedule": {"name": "piecewise_constant_decay", "values": [1, 2]}}, "(values: 1/2)", "0.0001"),
        ({"schedule": {"name": "Mine", "steps": 3}}, "a custom schedule", "0.0001"),
        ({"monitor": "macro_auc"}, "the highest validation macro AUC were kept", "validation loss"),
        ({"sampling": "balanced"}, "each class is equally likely", "square root"),
        ({"refit_batch_norm": True}, "kept. The statistics of batch normalisation were then measured anew", "refit"),
    ],
)
def test_the_methods_give_the_recipe_that_was_used(tmp_path, training, said, unsaid):
    add(tmp_path, settings={"training": training}, about={"loss": "en"}, folds=2)
    text = Results(tmp_path).methods.text
    assert said in text and unsaid not in text


def test_a_multi_label_focal_loss_has_no_alpha_unless_it_is_given(tmp_path):
    add(tmp_path, settings={"training": {"loss": {"name": "focal"}}}, multi_label=True, folds=2)
    assert "binary focal loss (gamma: 2)" in Results(tmp_path).methods.text


def test_each_kind_of_model_is_described_as_what_it_is(tmp_path):
    add(tmp_path, model="Torchy", about={"kind": "pytorch"})
    source = {"model": "contextnet", "dataset": "mitdb", "patients": 47}
    head = {"model": {"train": "head", "path": "/home/jane/model"}}
    add(tmp_path, model="pretrained", about={"kind": "pretrained", "pretrained": source}, settings=head)
    estimator = {"model": {"estimator": "Scaler + SVC", "inputs": "features", "C": 3}, "training": {"epochs": 1}}
    add(tmp_path, model="SVC", about={"kind": "scikit-learn"}, settings=estimator, engine=None, model_code="abc")
    results = Results(tmp_path)
    for words in (
        "Torchy, written in PyTorch",
        "contextnet trained on 47 patients of mitdb, with a new output layer, and only that layer was trained",
        "SVC (C: 3)",
        "For SVC, the scikit-learn estimator Scaler + SVC was fitted on features",
    ):
        assert words in results.methods.text
    assert "custom code" not in results.methods.text and "Unequal settings" not in results.warnings


def test_answers_are_marked_wherever_their_score_shows(tmp_path):
    for given in ({}, {"model": "resnet"}, ANSWERS):
        add(tmp_path, **given)
    results = Results(tmp_path)
    theirs = results.scores(model="theirs")
    assert NOT_SEEN in results.warnings["Trained elsewhere"][0] and NOT_SEEN in results.methods.text
    assert "For cnn and resnet, networks were trained" in results.methods.text
    assert NOT_SEEN in str(compare(results.scores(model="cnn"), theirs)) and "elsewhere" in repr(theirs)
    # Nothing is known of its cost, so that table has no row for it.
    assert "theirs" not in results.tables.pop("cost_clinic_form_inter-patient").text()
    for table in results.tables.values():
        assert "elsewhere" in table.text() and "elsewhere" in table.frame.to_csv() and NOT_SEEN in table.latex()
    row = results.summary.set_index("model").loc["theirs"]
    assert pd.isna(row[["train_s", "trials", "parameters"]]).all()
    timed = next(plot for plot in overview_plots(results.entries) if plot.kind == "time")
    assert [entry.model for entry in timed.entries] == ["cnn", "resnet"]


def test_the_score_that_chose_the_epoch_is_drawn(tmp_path):
    stored = add(tmp_path, settings={"training": {"monitor": "macro_f1"}}, folds=2)
    for fold in stored.folds():
        history = fold.history()
        history.assign(val_score=history["epoch"] / 10).to_csv(fold.folder / "history.csv", index=False)
    panel = Results(tmp_path).figure("learning").axes[1]
    assert panel.get_ylabel() == "Validation macro F1" and panel.lines[1].get_xydata().tolist() == [[4, 0.4]]
