"""How a network is fitted: the recipe, the batches, and the compiled steps.

`recipe`, `augmentation`, `batches` and `simulation` need only NumPy. Importing any other module loads Keras.
"""

from ecgdl.models.training.recipe import Training

__all__ = ["Training"]
