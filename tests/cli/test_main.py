import subprocess
import sys

CLOSED_PIPE = """
import signal
from ecgdl.cli import main

def write_to_a_closed_pipe(*arguments, **options):
    raise BrokenPipeError

vars(signal).pop("SIGPIPE", None)
main.app = write_to_a_closed_pipe
main.main([])
"""


def test_a_closed_pipe_ends_quietly_on_a_system_without_sigpipe():
    done = subprocess.run([sys.executable, "-c", CLOSED_PIPE], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (141, "")
