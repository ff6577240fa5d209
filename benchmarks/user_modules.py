"""The networks of user_networks.py as plain PyTorch modules, and the README's small one.

Each takes (batch, leads, samples) and gives logits.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional


class UserModule(nn.Sequential):
    fs = 100


class Small(UserModule):
    """So small that the training loop's own work shows."""

    def __init__(self, leads: int, classes: int) -> None:
        super().__init__(
            *(nn.Conv1d(leads, 16, 7, stride=2), nn.ReLU(), nn.Conv1d(16, 16, 7, stride=2), nn.ReLU()),
            *(nn.MaxPool1d(2), nn.Flatten(), nn.LazyLinear(classes)),
        )


class ChannelNorm(nn.LayerNorm):
    def forward(self, x: Tensor) -> Tensor:
        return super().forward(x.transpose(1, 2)).transpose(1, 2)


class ConvNeXtBlock(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.depthwise = nn.Conv1d(width, width, 7, padding=3, groups=width)
        self.dense = nn.Sequential(
            nn.LayerNorm(width), nn.Linear(width, 2 * width), nn.GELU(), nn.Linear(2 * width, width)
        )

    def forward(self, x: Tensor) -> Tensor:
        return x + self.dense(self.depthwise(x).transpose(1, 2)).transpose(1, 2)


class Depthwise(UserModule):
    """Depthwise convolutions, layer norm and GELU, as in ConvNeXt."""

    def __init__(self, leads: int, classes: int) -> None:
        layers: list[nn.Module] = []
        for before, width in ((leads, 32), (32, 64), (64, 96)):
            layers += [nn.Conv1d(before, width, 4, stride=2, padding=1), ChannelNorm(width)]
            layers += [ConvNeXtBlock(width), ConvNeXtBlock(width)]
        super().__init__(*layers, head(96, classes))


class RegNetBlock(nn.Module):
    def __init__(self, before: int, width: int) -> None:
        super().__init__()
        stride = 1 if width == before else 2
        self.grouped = nn.Sequential(convolved(before, width, 1), convolved(width, width, 5, stride, width // 16))
        self.gate = nn.Sequential(nn.Linear(width, width // 4), nn.ReLU(), nn.Linear(width // 4, width), nn.Sigmoid())
        self.mixed = nn.Sequential(nn.Conv1d(width, width, 1), nn.BatchNorm1d(width))
        self.skip = nn.Identity() if stride == 1 else nn.Conv1d(before, width, 1, stride)

    def forward(self, x: Tensor) -> Tensor:
        y = self.grouped(x)
        y = self.mixed(y * self.gate(y.mean(dim=2)).unsqueeze(2))
        return functional.relu(y + self.skip(x))


class Grouped(UserModule):
    """Grouped convolutions with squeeze and excitation, as in RegNet."""

    def __init__(self, leads: int, classes: int) -> None:
        blocks = [RegNetBlock(before, width) for before, width in ((32, 32), (32, 64), (64, 64), (64, 128))]
        super().__init__(convolved(leads, 32, 7, stride=2), *blocks, head(128, classes))


class CausalBlock(nn.Module):
    def __init__(self, width: int, dilation: int) -> None:
        super().__init__()
        self.layers = nn.Sequential()
        for _ in range(2):
            self.layers.append(nn.ConstantPad1d((2 * dilation, 0), 0))
            self.layers.extend([nn.Conv1d(width, width, 3, dilation=dilation), nn.ReLU(), nn.Dropout1d(0.1)])

    def forward(self, x: Tensor) -> Tensor:
        return x + self.layers(x)


class Dilated(UserModule):
    """Dilated causal convolutions, as in a temporal convolutional network."""

    def __init__(self, leads: int, classes: int) -> None:
        blocks = [CausalBlock(32, dilation) for dilation in (1, 2, 4, 8, 16)]
        super().__init__(nn.Conv1d(leads, 32, 1), *blocks, head(32, classes))


class Transformer(nn.Module):
    """Two blocks of self-attention over patches of five samples."""

    fs = 100

    def __init__(self, leads: int, classes: int, samples: int) -> None:
        super().__init__()
        self.patches = nn.Conv1d(leads, 64, 5, stride=5)
        self.register_buffer("position", torch.sin(torch.arange(samples // 5)[:, None] / torch.logspace(0, 3, 64)))
        block = nn.TransformerEncoderLayer(64, 4, 128, activation="gelu", batch_first=True, norm_first=True)
        self.encoder = nn.TransformerEncoder(block, 2, nn.LayerNorm(64), enable_nested_tensor=False)
        self.output = nn.Linear(64, classes)

    def forward(self, x: Tensor) -> Tensor:
        return self.output(self.encoder(self.patches(x).transpose(1, 2) + self.position).mean(dim=1))


class Recurrent(nn.Module):
    """Convolutions and a bidirectional LSTM."""

    fs = 100

    def __init__(self, leads: int, classes: int) -> None:
        super().__init__()
        self.front = nn.Sequential(convolved(leads, 32, 7), nn.MaxPool1d(2), convolved(32, 64, 7), nn.MaxPool1d(2))
        self.lstm = nn.LSTM(64, 64, batch_first=True, bidirectional=True)
        self.output = nn.Linear(128, classes)

    def forward(self, x: Tensor) -> Tensor:
        _, (last, _) = self.lstm(self.front(x).transpose(1, 2))
        return self.output(torch.cat([last[0], last[1]], dim=1))


class StateSpaceBlock(nn.Module):
    """As in S4D, each channel is convolved, by FFT, with a sum of damped waves."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm = ChannelNorm(width)
        self.log_decay = nn.Parameter(torch.empty(width, 8, 1).uniform_(-4, -1))
        self.frequency = nn.Parameter(torch.rand(width, 8, 1))
        self.height = nn.Parameter(0.05 * torch.randn(width, 8, 1))
        self.gated = nn.Sequential(nn.GELU(), nn.Conv1d(width, 2 * width, 1), nn.GLU(dim=1))

    def forward(self, x: Tensor) -> Tensor:
        y, length = self.norm(x), x.shape[2]
        time = torch.arange(length, device=x.device)
        waves = self.height * torch.exp(-self.log_decay.exp() * time) * torch.cos(self.frequency * time)
        spectrum = torch.fft.rfft(y, 2 * length) * torch.fft.rfft(waves.sum(dim=1), 2 * length)
        return x + self.gated(y + torch.fft.irfft(spectrum, 2 * length)[..., :length])


class StateSpace(UserModule):
    """State-space layers with gated outputs."""

    def __init__(self, leads: int, classes: int) -> None:
        blocks = [StateSpaceBlock(48) for _ in range(3)]
        super().__init__(nn.Conv1d(leads, 48, 4, stride=2, padding=1), *blocks, head(48, classes))


class UNet(nn.Module):
    """Three levels down, and up again by transposed convolutions."""

    fs = 100

    def __init__(self, leads: int, classes: int) -> None:
        super().__init__()
        self.down, self.up, self.merge = nn.ModuleList(), nn.ModuleList(), nn.ModuleList()
        for before, width in ((leads, 16), (16, 32), (32, 64)):
            self.down.append(nn.Sequential(convolved(before, width, 5), convolved(width, width, 5)))
        for before, width in ((64, 64), (64, 32), (32, 16)):
            self.up.append(nn.ConvTranspose1d(before, width, 4, stride=2, padding=1))
            self.merge.append(convolved(2 * width, width, 5))
        self.head = head(16, classes)

    def forward(self, x: Tensor) -> Tensor:
        x, skips = functional.pad(x, (0, -x.shape[2] % 8)), []
        for down in self.down:
            skips.append(down(x))
            x = functional.max_pool1d(skips[-1], 2)
        for up, merge in zip(self.up, self.merge, strict=True):
            x = merge(torch.cat([up(x), skips.pop()], dim=1))
        return self.head(x)


def convolved(before: int, width: int, size: int, stride: int = 1, groups: int = 1) -> nn.Module:
    convolution = nn.Conv1d(before, width, size, stride, padding=size // 2, groups=groups, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm1d(width), nn.ReLU())


def head(width: int, classes: int) -> nn.Module:
    return nn.Sequential(nn.AdaptiveAvgPool1d(1), nn.Flatten(), nn.Linear(width, classes))
