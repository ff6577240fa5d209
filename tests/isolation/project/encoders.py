"""A user's module that `own_models.py` imports inside its methods."""

import keras

ENCODER = keras.Sequential([keras.Input((72, 1)), keras.layers.Conv1D(2, 5, 4), keras.layers.BatchNormalization()])
