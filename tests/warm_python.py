"""Processes that start with Keras loaded, which saves each of them several seconds.

A template process imports Keras, and nothing of ecgdl, and then only forks. No job ever runs in the template, so each
fork is as new as a process that has just imported Keras. This file is also the template's program.
"""

import gc
import os
import signal
import socket
import subprocess
import sys
import threading
import time
import traceback
from multiprocessing.connection import Connection

STREAMS = 3  # standard input, output and error


class Template:
    """The tests' end of a template. `environment` decides its back end and its hash seed."""

    def __init__(self, environment):
        self._socket, theirs = socket.socketpair()
        with theirs:
            command = [sys.executable, "-P", __file__, str(theirs.fileno())]
            self._process = subprocess.Popen(command, env=environment, pass_fds=[theirs.fileno()])
        self._messages = Connection(os.dup(self._socket.fileno()))
        self._lock = threading.Lock()

    def fork(self, code, environment, streams):
        """Run `code` in a new process, with these file descriptors as its standard streams. Returns its id."""
        with self._lock:
            self._messages.send(("fork", code, dict(environment), os.getcwd()))
            socket.send_fds(self._socket, [b"."], streams)
            return self._messages.recv()

    def status(self, pid):
        """The exit status of a fork, or None while it runs."""
        with self._lock:
            self._messages.send(("status", pid))
            return self._messages.recv()

    def close(self):
        self._messages.close()
        self._socket.close()
        self._process.wait()


class Fork:
    """What ecgdl uses of `Popen([python, "-c", code], stdin=PIPE, stdout=PIPE, stderr=log)`."""

    def __init__(self, template, code, environment, log):
        their_input, our_output = os.pipe()
        our_input, their_output = os.pipe()
        self.pid = template.fork(code, environment, [their_input, their_output, log.fileno()])
        os.close(their_input)
        os.close(their_output)
        self.stdin, self.stdout = os.fdopen(our_output, "wb"), os.fdopen(our_input, "rb")
        self.returncode = None
        self._template = template
        self._lock = threading.RLock()

    def poll(self):
        with self._lock:
            if self.returncode is None:
                self.returncode = self._template.status(self.pid)
            return self.returncode

    def wait(self, timeout=None):
        started = time.monotonic()
        while self.poll() is None:
            if timeout is not None and time.monotonic() - started > timeout:
                raise subprocess.TimeoutExpired("a fork", timeout)
            time.sleep(0.01)
        return self.returncode

    def kill(self):
        with self._lock:
            if self.poll() is None:
                os.kill(self.pid, signal.SIGKILL)


def serve(descriptor):
    """The template's main loop, which ends when the tests close their end."""
    gc.disable()
    if os.environ["KERAS_BACKEND"] == "jax":
        sys.modules["tensorflow"] = None  # as in ecgdl's workers
    import keras  # noqa: F401

    gc.freeze()
    gc.enable()
    channel, messages = socket.socket(fileno=descriptor), Connection(os.dup(descriptor))
    while True:
        try:
            request, *details = messages.recv()
        except EOFError:
            os._exit(0)
        if request == "status":
            ended, status = os.waitpid(details[0], os.WNOHANG)
            messages.send(os.waitstatus_to_exitcode(status) if ended else None)
            continue
        streams = socket.recv_fds(channel, 1, STREAMS)[1]
        pid = os.fork()
        if pid == 0:
            channel.close()
            messages.close()
            run_and_exit(*details, streams)
        for stream in streams:
            os.close(stream)
        messages.send(pid)


def run_and_exit(code, environment, folder, streams):
    import numpy as np

    status = 1
    try:
        for number, stream in enumerate(streams):
            os.dup2(stream, number)
            os.close(stream)
        os.setsid()
        os.environ.clear()
        os.environ.update(environment)
        os.chdir(folder)
        # Forks would otherwise draw the same numbers, and so hide a generator that ecgdl forgot to seed.
        np.random.seed()
        exec(code, {"__name__": "__main__"})
        status = 0
    except BaseException:
        traceback.print_exc()
    finally:
        sys.stderr.flush()
        os._exit(status)


if __name__ == "__main__":
    serve(int(sys.argv[1]))
