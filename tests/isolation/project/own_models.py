"""A user's classifiers, each with something that outlives a fold."""

import functools

import keras
import numpy as np
from keras import layers

from ecgdl.models import Classifier, Model, Network


def new_encoder():
    return keras.Sequential([keras.Input((72, 1)), layers.Conv1D(2, 5, 4), layers.BatchNormalization()])


def new_compiled():
    model = keras.Sequential([new_encoder(), layers.Dropout(0.2), layers.Flatten(), layers.Dense(3, "softmax")])
    model.compile("adam", "categorical_crossentropy")
    model.train_on_batch(np.ones((2, 72, 1)), np.eye(3)[:2])  # so that its optimiser has a state
    return model


def closed_over(layer):
    return lambda x: layer(x)


@functools.cache
def cached_encoder():
    return new_encoder()


ENCODER = new_encoder()
UNBUILT = layers.Conv1D(2, 5, 4)
COMPILED = new_compiled()
FITS = []
encode = closed_over(new_encoder())


class Outliving(Network):
    """Joins the outputs of the `kinds` of long-lived part that it is given."""

    KINDS = ("module", "unbuilt", "setting", "attribute", "closure", "cached", "late import", "constants")
    attribute = new_encoder()

    def __init__(self, kinds=KINDS, setting=None):
        self.kinds = kinds
        self.setting = setting or new_encoder()

    def features(self, x):
        from encoders import ENCODER as IMPORTED

        parts = {
            "module": ENCODER,
            "unbuilt": UNBUILT,
            "setting": self.setting,
            "attribute": self.attribute,
            "closure": encode,
            "cached": cached_encoder(),
            "late import": IMPORTED,
            "constants": lambda x: layers.Conv1D(2, 5, 4)(x * np.random.normal(size=(72, 1)).astype("float32")),
        }
        return layers.Flatten()(layers.Concatenate()([parts[kind](x) for kind in self.kinds]))


class OwnFit(Classifier):
    """Goes on training a compiled model of its module, and one on top of an imported encoder."""

    def fit(self, train, val, setup):
        import encoders

        FITS.append(setup.seed)
        start = {"fits": len(FITS), "steps": int(COMPILED.optimizer.iterations), "sum": weight_sum(COMPILED)}
        head = keras.Sequential([encoders.ENCODER, layers.Flatten(), layers.Dense(3, "softmax")])
        head.compile("sgd", "categorical_crossentropy")
        x, y = train.inputs.batch(slice(32)), train.targets[:32].astype("float32")
        for model in (COMPILED, head):
            model.train_on_batch(x + np.random.normal(size=x.shape), y)
        return Averaged([COMPILED, head], start)


class Averaged(Model):
    def __init__(self, models, start):
        self.models, self.start = models, start

    def predict(self, inputs):
        return np.mean([model.predict_on_batch(inputs.batch(slice(None))) for model in self.models], axis=0)

    def info(self):
        return self.start


def weight_sum(model):
    return float(sum(np.sum(values, dtype=float) for values in model.get_weights()))
