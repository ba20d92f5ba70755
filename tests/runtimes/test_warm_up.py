"""A worker that compiled a kernel amid its events would fall silent for long enough to lose its partitions."""

import subprocess
import sys

import pytest

from tests.support.data import ROOT

SCRIPT = """
from detectors.sensor import pipeline
from service.engine.warm_up import warm_up

warm_up()
print({work.__name__: len(work.signatures) for _, work in pipeline.RARE_WORK})
"""


def test_the_warm_up_reaches_every_rare_kernel_of_the_sensors():
    ran = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, cwd=ROOT, check=True)
    assert ran.stdout.strip() == str(dict.fromkeys(["look", "review", "look_ahead"], 1))


AFTERWARDS = """
import gc, random
from numba.core.registry import CPUDispatcher
from service.engine.warm_up import warm_up
from tests.library.test_every_door import RULES, as_events, machines
from tests.support.events import Engine

def compiled():
    return {(k.__name__, len(k.signatures)) for k in gc.get_objects() if isinstance(k, CPUDispatcher)}

warm_up()
before, events = compiled(), list(as_events(machines(1, 3, timed=True)))
events += random.Random(0).sample(events, 50)
for rules in RULES.values():
    engine = Engine(sensors=rules)
    engine.feed(events[:300] + events[600:] + events[300:600])
    list(map(engine.shard.status, engine.shard.live()))
print(compiled() - before)
"""


@pytest.mark.slow
def test_after_the_warm_up_no_sensor_needs_another_kernel():
    ran = subprocess.run([sys.executable, "-c", AFTERWARDS], capture_output=True, text=True, cwd=ROOT)
    assert ran.stdout.strip() == "set()", ran.stderr
