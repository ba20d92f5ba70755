"""Feeds a plant to real workers and `serve` in parts, with a fault during each, and compares the end with `analyze`."""

import random
import signal
import sys
from collections import Counter
from dataclasses import replace

from confluent_kafka import TopicPartition

from service.config.model import Config
from service.engine.series import dump_series, load_series
from service.events.parse import parse_fields
from service.kafka.layout import Topics
from service.kafka.records import event_records
from service.worker.partition import Partition
from tests.faults.office import Office, settled
from tests.faults.plant import LAST_TICK, compressors, plant, pumps
from tests.support.data import ROOT
from tests.support.events import Engine, write_events
from tests.support.processes import forewarn, wait_for

RIGGED = [sys.executable, ROOT / "tests" / "faults" / "rigged_worker.py"]
_OF_SERVE = (
    b'"monitor":"bad_actor"',
    b'"monitor":"class_rate"',
    b'"monitor":"failure_risk"',
    b'"subject":"compressor"',
)


def _is_graded(alarm):
    """`serve` grades it, and leaves it on the topic as it was raised."""
    return b'"monitor":"drift"' in alarm and b'"subject":"K-' in alarm


def comparable(series):
    """Without what depends on where in Kafka the events stood. Loading each makes a default of 0 a 0.0."""
    return {
        key: dump_series(
            key, replace(load_series(key, dump_series(key, state)), offset=-1, origins={}, marks={})
        )
        for key, state in series.items()
        if state.body is not None or state.serial or state.members
    }


def stored_series(cluster):
    live = {message.key(): message.value() for message in cluster.read("state")}
    stored = Partition(0, Config())
    stored.restore({key: value for key, value in live.items() if value and key != b"topics"})
    return stored.shard.series


def queue(producer, cluster, events):
    topics = Topics(cluster.prefix)
    for event in map(parse_fields, events):
        for record in event_records(event, event.streams, topics, cluster.partitions):
            producer.produce(
                record.topic, record.value, record.key, record.partition, headers=list(record.headers)
            )


def produce(cluster, events):
    queue(producer := cluster.producer(**{"enable.idempotence": True}), cluster, events)
    assert producer.flush(90) == 0


class Rig:
    """An odd seed sends its events in order of time, and the alarms are those of the `analyze` command. An even one
    sends some late, which `analyze` would sort, so the alarms are those of its engine. Seeds 2 and 3 of each four send
    through a source's topic, so that every event is forwarded. A sabotaged rig has no `serve`.
    """

    def __init__(self, cluster, seed, parts, sabotage="", office=None):
        self.cluster, self.chance, self.workers, self._sabotage = cluster, random.Random(seed), [], sabotage
        self._seed, self._is_sorted, self.faults = seed, seed % 2 == 1, Counter()
        self._events, self._sent = plant(seed, self._is_sorted), 0
        self._part = len(self._events) // parts
        self._source, self._config = (
            seed % 4 >= 2 and cluster.source_topic(),
            cluster.processes.folder / "rig.toml",
        )
        self._config.write_text(
            f'[[sources]]\nname = "s"\nformat = "json"\ntopic = "{self._source}"' * bool(self._source)
        )
        self.office = None if sabotage else office or Office(cluster)

    def feed(self):
        part = self._events[self._sent : self._sent + self._part]
        assert part, "the scenarios need more parts"
        self._send(part)
        self._sent += len(part)

    def _send(self, events):
        if self._source:
            self.cluster.produce("plant", [("k", event) for event in events])
        else:
            produce(self.cluster, events)

    def settle(self):
        if self._source:
            self.cluster.wait_until_committed([TopicPartition(self._source, 0)], "source.s")
        self.cluster.settle()

    def start(self, strike=""):
        env = {"STRIKE": strike, "SABOTAGE": self._sabotage}
        self.workers.append(self.cluster.worker("--config", self._config, command=RIGGED, env=env))
        return self.workers[-1]

    def stop_all(self):
        for worker in self.workers:
            if worker.child.poll() is None:
                assert worker.terminate() == 0, worker.output
        self.workers.clear()

    def struck(self, strike):
        """Start a lone worker on new events, and wait for its fault."""
        self.stop_all()
        self.feed()
        worker = self.start(strike)
        wait_for(lambda: "STRIKE" in worker.output, strike)
        self.workers.remove(worker)
        self.faults[strike] += 1
        return worker

    def thaw(self, zombie):
        readied = zombie.output.count("Ready")
        zombie.child.send_signal(signal.SIGCONT)
        self.workers.append(zombie)
        wait_for(
            lambda: zombie.output.count("Ready") > readied or zombie.child.poll() is not None,
            "the zombie to rejoin",
        )

    def differences(self):
        """Finish, and return the alarms, series, cases and tickets that were lost, invented or wrong."""
        self._send([*self._events[self._sent :], LAST_TICK])
        if not any(worker.child.poll() is None for worker in self.workers):
            self.start().ready()
        self.settle()
        self.stop_all()
        engine, events = Engine(), [*self._events, LAST_TICK]
        wanted = {alarm.to_json() for alarm in engine.feed(events)}
        wrong = comparable(engine.shard.series).items() ^ comparable(stored_series(self.cluster)).items()
        found = sorted({key for key, _ in wrong})
        if self.office:
            analyzed = self._analyzed(
                events if self._is_sorted else [*pumps(self._seed), *compressors(self._seed), LAST_TICK]
            )
            of_class = {alarm for alarm in analyzed if any(monitor in alarm for monitor in _OF_SERVE)}
            assert any(b"failure_risk" in alarm for alarm in of_class)
            others = analyzed if self._is_sorted else wanted | of_class
            others = {alarm for alarm in others if not _is_graded(alarm)}
            wanted = others | set(filter(_is_graded, wanted))
            found += self.office.differences(others | set(filter(_is_graded, analyzed)))
        assert wanted
        self.counts = {"events": len(events), "alarms": len(wanted)}
        return sorted(set(map(settled, wanted)) ^ set(map(settled, self.cluster.alarm_bytes()))) + found

    def _analyzed(self, events):
        path = write_events(self.cluster.processes.folder / "events.jsonl", events)
        return set(forewarn("analyze", path, "--json").out.encode().splitlines())
