"""Work that is spread over copies of a process gives what it gives in one."""

import subprocess
import sys

import pytest

# In a process of its own, since one with other threads does not fork.
SPREADING = """
import os, threading, time
import psutil, pytest
from ecgdl._support import forks

forks.usable_threads = lambda: 3
parent = os.getpid()

def spread(work, least_share=2):
    with forks.in_forks(work, range(7), least_share) as results:
        return dict(results)

def processes(least_share=2):
    return len(set(spread(lambda piece: os.getpid(), least_share).values()))

assert spread(lambda piece: [piece] * 100_000) == {piece: [piece] * 100_000 for piece in range(7)}
assert (processes(), processes(3), processes(8)) == (3, 2, 1)

def dying(piece):
    return os._exit(1) if piece == 4 and os.getpid() != parent else -piece

assert spread(dying) == {piece: -piece for piece in range(7)}
with pytest.raises(ZeroDivisionError):
    spread(lambda piece: 1 / (piece - 5))
with pytest.raises(ZeroDivisionError):
    spread(lambda piece: 1 / 0 if os.getpid() == parent else time.sleep(300))
assert not psutil.Process().children()

threading.Thread(target=time.sleep, args=(300,), daemon=True).start()
assert processes() == 1
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_results_errors_and_no_process_left_behind():
    subprocess.run([sys.executable, "-c", SPREADING], check=True, timeout=120)
