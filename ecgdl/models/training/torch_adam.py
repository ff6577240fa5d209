"""The steps of Keras's Adam and AdamW, taken by PyTorch's fused kernel in a tenth of the time."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch.optim.adamw import adamw

from ecgdl.models.training.recipe import Training
from ecgdl.models.training.recipe_parts import CLIPS


class FusedAdam:
    """Stands in for a Keras optimiser that has taken no step.

    Args:
        parameters: The tensors that it changes in place.
    """

    def __init__(self, optimizer: Any, parameters: Sequence[torch.Tensor]) -> None:
        self._keras = optimizer
        self._states = [(each, torch.zeros_like(each), torch.zeros_like(each)) for each in parameters]
        self._steps_taken = 0

    @staticmethod
    def can_follow(training: Training, parameters: Sequence[torch.Tensor]) -> bool:
        """Whether a recipe asks for nothing that only Keras's optimiser does."""
        settings = training.optimizer or {"name": "adam"}
        is_adam = settings["name"] in ("adam", "adamw") and settings.keys() <= {"name", "beta_1", "beta_2", "epsilon"}
        has_more = training.encoder_learning_rate or any(getattr(training, name) for name in CLIPS)
        are_plain = all(each.dtype == torch.float32 and each.is_contiguous() for each in parameters)
        return is_adam and isinstance(training.schedule, str) and not has_more and are_plain

    def step(self, gradients: Sequence[torch.Tensor | None], rate: float) -> None:
        """A parameter that has no gradient stays as it is."""
        used = [index for index, gradient in enumerate(gradients) if gradient is not None]
        parameters, means, squares = map(list, zip(*(self._states[index] for index in used), strict=True))
        # Keras counts the steps of all parameters together. PyTorch adds one to each of these.
        counts = torch.full((len(used),), float(self._steps_taken), device=parameters[0].device).unbind()
        self._steps_taken += 1
        # Keras adds epsilon before it corrects the mean square for its start at zero, and PyTorch after.
        epsilon = self._keras.epsilon / math.sqrt(1 - self._keras.beta_2**self._steps_taken)
        adamw(
            parameters,
            [gradient.contiguous() for gradient in gradients if gradient is not None],  # the kernel reads plain memory
            means,
            squares,
            [],
            list(counts),
            fused=True,
            amsgrad=False,
            beta1=self._keras.beta_1,
            beta2=self._keras.beta_2,
            lr=rate,
            weight_decay=self._keras.weight_decay or 0.0,
            eps=epsilon,
            maximize=False,
        )
