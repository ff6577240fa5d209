"""Keeping the log messages of Keras's back ends off the terminal."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

QUIET = {"TF_CPP_MIN_LOG_LEVEL": "3", "GRPC_VERBOSITY": "ERROR", "GLOG_minloglevel": "2"}


@contextmanager
def quiet_libraries() -> Iterator[None]:
    """Hide what TensorFlow writes past Python to standard error when a user's file imports it."""
    for key, value in QUIET.items():
        os.environ.setdefault(key, value)
    sys.stderr.flush()
    saved, loaded = os.dup(2), "tensorflow" in sys.modules
    with tempfile.TemporaryFile() as log:
        os.dup2(log.fileno(), 2)
        try:
            yield
        finally:
            sys.stderr.flush()
            os.dup2(saved, 2)
            os.close(saved)
            if loaded or "tensorflow" not in sys.modules:
                log.seek(0)
                sys.stderr.write(log.read().decode(errors="replace"))
