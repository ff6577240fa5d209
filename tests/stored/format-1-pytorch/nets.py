from torch import nn


class Small(nn.Sequential):
    def __init__(self):
        super().__init__(nn.Conv1d(1, 4, 9, stride=4), nn.BatchNorm1d(4), nn.ReLU(), nn.Flatten())
