"""Real Kafka brokers, started by the same script that users run."""

import fcntl
import json
import os
import shutil
import signal
import socket
import subprocess
from collections import Counter
from contextlib import closing, contextmanager, suppress
from functools import cache

import pytest
from confluent_kafka import Consumer, ElectionType, KafkaError, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from tests.support.data import ROOT
from tests.support.processes import forewarn, free_port, wait_for

SCRIPT = ROOT / "scripts" / "kafka.sh"
QUICK = {"FOREWARN_SESSION_TIMEOUT": "4s", "FOREWARN_CHECKPOINT_INTERVAL": "0.3s"}


@cache
def kafka_libraries():
    """Their class path."""
    if not (shutil.which("java") and shutil.which("mvn")):
        pytest.skip("Kafka needs Java and Maven")
    fetch = subprocess.run([SCRIPT, "--fetch"], capture_output=True, text=True)
    if fetch.returncode:
        pytest.skip(f"Kafka could not be fetched: {fetch.stderr[-500:]}")
    return fetch.stdout.strip()


class Broker:
    def __init__(self, folder, heap="1g"):
        self.folder, self._port, self._controller_port = folder, free_port(), free_port()
        self._child, self.extra_properties, self._heap = None, "", heap
        self.address, self.controller = f"127.0.0.1:{self._port}", f"127.0.0.1:{self._controller_port}"

    def start(self):
        self.launch()
        self.wait_until_up()

    def launch(self):
        kafka_libraries()
        extra = self.folder / "extra.properties"
        extra.write_text(
            self.extra_properties.replace("{plain}", self.address).replace("{controller}", self.controller)
        )
        env = os.environ | {"CONTROLLER_PORT": str(self._controller_port), "EXTRA_PROPERTIES": str(extra)}
        env |= {"EXTRA_CLASSPATH": str(self.folder), "HEAP": self._heap}
        with (self.folder / "broker.log").open("ab") as log:
            self._child = subprocess.Popen(
                [SCRIPT, str(self._port), self.folder], stdout=log, stderr=log, env=env
            )

    def wait_until_up(self):
        wait_for(self._listening, "the broker")
        Producer({"bootstrap.servers": self.address, "log_level": 0}).list_topics(timeout=60)

    @property
    def pid(self):
        return self._child.pid

    def _listening(self):
        assert self._child.poll() is None, (self.folder / "broker.log").read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self._port)) == 0

    def stop(self):
        if self._child:
            self._child.kill()
            self._child.wait()

    def terminate(self):
        """It hands over its partitions first."""
        self._child.terminate()
        self._child.wait(120)


_REPLICATED = """
default.replication.factor=3
min.insync.replicas=2
offsets.topic.replication.factor=3
auto.leader.rebalance.enable=false
broker.heartbeat.interval.ms=500
broker.session.timeout.ms=4000
log.cleaner.dedupe.buffer.size=8000000
"""
"""A silent node is given up on after 4 s and not 9, and leaders go back only when a test asks."""


class Brokers:
    """Three nodes, by their ids. Each is a broker and a controller, so any one may be lost."""

    def __init__(self, folder):
        self.folder = folder
        self.nodes = {number: Broker(folder / str(number), heap="320m") for number in (1, 2, 3)}
        self.address = ",".join(node.address for node in self.nodes.values())
        voters = ",".join(f"{number}@{node.controller}" for number, node in self.nodes.items())
        for number, node in self.nodes.items():
            node.folder.mkdir()
            node.extra_properties = f"node.id={number}\ncontroller.quorum.voters={voters}{_REPLICATED}"

    def start(self):
        for node in self.nodes.values():
            node.launch()
        for node in self.nodes.values():
            node.wait_until_up()
        wait_for(lambda: all(len(self._metadata(n).brokers) == 3 for n in self.nodes), "three brokers")

    def stop(self):
        for node in self.nodes.values():
            node.stop()

    def _admin(self, number):
        return AdminClient({"bootstrap.servers": self.nodes[number].address, "log_level": 0})

    def _metadata(self, number):
        return self._admin(number).list_topics(timeout=60)

    def _partitions(self, number):
        topics = self._metadata(number).topics
        return {(name, n): each for name, topic in topics.items() for n, each in topic.partitions.items()}

    def leaders(self, asking=1):
        """Of each topic and partition, or -1 for none."""
        return {key: partition.leader for key, partition in self._partitions(asking).items()}

    def busiest(self):
        return Counter(self.leaders().values()).most_common(1)[0][0]

    def coordinator(self):
        """Of every group, since their offsets are in one partition."""
        return self.leaders()["__consumer_offsets", 0]

    def wait_until_replaced(self, number):
        other = number % 3 + 1
        wait_for(lambda: not {number, -1} & set(self.leaders(other).values()), f"{number}'s successors")

    def wait_until_in_sync(self):
        """Each is asked, since one that has just woken still thinks that it is."""
        wait_for(
            lambda: all(len(each.isrs) == 3 for n in self.nodes for each in self._partitions(n).values()),
            "three copies of every partition",
        )

    def elect_preferred(self):
        admin = self._admin(1)
        preferred = {key: partition.replicas[0] for key, partition in self._partitions(1).items()}
        admin.elect_leaders(ElectionType.PREFERRED, [TopicPartition(*key) for key in preferred]).result(60)
        wait_for(lambda: self.leaders() == preferred, "the preferred leaders")


@contextmanager
def killable_cluster(kind, processes, prefix="rig"):
    """On a `Broker` or `Brokers` of its own."""
    (folder := processes.folder / "kafka").mkdir()
    broker = kind(folder)
    try:
        broker.start()
        yield Cluster(broker, processes, prefix)
    finally:
        broker.stop()


class SharedBroker:
    """One for all the test processes. The first that needs it starts it, and the end of the session stops it."""

    def __init__(self, folder):
        with (folder / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (folder / "address").exists():
                broker = Broker(folder)
                try:
                    broker.start()
                except BaseException:
                    broker.stop()
                    raise
                (folder / "pid").write_text(str(broker.pid))
                (folder / "address").write_text(broker.address)
        self.folder, self.address = folder, (folder / "address").read_text()

    @staticmethod
    def stop(folder):
        with suppress(FileNotFoundError, ProcessLookupError):
            os.kill(int((folder / "pid").read_text()), signal.SIGKILL)


class Cluster:
    """One prefix's topics and workers. It reads and writes with librdkafka, a client that Forewarn does not use."""

    def __init__(self, broker, processes, prefix, partitions=4, create=True):
        self.broker, self.processes, self.prefix, self.partitions = broker, processes, prefix, partitions
        self.flags = ["--broker", broker.address, "--prefix", prefix]
        if create:
            created = forewarn("topics", "create", *self.flags, "--partitions", partitions)
            assert created.code == 0, created.err

    def worker(self, *arguments, env=None, **options):
        return self.processes.start("worker", *self.flags, *arguments, env=QUICK | (env or {}), **options)

    def send(self, *arguments):
        sent = forewarn("send", *arguments, *self.flags)
        assert sent.code == 0, sent.err

    def admin(self):
        return AdminClient({"bootstrap.servers": self.broker.address, "log_level": 0})

    def delete_group(self):
        """As when its offsets expire."""
        admin, group = self.admin(), f"{self.prefix}.workers"

        def deleted():
            return admin.delete_consumer_groups([group])[group].exception(30) is None

        wait_for(deleted, "the group to empty")

    def producer(self, **settings):
        return Producer({"bootstrap.servers": self.broker.address, **settings})

    def produce(self, topic, records, **settings):
        """`records` are (key, value) pairs; a dictionary is sent as JSON."""
        producer = self.producer(**{"enable.idempotence": True, **settings})
        for key, value in records:
            producer.produce(
                f"{self.prefix}.{topic}", json.dumps(value) if isinstance(value, dict) else value, key
            )
        assert producer.flush(60) == 0

    def consumer(self, **settings):
        base = {"group.id": f"{self.prefix}.workers", "enable.auto.commit": False, "fetch.wait.max.ms": 20}
        return closing(
            Consumer({"bootstrap.servers": self.broker.address, "log_level": 0, **base, **settings})
        )

    def read(self, topic):
        with self.consumer(**{"enable.partition.eof": True}) as consumer:
            consumer.assign([TopicPartition(f"{self.prefix}.{topic}", n, -2) for n in range(self.partitions)])
            messages, finished = [], set()
            while len(finished) < self.partitions:
                message = consumer.poll(60)
                assert message is not None, f"timed out reading {topic}"
                if not message.error():
                    messages.append(message)
                elif message.error().code() == KafkaError._PARTITION_EOF:
                    finished.add(message.partition())
        return messages

    def alarm_bytes(self):
        """The distinct values on the alerts topic, which may hold a repeat after a crash."""
        return {message.value() for message in self.read("alerts")}

    def source_topic(self, partitions=1):
        """The plant's own topic, which `produce` knows as "plant"."""
        topic, admin = f"{self.prefix}.plant", self.admin()
        admin.create_topics([NewTopic(topic, partitions)])[topic].result(30)
        return topic

    def settle(self, timeout=120):
        """Wait until the workers have committed everything on the input topics, forwards included."""
        names = [f"{self.prefix}.{name}" for name in ("failures", "readings", "warranty", "fleet")]
        sources = [TopicPartition(name, number) for name in names for number in range(self.partitions)]
        self.wait_until_committed(sources, "workers", timeout)

    def wait_until_committed(self, sources, group, timeout=120):
        with self.consumer(**{"group.id": f"{self.prefix}.{group}"}) as consumer:

            def settled():
                with suppress(KafkaException):  # A new topic may have no leader yet, or group no coordinator.
                    committed = consumer.committed(sources, timeout=30)
                    ends = [consumer.get_watermark_offsets(source, timeout=30)[1] for source in committed]
                    return all(
                        max(source.offset, 0) >= end for source, end in zip(committed, ends, strict=True)
                    )
                return False

            wait_for(settled, f"{group} to commit everything", timeout)
