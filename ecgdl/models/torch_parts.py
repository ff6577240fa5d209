"""Telling a PyTorch module's encoder from its output layer."""

from typing import Any

from ecgdl.errors import InputError


def output_layer(module: Any, samples: int, leads: int) -> str:
    """The name of the `Linear` that gives a module's logits."""
    import torch

    last_outputs: dict[str, Any] = {}
    hooks = [
        layer.register_forward_hook(lambda _, __, output, name=name: last_outputs.update({name: output}))
        for name, layer in module.named_modules()
        if isinstance(layer, torch.nn.Linear)
    ]
    with torch.no_grad():
        logits = module.eval()(torch.ones(2, leads, samples, device=next(module.parameters()).device))
    for hook in hooks:
        hook.remove()
    for name, output in last_outputs.items():
        if name and torch.equal(output, logits):
            return name
    raise InputError(
        f"The logits of {type(module).__name__} do not come straight from a Linear layer, so its encoder cannot be "
        "told from its output layer. End it with one, or let it return features."
    )
