"""Feeds a messy plant to real workers in parts, with a fault during each, and compares the end with the engine's."""

import random
import signal
import sys
from dataclasses import replace

from service.config.model import Config
from service.engine.series import dump_series
from service.events.parse import parse_fields
from service.kafka.layout import Topics
from service.kafka.records import event_records
from service.worker.partition import Partition
from tests.support.data import ROOT
from tests.support.events import Engine
from tests.support.messy import messy_plant
from tests.support.processes import wait_for

RIGGED = [sys.executable, ROOT / "tests" / "faults" / "rigged_worker.py"]


def comparable(series):
    return {key: dump_series(key, replace(state, offset=-1, origins={})) for key, state in series.items()}


class Rig:
    def __init__(self, cluster, seed, parts, sabotage=""):
        self.cluster, self.chance, self.workers, self._sabotage = cluster, random.Random(seed), [], sabotage
        self._events, self._sent = self._interleaved(messy_plant(seed, scale=2)), 0
        self._part = len(self._events) // parts + 1

    def _interleaved(self, events):
        """The kinds' histories cover different years; spread each over the whole run, keeping its order."""
        by_stream = {}
        for event in events:
            by_stream.setdefault(parse_fields(event).streams[0], []).append(event)
        placed = [
            (index / len(group), event) for group in by_stream.values() for index, event in enumerate(group)
        ]
        return [event for _, event in sorted(placed, key=lambda pair: pair[0])]

    def feed(self):
        producer, topics = self.cluster.producer(**{"enable.idempotence": True}), Topics(self.cluster.prefix)
        part = self._events[self._sent : self._sent + self._part]
        assert part, "the scenarios need more parts"
        for event in map(parse_fields, part):
            for record in event_records(event, event.streams, topics, self.cluster.partitions):
                producer.produce(
                    record.topic, record.value, record.key, record.partition, headers=list(record.headers)
                )
        assert producer.flush(90) == 0
        self._sent += len(part)

    def start(self, strike=""):
        self.workers.append(
            self.cluster.worker(command=RIGGED, env={"STRIKE": strike, "SABOTAGE": self._sabotage})
        )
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
        """Finish, and return what was lost or invented: alarms, and series whose final state is wrong."""
        if not any(worker.child.poll() is None for worker in self.workers):
            self.start().ready()
        self.cluster.settle()
        self.stop_all()
        engine = Engine()
        wanted = {alarm.to_json() for alarm in engine.feed(self._events[: self._sent])}
        live = {message.key(): message.value() for message in self.cluster.read("state")}
        stored = Partition(0, Config())
        stored.restore({key: value for key, value in live.items() if value and key != b"topics"})
        assert wanted
        wrong = comparable(engine.shard.series).items() ^ comparable(stored.shard.series).items()
        return sorted(wanted ^ self.cluster.alarm_bytes()) + sorted({key for key, _ in wrong})
