"""Faster forms of some of PyTorch's functions, on a CPU.

Its kernels are fastest with the channels last in memory, while shapes stay (batch, channels, length). But it has that
layout only for images, and its functions for signals undo it. So a signal is given to it as an image of one row.
"""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional
from torch.overrides import TorchFunctionMode

# These would give other numbers in another layout, and no error.
_READ_MEMORY = (torch.as_strided, Tensor.as_strided, Tensor.as_strided_, Tensor.data_ptr, Tensor.untyped_storage)
_CHANCES = 2**16  # of a dropout mask's 16 bits


class FastKernels(TorchFunctionMode):
    """Within this block, a signal that has its channels last keeps them there. The module itself is not changed.

    Code that relies on the usual layout, as `view` can, raises an error.
    """

    def __torch_function__(self, function: Any, types: Any, args: Sequence[Any] = (), kwargs: Any = None) -> Any:
        if function in _READ_MEMORY:
            raise RuntimeError(f"{function.__name__} depends on the layout in memory.")
        if function is functional.dropout:
            return _dropout(*args, **(kwargs or {}))
        keeping_layout = _KEEPING_LAYOUT.get(function)
        if keeping_layout and args and _has_channels_last(args[0]):
            return keeping_layout(*args, **(kwargs or {}))
        return function(*args, **(kwargs or {}))


def _dropout(x: Tensor, p: float = 0.5, training: bool = True, inplace: bool = False) -> Tensor:
    """PyTorch draws 64 random bits for each value, which takes longer than most layers. Here they serve four."""
    if not (training and 1 / _CHANCES < p < 1 - 1 / _CHANCES):
        return functional.dropout(x, p, training, inplace)
    words = torch.empty(-(-x.numel() // 4), dtype=torch.int64, device=x.device).random_(-(2**63), None)
    factors = torch.empty_like(x)
    draws = words.view(torch.int16).as_strided(x.shape, factors.stride())
    torch.ge(draws, round(p * _CHANCES) - _CHANCES // 2, out=factors)
    factors /= 1 - p
    return x.mul_(factors) if inplace else x * factors


def _has_channels_last(signals: Any) -> bool:
    if isinstance(signals, list | tuple):
        return all(map(_has_channels_last, signals))
    is_signal = isinstance(signals, Tensor) and signals.ndim == 3 and signals.dtype == torch.float32
    return is_signal and signals.stride(1) == 1


def _of_image(size: Any, of_the_rows: int) -> Any:
    """A stride, a padding or a dilation of a signal, for an image of one row."""
    if isinstance(size, str):
        return size
    return (of_the_rows, *size) if isinstance(size, Sequence) else (of_the_rows, size)


class _OnlyRow(torch.autograd.Function):
    """`image.squeeze(2)` of a new image, but not as a view: changing one in place, as ReLU may, has a slow gradient."""

    @staticmethod
    def forward(context: Any, image: Tensor) -> Tensor:
        return image.squeeze(2).detach()

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> Tensor:
        return gradient.unsqueeze(2)


def _as_signal(image: Tensor) -> Tensor:
    # An input of one channel has both layouts at once, and PyTorch then answers in the usual one.
    return _OnlyRow.apply(image.contiguous(memory_format=torch.channels_last))


def _convolved(
    x: Tensor, weight: Tensor, bias: Any = None, stride: Any = 1, padding: Any = 0, dilation: Any = 1, groups: int = 1
) -> Tensor:
    sizes = _of_image(stride, 1), _of_image(padding, 0), _of_image(dilation, 1)
    return _as_signal(functional.conv2d(x.unsqueeze(2), weight.unsqueeze(2), bias, *sizes, groups))


def _convolved_transposed(
    x: Tensor,
    weight: Tensor,
    bias: Any = None,
    stride: Any = 1,
    padding: Any = 0,
    output_padding: Any = 0,
    groups: int = 1,
    dilation: Any = 1,
) -> Tensor:
    sizes = _of_image(stride, 1), _of_image(padding, 0), _of_image(output_padding, 0)
    image, kernel = x.unsqueeze(2), weight.unsqueeze(2)
    return _as_signal(functional.conv_transpose2d(image, kernel, bias, *sizes, groups, _of_image(dilation, 1)))


def _batch_norm(x: Tensor, *args: Any, **kwargs: Any) -> Tensor:
    return _as_signal(functional.batch_norm(x.unsqueeze(2), *args, **kwargs))


def _padded(x: Tensor, pad: Sequence[int], mode: str = "constant", value: float | None = None) -> Tensor:
    if len(pad) != 2 or mode != "constant":
        return functional.pad(x, pad, mode, value)
    return _as_signal(functional.pad(x.unsqueeze(2), pad, mode, value))


def _joined(signals: Sequence[Tensor], *args: Any, **kwargs: Any) -> Tensor:
    if [*args, *kwargs.values()] != [1]:
        return torch.cat(list(signals), *args, **kwargs)
    return torch.cat([signal.mT for signal in signals], dim=2).mT


def _mean(x: Tensor, *args: Any, **kwargs: Any) -> Tensor:
    """The gradient of a mean has the usual layout, so one over time is taken of the transposed signal."""
    settings = dict(zip(("dim", "keepdim"), args, strict=False)) | kwargs
    if settings.get("dim") not in (2, -1) or not settings.keys() <= {"dim", "keepdim"}:
        return torch.mean(x, *args, **kwargs)
    means = x.mT.mean(dim=1)
    return means.unsqueeze(2) if settings.get("keepdim") else means


def _average_pooled(x: Tensor, output_size: Any) -> Tensor:
    return _mean(x, 2, True) if output_size == 1 else functional.adaptive_avg_pool1d(x, output_size)


_KEEPING_LAYOUT: dict[Any, Callable[..., Tensor]] = {
    functional.conv1d: _convolved,
    functional.conv_transpose1d: _convolved_transposed,
    functional.batch_norm: _batch_norm,
    functional.pad: _padded,
    functional.adaptive_avg_pool1d: _average_pooled,
    torch.cat: _joined,
    torch.mean: _mean,
    Tensor.mean: _mean,
}
