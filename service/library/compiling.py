"""The first sensor file on a machine waits for the compiler. A second process does half of that work."""

import contextlib
import os
import subprocess
import sys

from detectors.sensor.machine import compile_taking, is_compiled

_HELPER = """
import gc
gc.disable()
from detectors.sensor.machine import compile_the_rest
compile_the_rest()
"""


def compile_sensors() -> None:
    """Whatever the helper does not finish is compiled when it is needed."""
    if is_compiled() or (os.cpu_count() or 1) < 2:
        return
    with (
        contextlib.suppress(OSError),
        subprocess.Popen(
            [sys.executable, "-P", "-c", _HELPER],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(os.path.abspath(path) for path in sys.path)},  # noqa: PTH100
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        ),
    ):
        compile_taking()
