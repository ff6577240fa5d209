"""What the number types of a built network mean for its training."""

from typing import Any

from ecgdl.errors import InputError


def check_weight_types(name: str, model: Any) -> None:
    """Refuse a `keras.Model` whose weights could not be trained in the type that they ask for."""
    import keras

    types = {variable.dtype for variable in model.trainable_variables}
    if narrow := sorted(types & {"float16", "bfloat16"}):
        raise InputError(
            f"{name} keeps its weights in {narrow[0]}, in which small updates round to nothing. "
            f"Use the dtype policy 'mixed_{narrow[0]}', or float32."
        )
    if "float64" in types and keras.backend.backend() == "jax":
        raise InputError(
            f"{name} asks for float64, which JAX would round to float32. "
            "Use float32, or engine: {backend: tensorflow}."
        )
