"""The arguments that Keras's optimisers, losses and schedules take, read from the installed Keras.

A process that plans a study must not load Keras, which would fix its back end. So it runs this file as a script.
"""

import inspect
import json
import os
import subprocess
import sys
from functools import cache


@cache
def signatures() -> dict[str, dict[str, bool]]:
    """By the name of each class: its constructor's arguments, and whether each is required."""
    if "keras" in sys.modules:
        return _read_signatures()
    environment = {**os.environ, "KERAS_BACKEND": "jax", "JAX_PLATFORMS": "cpu"}  # it loads sooner than TensorFlow
    script = subprocess.run([sys.executable, "-P", __file__], env=environment, capture_output=True)
    if script.returncode:
        raise ImportError(f"Keras could not be loaded:\n{script.stderr.decode(errors='replace')}")
    return json.loads(script.stdout.splitlines()[-1])


def _read_signatures() -> dict[str, dict[str, bool]]:
    import keras

    found = {}
    for home in (keras.optimizers, keras.losses, keras.optimizers.schedules):
        for name, cls in inspect.getmembers(home, inspect.isclass):
            _self, *arguments = inspect.signature(cls.__init__).parameters.values()
            named = [each for each in arguments if each.kind is not each.VAR_KEYWORD]
            found[name] = {each.name: each.default is each.empty for each in named}
    return found


if __name__ == "__main__":
    print(json.dumps(_read_signatures()))
