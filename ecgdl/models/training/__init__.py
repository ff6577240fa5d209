"""How a network is fitted: the recipe, the batches, and the compiled steps.

Read `recipe` for the settings, and `trainer` for the loop. That draws `batches`, and hands them to the `steps` of a
back end. Only a worker imports `trainer`, since that loads Keras.
"""

from ecgdl.models.training.recipe import Training

__all__ = ["Training"]
