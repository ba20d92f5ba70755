"""A worker that compiled a kernel amid its events would fall silent for long enough to lose its partitions."""

import subprocess
import sys

from tests.support.data import ROOT

SCRIPT = """
from detectors.sensor.watch import reading
from service.engine.warm_up import warm_up

warm_up()
print({work.__name__: len(work.signatures) for _, work in reading._RARE_WORK})
"""


def test_the_warm_up_reaches_every_rare_kernel_of_the_sensors():
    ran = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, cwd=ROOT, check=True)
    assert ran.stdout.strip() == str(dict.fromkeys(["look", "review", "clears", "look_ahead"], 1))
