"""A model is trained on segments that are cut where `predict` will cut."""

import numpy as np
import pytest

from ecgdl import Experiment
from ecgdl.datasets import Annotation, Dataset, Synthetic
from ecgdl.inference import load_model, train
from ecgdl.models import Majority

FS, LATE = 250, 10


@pytest.mark.parametrize(("settings", "offset"), [({}, 0), ({"peaks": "annotated"}, -LATE)])
def test_training_is_centred_on_the_detected_peak_unless_told_otherwise(tmp_path, monkeypatch, settings, offset):
    people = Synthetic(patients=3, duration_s=30, fs=FS)
    signals = {name: people.get_signal(name).signal_mv[:, 0] for name in people.records()}
    marks = [people.get_annotation(name) for name in signals]
    late = [Annotation(beat_samples=each.beat_samples + LATE, beat_labels=each.beat_labels) for each in marks]
    seen, fit = [], Majority.fit

    def spy(self, examples, *rest):
        seen.append(examples.inputs.batch(slice(None)))
        return fit(self, examples, *rest)

    monkeypatch.setattr(Majority, "fit", spy)
    transform, classifier = {"name": "beats0.72s", **settings}, {"name": "majority", "fs": FS}
    experiment = Experiment(Dataset.from_arrays(signals, late, FS), "form", transform, classifier)
    model = load_model(train(experiment, tmp_path, jobs=0))
    middle = seen[0].shape[1] // 2
    assert np.median(np.abs(seen[0][..., 0]).argmax(axis=1)) - middle == pytest.approx(offset, abs=1)
    assert model.transform.peaks == settings.get("peaks", "detected")
