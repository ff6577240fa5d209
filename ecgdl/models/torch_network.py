"""A PyTorch module as a network."""

import copy
import importlib.util
import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ecgdl._own_code.origins import is_library
from ecgdl._own_code.values import digest, plain
from ecgdl._support import checks
from ecgdl.errors import InputError, missing_extra, unknown
from ecgdl.models.base import PlannedData, Prepared, Tensor
from ecgdl.models.network import Network, Shape, with_output
from ecgdl.models.stated import stated_by

# The constructor's arguments that ecgdl fills in, by their usual names.
_FILLED = {
    "leads": ("leads", "n_leads", "num_leads", "in_channels", "input_channels"),
    "classes": ("classes", "n_classes", "num_classes", "n_outputs"),
    "samples": ("samples", "n_samples", "n_times", "seq_len"),
}
_OWN_SETTINGS = ("fs", "outputs", "label", "trained_on")


def is_torch_module(value: Any) -> bool:
    """Whether a value is a `torch.nn.Module`, or such a class. PyTorch is not imported to find out."""
    cls = value if isinstance(value, type) else type(value)
    homes = [base.__module__ for base in cls.__mro__]
    return "torch.nn.modules.module" in homes and not any(home.startswith("keras.") for home in homes)


class TorchNetwork(Network):
    """A `torch.nn.Module` from (batch, leads, samples) to (batch, classes) logits, or to (batch, features).

    It is trained as a Keras network is, with the same folds and recipe. `model=MyModule` stands for
    `model=TorchNetwork(MyModule)`. The module's attributes `fs`, `recipe` and `trained_on` count as a network's do.

    Args:
        module: A class, which each fold makes anew under its seed. Or an object, whose weights each fold starts from.
        fs: The rate of its input in Hz. By default the module's own, or else the dataset's.
        outputs: "logits", or "features" to have an output layer added. By default, they are logits if there are as
            many as classes.
        label: The name in tables. By default, that of the module's class.
        trained_on: The databases behind any pre-trained weights of it. A test on one of them is refused.
        settings: For the class's constructor. ecgdl fills in those named like `leads`, `classes` and `samples`.
    """

    name = "pytorch"
    _ecgdl_kind = "pytorch"

    def __init__(
        self,
        module: Any,
        fs: float | None = None,
        *,
        outputs: str | None = None,
        label: str | None = None,
        trained_on: Sequence[str] | None = None,
        **settings: Any,
    ) -> None:
        if not is_torch_module(module):
            raise InputError(f"TorchNetwork takes a torch.nn.Module, or such a class. Received {module!r}.")
        if outputs is not None:
            checks.one_of("outputs", outputs, ("logits", "features"))
        super().__init__(fs or _own_rate(module), trained_on or stated_by(module) or None)
        self.module, self.outputs, self.settings = module, outputs, settings
        self.name = label or getattr(module, "__name__", type(module).__name__)
        self.recipe = getattr(module, "recipe", None)
        self._check_settings()

    def check(self, samples: int, leads: int, multi_label: bool) -> None:
        if importlib.util.find_spec("torch") is None:
            raise InputError(missing_extra("torch", "torch", self.name))

    def features(self, x: Tensor) -> Tensor:
        raise NotImplementedError("The module computes them: use build().")

    def build(self, samples: int, leads: int, classes: int, multi_label: bool = False) -> Any:
        import keras

        from ecgdl.models.training.torch_steps import TorchBody

        module = self._new_module({"samples": samples, "leads": leads, "classes": classes})
        width = self._width(module, samples, leads)
        signal = keras.Input((samples, leads), name="signal")
        if self.outputs == "features" or (self.outputs is None and width != classes):
            return with_output(self, signal, TorchBody(module, width, "features")(signal), classes, multi_label)
        if width != classes:
            raise InputError(f"{self.name} gives {width} logits, and the task has {classes} classes.")
        activation = keras.layers.Activation("sigmoid" if multi_label else "softmax", name="probabilities")
        return keras.Model(signal, activation(TorchBody(module, width, "logits")(signal)))

    def _parameters(self) -> Mapping[str, inspect.Parameter]:
        return inspect.signature(self.module).parameters if isinstance(self.module, type) else {}

    def _check_settings(self) -> None:
        parameters = self._parameters()
        takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
        for key in self.settings:
            if key not in parameters and not takes_any:
                raise InputError(unknown(f"setting of {self.name}", key, [*parameters, *_OWN_SETTINGS]))
        supplied = {*self.settings, *(name for names in _FILLED.values() for name in names)}
        if self.fs:
            supplied.add("fs")
        for name, parameter in parameters.items():
            is_named = parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
            if is_named and parameter.default is parameter.empty and name not in supplied:
                raise InputError(f"{self.name} needs the setting '{name}'.")

    def _new_module(self, sizes: Mapping[str, int]) -> Any:
        if not isinstance(self.module, type):
            return copy.deepcopy(self.module)
        offered: dict[str, Any] = {name: sizes[size] for size, names in _FILLED.items() for name in names}
        if self.fs:
            offered["fs"] = self.fs
        filled = {name: value for name, value in offered.items() if name in self._parameters()}
        return self.module(**{**filled, **self.settings})

    def _width(self, module: Any, samples: int, leads: int) -> int:
        """Try the module, which also gives lazy layers their shapes."""
        import torch

        with torch.enable_grad():  # so that the output knows which operation made it
            output = module.eval()(torch.randn(4, leads, samples, device=next(module.parameters()).device))
        if not isinstance(output, torch.Tensor) or output.ndim != 2 or len(output) != 4:
            found = tuple(output.shape) if isinstance(output, torch.Tensor) else type(output).__name__
            raise InputError(
                f"{self.name} must return one tensor shaped (batch, outputs), but for 4 segments gave {found}."
            )
        sums_to_one = bool((output >= 0).all() and torch.allclose(output.sum(dim=1), torch.ones_like(output[:, 0])))
        if self.outputs != "features" and (sums_to_one or _ends_in_sigmoid(output)):
            raise InputError(f"{self.name} returns probabilities. Remove its last softmax or sigmoid: ecgdl adds that.")
        return output.shape[1]

    def _ecgdl_reuse_key(self, shape: Shape) -> None:
        return None

    def _ecgdl_settings(self) -> dict[str, Any]:
        return plain({"name": self.name, "outputs": self.outputs, **self.settings})

    def _ecgdl_prepare(self, data: PlannedData) -> Prepared:
        home = getattr(self.module, "__module__", None)  # two libraries may have a class of one name
        content = digest([self.module, self.settings, is_library(home) and home], exact=True)
        return replace(super()._ecgdl_prepare(data), content=content)

    def _ecgdl_tunable(self) -> list[str]:
        return [*self._parameters(), *self.settings, "fs"]

    def _ecgdl_with_settings(self, changes: Mapping[str, Any]) -> "TorchNetwork":
        settings = {"fs": self.fs, "outputs": self.outputs, "label": self.name, **self.settings, **changes}
        return TorchNetwork(self.module, trained_on=stated_by(self), **settings)


def _own_rate(module: Any) -> float | None:
    """The module's attribute `fs`, or else the default of its constructor's argument of that name."""
    if rate := getattr(module, "fs", None):
        return rate
    argument = inspect.signature(module).parameters.get("fs") if isinstance(module, type) else None
    return None if argument is None or argument.default is argument.empty else argument.default


def _ends_in_sigmoid(output: Any) -> bool:
    """Whether a sigmoid was the last operation on a tensor, changes of shape aside."""
    operation = output.grad_fn
    while type(operation).__name__.startswith(("View", "Squeeze", "Reshape", "UnsafeView")):
        operation = operation.next_functions[0][0]
    return type(operation).__name__.startswith("Sigmoid")
