import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("ecgdl", deadline=None, derandomize=True, max_examples=40, database=None)
settings.load_profile("ecgdl")


@pytest.fixture(scope="session", autouse=True)
def _private_folders(tmp_path_factory):
    """Keep tests away from the user's cache and data, and off the network."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ECGDL_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("ECGDL_DATA", str(tmp_path_factory.mktemp("data")))
        # Tests compile the same few networks many times. The key of a compiled program covers all that it computes.
        patch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path_factory.mktemp("compiled")))
        patch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
        patch.setenv("WANDB_MODE", "offline")
        patch.setenv("ECGDL_OFFLINE", "1")
        patch.delenv("ECGDL_MIRROR", raising=False)
        yield


@pytest.fixture(scope="session")
def real_data():
    """The folder that holds the real databases."""
    if not os.environ.get("ECGDL_TEST_DATA"):
        pytest.skip("set ECGDL_TEST_DATA to a folder of real databases")
    return Path(os.environ["ECGDL_TEST_DATA"])
