"""The global random generators, which users' code draws from without naming a seed."""

import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed the generators of Python and NumPy for a block, and those of Keras, TensorFlow and PyTorch if loaded.

    Keras takes its seeds from Python's generator, so it follows `seed` even if the block is first to import it.
    So does a NumPy generator that the block makes with no seed, as by `default_rng()`.
    """
    python_state, numpy_state = random.getstate(), np.random.get_state()
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)
    if keras := sys.modules.get("keras"):
        keras.utils.set_random_seed(seed)
    elif tensorflow := sys.modules.get("tensorflow"):
        tensorflow.random.set_seed(seed)
    random.seed(seed)
    np.random.seed(seed)
    # NumPy asks this function for the operating system's randomness. A test fails if it ceases to.
    seeding: Any = np.random.bit_generator
    from_the_system, seeding.randbits = seeding.randbits, random.Random(seed).getrandbits
    try:
        yield
    finally:
        seeding.randbits = from_the_system
        random.setstate(python_state)
        np.random.set_state(numpy_state)
