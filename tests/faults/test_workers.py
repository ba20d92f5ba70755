"""Every fault once, in a seeded order. `make faults` runs many more orders and seeds."""

import os
import random

import pytest

from tests.faults import scenarios
from tests.faults.rig import Rig


@pytest.mark.parametrize("seed", range(int(os.environ.get("FAULT_SEEDS", 1))))
def test_nothing_is_lost_or_counted_twice(cluster, seed):
    faults = random.Random(seed).sample(scenarios.ALL, len(scenarios.ALL)) if seed else scenarios.ALL
    rig = Rig(cluster, seed, parts=19)
    for fault in faults:
        print(fault.__name__)
        fault(rig)
    assert rig.differences() == []


def test_the_rig_reports_the_loss_when_offsets_are_committed_first(cluster):
    rig = Rig(cluster, 1, parts=2, sabotage="swap_order")
    rig.struck("kill:after:commit_offsets")
    rig.feed()
    assert rig.differences()


def test_the_rig_reports_the_loss_when_a_zombie_can_overwrite_state(cluster):
    rig = Rig(cluster, 1, parts=2, sabotage="shared_keys")
    scenarios.one_zombie(rig)
    assert rig.differences()
