"""Three brokers and two replicas, through every outage once. `make faults` runs many more orders and seeds."""

import math
import random
import time
from contextlib import closing
from statistics import median

import psycopg
import pytest

from tests.faults import outages
from tests.faults.office import Replicas
from tests.faults.people import People
from tests.faults.rig import produce
from tests.faults.test_workers import ROUNDS, SEEDS
from tests.support.broker import Brokers, killable_cluster
from tests.support.events import BURST, STEADY, alarms_of, failures
from tests.support.postgres import PASSWORD, Postgres

pytestmark = pytest.mark.slow


@pytest.fixture
def own_postgres(tmp_path):
    with closing(Postgres(tmp_path)) as postgres:
        yield postgres.start()


@pytest.fixture
def replicated_cluster(processes):
    with killable_cluster(Brokers, processes) as cluster:
        yield cluster


@pytest.mark.parametrize("seed", range(SEEDS))
def test_no_alarm_ticket_or_note_is_lost(own_postgres, replicated_cluster, seed, record_property):
    # Starting a broker takes most of the machine, so their faults come in every third round.
    faults = outages.OF_REPLICAS * ROUNDS + outages.OF_BROKERS * math.ceil(ROUNDS / 3)
    with closing(Replicas(replicated_cluster, own_postgres)) as office:
        rig = outages.BusyRig(replicated_cluster, seed, len(faults), office)
        replicated_cluster.broker.wait_until_in_sync()
        for fault in random.Random(seed).sample(faults, len(faults)) if seed else faults:
            print(time.strftime("%X"), fault.__name__)
            rig.undergo(fault)
        print(time.strftime("%X"), "comparing")
        assert not (differences := rig.differences()), "\n".join(map(str, differences))
    assert {kind for _, kind, _ in rig.people.accepted} == {"note", "acknowledged"}
    counts = {
        "cases": office.cases,
        "notes and acknowledgements": len(rig.people.accepted),
        "messages": len(office.tickets.told + office.pages.told),
        "repeated messages": office.tickets.repeats + office.pages.repeats,
    }
    record_property("faults", dict(rig.faults))
    record_property("compared", rig.counts | counts)
    record_property("seconds", dict(rig.seconds))
    deaths = rig.seconds["leader killed"] + rig.seconds["leader frozen"]
    record_property("failover", {"median": median(deaths), "worst": max(deaths)})


def test_the_rig_reports_a_lost_note_and_a_message_that_comes_again_too_late(own_postgres, cluster):
    events = failures([*STEADY, *BURST, 1500, 1900, 2300])
    wanted = {alarm.to_json() for alarm in alarms_of(events)}
    with closing(Replicas(cluster, own_postgres)) as office:
        cluster.worker()
        produce(cluster, events)
        for system in (office.tickets, office.pages):
            system.heard("A", "resolved")
        people, (case,) = People(office, 0), office.tickets.last
        people.write(office.serves[0], case, "note", "Ana")
        assert people.differences() + office.differences(wanted) == []

        with psycopg.connect(office.database, password=PASSWORD) as connection:
            connection.execute("DELETE FROM case_log")
        for system in (office.tickets, office.pages):
            system.accepted.extend(system.accepted[:1])
        found = people.differences() + office.differences_now(wanted)
    assert {each[0] for each in found} == {"not in the log", "last of a ticket", "last of an episode"}
