"""Where a convolution or a pooling of Keras's puts its outputs."""


def geometry(length: int, size: int, stride: int, same: bool) -> tuple[int, int]:
    """The output length and the left padding of a sliding operation."""
    if not same:
        return (length - size) // stride + 1, 0
    outputs = -(-length // stride)
    return outputs, max((outputs - 1) * stride + size - length, 0) // 2
