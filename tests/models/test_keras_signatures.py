"""What is read from Keras's source is what its classes take."""

import inspect

import pytest

from ecgdl.models.training.keras_signatures import signatures
from ecgdl.models.training.recipe_parts import LOSSES, OPTIMIZERS, SCHEDULES


@pytest.mark.slow
def test_each_class_that_a_recipe_can_name_has_the_arguments_that_were_read():
    import keras

    homes = ((keras.optimizers, OPTIMIZERS), (keras.losses, LOSSES), (keras.optimizers.schedules, SCHEDULES))
    for home, names in homes:
        for name in filter(None, names.values()):
            _self, *arguments = inspect.signature(getattr(home, name).__init__).parameters.values()
            named = [each for each in arguments if each.kind is not each.VAR_KEYWORD]
            assert signatures()[name] == {each.name: each.default is each.empty for each in named}, name
