"""The fast steps of a PyTorch module agree with Keras's own on the same module, and with PyTorch's own kernels."""

import importlib.util

import pytest

pytestmark = pytest.mark.skipif(not importlib.util.find_spec("torch"), reason="PyTorch is not installed")


@pytest.mark.parametrize("check", ["kernels", "dropout", "steps", "usual_layout"])
def test_on_the_torch_back_end(keras_processes, check):
    keras_processes.run(f"import runpy; runpy.run_path({__file__!r})['check_{check}']()", "torch")


def check_kernels():
    import torch
    from torch import nn

    from ecgdl.models.training.torch_kernels import FastKernels

    keeping_layout = [
        nn.Conv1d(4, 6, 5, stride=2, padding=2),
        nn.Conv1d(4, 4, 3, padding="same", dilation=3, groups=4, bias=False),
        nn.Conv1d(4, 6, 3, padding="valid", groups=2),
        nn.ConvTranspose1d(4, 6, 3, stride=2, padding=1, output_padding=1, dilation=2, groups=2),
        nn.BatchNorm1d(4),
        nn.Sequential(nn.Conv1d(4, 6, 3), nn.ReLU(inplace=True), nn.BatchNorm1d(6), nn.ELU(inplace=True)),
        nn.ConstantPad1d((3, -1), 0.5),
        nn.AdaptiveAvgPool1d(1),
        lambda x: torch.cat([x, 2 * x], dim=1),
    ]
    others = [
        nn.Conv1d(4, 6, 3, padding=1, padding_mode="reflect"),
        nn.AdaptiveAvgPool1d(3),
        lambda x: nn.functional.conv1d(x[:, :1], weight=torch.arange(6.0).view(2, 1, 3), stride=[2]),
        lambda x: nn.functional.pad(x, (1, 2, 3, 0)),
        lambda x: torch.cat((x, 2 * x)),
        lambda x: torch.cat((x, 2 * x), 2),
        lambda x: x.mean(),
        lambda x: x.mean(1),
        lambda x: x.mean(-1, True),
        lambda x: torch.mean(x, dim=2),
        lambda x: x.mean(axis=2, keepdims=True),
        lambda x: x.mean(dim=(0, 2)),
    ]
    for layer in [*keeping_layout, *others]:
        x = torch.randn(3, 21, 4).mT.requires_grad_()
        inputs = [x, *(layer.parameters() if isinstance(layer, nn.Module) else [])]
        expected = layer(x.contiguous())
        with FastKernels():
            found = layer(x)
        assert layer in others or found.stride(1) == 1, layer
        torch.testing.assert_close(found, expected)
        slope = torch.randn_like(expected)
        gradients = (torch.autograd.grad(output, inputs, slope) for output in (found, expected))
        torch.testing.assert_close(*gradients, atol=1e-4, rtol=1e-4)


def check_dropout():
    import torch
    from torch import nn

    from ecgdl.models.training.torch_kernels import FastKernels

    x = torch.ones(501, 99, 9).mT[:, :8].requires_grad_()
    with FastKernels():
        torch.manual_seed(0)
        first, second = nn.Dropout(0.2)(x), nn.Dropout(0.2, inplace=True)(x + 0)
        torch.manual_seed(0)
        assert torch.equal(nn.Dropout(0.2)(x), first)
        assert torch.equal(nn.Dropout(0.2).eval()(x), x) and not nn.Dropout(1)(x).any()
    assert first.unique().tolist() == second.unique().tolist() == [0, 1.25]
    assert ((first == 0).float().mean(dim=(0, 2)) - 0.2).abs().max() < 0.01
    assert abs(((first == 0) & (second == 0)).float().mean() - 0.04) < 0.002
    assert torch.equal(torch.autograd.grad(first.sum(), x)[0], first)


def new_steps(module, multi_label=False, **training):
    from ecgdl import Engine, Training
    from ecgdl.models import FitSetup, TorchNetwork
    from ecgdl.models.training.initial_weights import build_seeded
    from ecgdl.models.training.torch_steps import TorchSteps

    def build():
        return build_seeded(lambda: TorchNetwork(module).build(20, 2, 3, multi_label), 0)

    engine = Engine(kernels="matmul")
    setup = FitSetup(classes="abc", multi_label=multi_label, training=Training(**training), seed=0, engine=engine)
    return TorchSteps(build(), "crossentropy", setup), build()


def assert_trains_as_keras_does(module, multi_label=False, **training):
    """Against the model's Keras layers, the recipe's Keras optimiser and a loss that is written out."""
    import numpy as np
    import torch

    from ecgdl import Training
    from ecgdl.models.training.optimizers import new_optimizer

    random = np.random.default_rng(0)
    x, weights = random.standard_normal((6, 8, 20, 2), np.float32), np.float32([1, 2, 0.5])
    y = np.float32(random.random((6, 8, 3)) < 0.4 if multi_label else np.eye(3)[random.integers(3, size=(6, 8))])
    rates = np.linspace(0.02, 0.01, 6, dtype=np.float32)
    steps, model = new_steps(module, multi_label, **training)
    total = steps.train(list(x[:2]), y[:2], weights, rates[:2]) + steps.train(list(x[2:]), y[2:], weights, rates[2:])

    optimizer, variables, expected = new_optimizer(Training(**training)), model.trainable_variables, 0
    optimizer.build(variables)
    for batch, targets, rate in zip(x, torch.tensor(y), rates, strict=True):
        p = model(batch, training=True)
        terms = -targets * torch.tensor(weights) * p.log()
        loss = (terms - (1 - targets) * (1 - p).log()).mean() if multi_label else terms.sum(dim=1).mean()
        gradients = torch.autograd.grad(loss, [variable.value for variable in variables], allow_unused=True)
        optimizer.learning_rate.assign(rate)
        with torch.no_grad():
            optimizer.apply_gradients([pair for pair in zip(gradients, variables, strict=True) if pair[0] is not None])
        expected += loss.item()
    assert total == pytest.approx(expected, rel=1e-5)
    for found, wanted in zip(steps.model.get_weights(), model.get_weights(), strict=True):
        np.testing.assert_allclose(found, wanted, atol=2e-5)
    np.testing.assert_allclose(steps.evaluate(x[0], y[0], weights)[0], model(x[0]).detach(), atol=2e-5)
    return steps


def check_steps():
    from torch import nn

    def module(outputs):
        front = [nn.Conv1d(2, 4, 3, bias=False), nn.BatchNorm1d(4), nn.Tanh(), nn.Conv1d(4, 4, 3, 2), nn.Flatten()]
        whole = nn.Sequential(*front, nn.Linear(32, outputs))
        whole[0].unused = nn.Linear(2, 2)
        whole[3].bias.requires_grad_(False)
        return whole

    cases = [
        (3, False, {}),
        (5, True, {"optimizer": "adamw"}),
        (3, True, {"optimizer": {"name": "adam", "beta_1": 0.8, "beta_2": 0.9, "epsilon": 0.01}, "weight_decay": 0.5}),
        (5, False, {"optimizer": {"name": "adam", "amsgrad": True, "beta_2": 0.5}}),
        (3, False, {"optimizer": {"name": "adam", "epsilon": 0.01}, "global_clipnorm": 0.01}),
        (3, False, {"optimizer": "sgd"}),
    ]
    for outputs, multi_label, training in cases:
        assert assert_trains_as_keras_does(module(outputs), multi_label, **training).has_fast_kernels


def check_usual_layout():
    """A module that relies on how its tensors lie in memory gets the layout that it expects."""
    from torch import nn
    from torch.utils.checkpoint import checkpoint

    class Flattening(nn.Module):
        def __init__(self, flatten):
            super().__init__()
            self.convolution, self.output, self.flatten = nn.Conv1d(2, 4, 3), nn.Linear(72, 3), flatten

        def forward(self, x):
            return self.output(self.flatten(self, x.mul_(1)))

    ways = [
        lambda module, x: module.convolution(x).view(len(x), -1),
        lambda module, x: module.convolution(x).as_strided((len(x), 72), (72, 1)),
    ]
    for flatten in ways:
        assert not assert_trains_as_keras_does(Flattening(flatten)).has_fast_kernels
    recomputed = Flattening(lambda module, x: checkpoint(module.convolution, x, use_reentrant=False).flatten(1))
    assert_trains_as_keras_does(recomputed)
