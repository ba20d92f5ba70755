"""Commands forked from a process that has imported Forewarn and loaded its kernels, which saves seconds at each start.

A fork is a process of its own, to be killed or frozen like any other. The tests of the manual, the chart and the image
start theirs afresh, as users do.
"""

import contextlib
import multiprocessing
import os
import runpy
import signal
import subprocess
import sys
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.support.preloaded"])
_READ_AT_IMPORT = ("PYTHON", "NUMBA_", "FOREWARN_KERNELS")


def can_fork(env):
    return not any(name.startswith(_READ_AT_IMPORT) for name in env)


def _become(arguments, log, env, folder):
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(env)
    with Path(log).open("ab") as file:
        for stream in (1, 2):
            os.dup2(file.fileno(), stream)
    if arguments[0] == "-m":
        sys.argv = arguments[1:]
        runpy.run_module(arguments[1], run_name="__main__")
    else:
        sys.argv = arguments
        runpy.run_path(arguments[0], run_name="__main__")


class Fork:
    """As much of `Popen` as the tests use, for `python -m MODULE ...` or `python SCRIPT ...`."""

    def __init__(self, args, log, env):
        self.args = args
        log.touch()
        self._process = _CONTEXT.Process(target=_become, args=(args[1:], log, env, Path.cwd()))
        self._process.start()
        self.pid = self._process.pid

    @property
    def returncode(self):
        return self._process.exitcode

    def poll(self):
        return self.returncode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.returncode is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def send_signal(self, number):
        if self.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)
