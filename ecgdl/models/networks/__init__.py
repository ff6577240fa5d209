"""The built-in architectures. To add one, write a file with a subclass of `Network`, and list it here."""

from ecgdl._support.registries import by_name

NETWORKS = by_name(
    __name__,
    [
        "cnn:CNN",
        "resnet:ResNet",
        "gruattnet:GRUAttNet",
        "rtacnn:RTACNN",
        "contextnet:ContextNet",
    ],
)
