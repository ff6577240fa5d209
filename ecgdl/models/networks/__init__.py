"""The built-in architectures. To add one, write a file with a subclass of `Network`, and list it here.

`cnn.py` is a short example. Configs use its `name`, and `ecgdl list` shows the first sentence of its docstring.
Import Keras inside `features`, so that listing the networks does not load it.
"""

from ecgdl._support.lazy import by_name

NETWORKS = by_name(
    __name__,
    [
        "cnn:CNN",
        "resnet:ResNet",
        "gruattnet:GRUAttNet",
        "rtacnn:RTACNN",
        "xresnet1d101:XResNet1d101",
        "inception1d:Inception1d",
        "resnet1d_wang:ResNet1dWang",
        "fcn_wang:FCNWang",
        "s4d:S4D",
        "ribeiro:Ribeiro",
        "hannun:Hannun",
        "contextnet:ContextNet",
        "leadnet:LeadNet",
    ],
)
