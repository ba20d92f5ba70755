"""Every fault once. `make faults` runs many more orders and seeds."""

import os
import random

import pytest

from tests.faults import scenarios
from tests.faults.rig import Rig
from tests.support.broker import Broker, killable_cluster

SEEDS, ROUNDS = (int(os.environ.get(name, 1)) for name in ("FAULT_SEEDS", "FAULT_ROUNDS"))


@pytest.fixture
def own_cluster(processes):
    """On a broker that may be killed."""
    with killable_cluster(Broker, processes) as cluster:
        yield cluster


@pytest.mark.parametrize("seed", range(SEEDS))
def test_nothing_is_lost_or_counted_twice(own_cluster, seed, record_property):
    faults = scenarios.ALL * ROUNDS
    rig = Rig(own_cluster, seed, parts=scenarios.PARTS * ROUNDS)
    for fault in random.Random(seed).sample(faults, len(faults)) if seed else faults:
        print(fault.__name__)
        fault(rig)
    assert not (differences := rig.differences()), "\n".join(map(str, differences))
    record_property("faults", dict(rig.faults))
    record_property("compared", rig.counts | {"cases": rig.office.cases})


def test_the_rig_reports_the_loss_when_offsets_are_committed_first(cluster):
    rig = Rig(cluster, 0, parts=2, sabotage="swap_order")
    rig.struck("kill:after:commit_offsets")
    rig.feed()
    assert rig.differences()


def test_the_rig_reports_the_loss_when_a_zombie_can_overwrite_state(cluster):
    rig = Rig(cluster, 0, parts=2, sabotage="shared_keys")
    scenarios.one_zombie(rig)
    assert rig.differences()
