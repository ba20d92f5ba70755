"""Faults of one broker in three, of one replica in two, and of their database, while the plant and its people go on."""

import json
import os
import signal
import threading
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from tests.faults.people import People
from tests.faults.rig import Rig, queue
from tests.support.broker import Broker
from tests.support.events import BURST, STEADY, failures
from tests.support.postgres import Link
from tests.support.processes import wait_for

_BEAT, _BEATS_IN_A_PART = 0.25, 60


class BusyRig(Rig):
    """Its two workers are never stopped, and must not exit. Each fault gets one part, a little at a time."""

    def __init__(self, cluster, seed, parts, office):
        super().__init__(cluster, seed, parts, office=office)
        self.people, self.seconds, self._machines = People(office, seed), defaultdict(list), 0
        self._lock, self._refusals = threading.Lock(), []
        self._producer = cluster.producer(
            **{"enable.idempotence": True, "log_level": 0, "reconnect.backoff.max.ms": 500},
            **{
                "on_delivery": lambda error, _: self._refusals.append(error),
                "delivery.report.only.error": True,
            },
        )
        for worker in [self.start(), self.start()]:
            worker.ready()
        office.tickets.heard(self.break_a_machine(), "opened")

    def _send(self, events):
        if self._source:
            for event in events:
                self._producer.produce(self._source, json.dumps(event), "k")
        else:
            queue(self._producer, self.cluster, events)

    def settle(self):
        assert (self._producer.flush(90), self._refusals) == (0, [])
        super().settle()

    def _advance(self, count, inserted=()):
        with self._lock:
            self._events[self._sent : self._sent] = inserted
            self._send(events := self._events[self._sent : self._sent + count])
            self._sent += len(events)

    def break_a_machine(self):
        """A new one, whose alarm opens and escalates to critical at once."""
        self._machines += 1
        events = failures(STEADY + BURST, machine := f"probe-{self._machines}")
        self._advance(len(events), events)
        return machine

    def mend(self, machine):
        self._advance(3, failures([1500, 1900, 2300], machine))

    def _keep_busy(self, is_over):
        left, step = self._part, -(-self._part // _BEATS_IN_A_PART)
        while not is_over.wait(_BEAT):
            self._advance(count := min(step, left))
            left -= count
            self.people.act()
        self._advance(left)

    def undergo(self, fault):
        """It strikes while the tickets of one machine are on their way, and is over when that is heard to be mended."""
        is_over = threading.Event()
        with ThreadPoolExecutor(1) as pool:
            busy = pool.submit(self._keep_busy, is_over)
            try:
                self.leader = self.office.wait_until_whole()
                self.office.tickets.script += [500] * self.chance.randrange(2)
                machine = self.break_a_machine()
                time.sleep(self.chance.uniform(0, 1.5))
                fault(self)
                self.office.pages.heard(machine, "escalated")
                self.mend(machine)
                self.office.pages.heard(machine, "resolved")
            finally:
                is_over.set()
            busy.result()
        self.office.wait_until_whole()
        for worker in self.workers:
            assert worker.child.poll() is None, worker.output

    def time_a_critical(self, fault):
        """One that is raised just after the fault, which must not be mended before it is delivered."""
        struck, machine = time.monotonic(), self.break_a_machine()
        self.seconds[fault].append(self.office.pages.heard(machine, "escalated") - struck)
        self.faults[fault] += 1

    def differences(self):
        self.people.leave()
        return super().differences() + self.people.differences()


@contextmanager
def frozen(pid):
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


def _lose_a_broker(rig, number, fault, stop):
    brokers = rig.cluster.broker
    assert number in brokers.leaders().values()
    stop(brokers.nodes[number])
    rig.time_a_critical(fault)
    brokers.wait_until_replaced(number)
    brokers.nodes[number].start()
    brokers.wait_until_in_sync()


def kill_the_broker_that_leads_most(rig):
    _lose_a_broker(rig, rig.cluster.broker.busiest(), "busiest broker killed", Broker.stop)


def kill_the_group_coordinator(rig):
    _lose_a_broker(rig, rig.cluster.broker.coordinator(), "coordinator killed", Broker.stop)


def freeze_a_broker(rig):
    brokers = rig.cluster.broker
    number = rig.chance.choice(sorted(set(brokers.leaders().values())))
    with frozen(brokers.nodes[number].pid):
        brokers.wait_until_replaced(number)
    rig.time_a_critical("broker woken from a freeze")
    brokers.wait_until_in_sync()


def restart_each_broker_and_elect_the_preferred_leaders(rig):
    brokers = rig.cluster.broker
    brokers.elect_preferred()
    for number in rig.chance.sample(sorted(brokers.nodes), 3):
        _lose_a_broker(rig, number, "broker stopped in a rolling restart", Broker.terminate)
    before = brokers.leaders()
    brokers.elect_preferred()
    assert brokers.leaders() != before
    rig.time_a_critical("preferred leaders elected")


def _wait_for_the_other_to_lead(rig):
    wait_for(lambda: rig.office.leads(1 - rig.leader), "the other replica to lead", 60)


def kill_the_leader(rig):
    rig.office.serves[rig.leader].kill()
    rig.time_a_critical("leader killed")
    _wait_for_the_other_to_lead(rig)
    rig.office.replace(rig.leader)


def kill_the_follower(rig):
    rig.office.serves[1 - rig.leader].kill()
    rig.time_a_critical("follower killed")
    rig.office.replace(1 - rig.leader)


def terminate_the_leader(rig):
    leader = rig.office.serves[rig.leader]
    leader.child.terminate()
    rig.time_a_critical("leader terminated")
    assert leader.child.wait(60) == 0, leader.output
    _wait_for_the_other_to_lead(rig)
    rig.office.replace(rig.leader)


def freeze_the_leader(rig):
    with frozen(rig.office.serves[rig.leader].child.pid):
        rig.time_a_critical("leader frozen")
        _wait_for_the_other_to_lead(rig)


def freeze_the_leader_as_it_delivers(rig):
    """It wakes to find one request accepted and one failed, when its successor has already ended their story."""
    office, asked, may_answer = rig.office, threading.Event(), threading.Event()

    def hold(alarm):
        if alarm["subject"] == machine and not asked.is_set():
            asked.set()
            may_answer.wait(60)

    office.pages.script.append("hang")
    machine = rig.break_a_machine()
    office.tickets.accepted.before_answering = hold
    assert asked.wait(60)
    with frozen(office.serves[rig.leader].child.pid):
        may_answer.set()
        rig.time_a_critical("leader frozen as it delivers")
        rig.mend(machine)
        office.pages.heard(machine, "resolved")
        office.tickets.heard(machine, "resolved")


def freeze_the_follower(rig):
    """For longer than the lease, in case it holds a lock that the leader needs."""
    with frozen(rig.office.serves[1 - rig.leader].child.pid):
        until = time.monotonic() + 7
        rig.time_a_critical("follower frozen")
        time.sleep(max(0, until - time.monotonic()))


def _part_the_leader_from_the_database(rig, fault, how):
    how(link := rig.office.links[rig.leader])
    rig.time_a_critical(fault)
    _wait_for_the_other_to_lead(rig)
    link.mend()


def cut_the_leaders_link(rig):
    _part_the_leader_from_the_database(rig, "leader's link cut", Link.cut)


def drop_the_leaders_packets(rig):
    _part_the_leader_from_the_database(rig, "leader's packets dropped", Link.drop)


def _restart_the_database(rig, fault, mode):
    """Sometimes it is back within the lease, and sometimes not."""
    rig.office.postgres.stop(mode)
    back = time.monotonic() + rig.chance.choice([0, 7])
    for serve in rig.office.serves:
        wait_for(lambda serve=serve: not serve.is_ready(), "readiness to fail", 60)
    time.sleep(max(0, back - time.monotonic()))
    rig.office.postgres.start()
    rig.time_a_critical(fault)


def restart_the_database(rig):
    _restart_the_database(rig, "database back from a stop", "fast")


def crash_the_database(rig):
    _restart_the_database(rig, "database back from a crash", "immediate")


OF_BROKERS = [
    kill_the_broker_that_leads_most,
    kill_the_group_coordinator,
    freeze_a_broker,
    restart_each_broker_and_elect_the_preferred_leaders,
]
OF_REPLICAS = [
    kill_the_leader,
    kill_the_follower,
    terminate_the_leader,
    freeze_the_leader,
    freeze_the_leader_as_it_delivers,
    freeze_the_follower,
    cut_the_leaders_link,
    drop_the_leaders_packets,
    restart_the_database,
    crash_the_database,
]
