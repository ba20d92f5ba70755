"""A real Kafka broker, started by the same script that users run."""

import fcntl
import json
import os
import shutil
import signal
import socket
import subprocess
from contextlib import closing, suppress
from functools import cache

import pytest
from confluent_kafka import Consumer, KafkaError, KafkaException, Producer, TopicPartition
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
    def __init__(self, folder):
        self.folder, self._port, self._controller_port = folder, free_port(), free_port()
        self._child, self.extra_properties = None, ""
        self.address = f"127.0.0.1:{self._port}"

    def start(self):
        kafka_libraries()
        extra = self.folder / "extra.properties"
        extra.write_text(
            self.extra_properties.replace("{plain}", self.address).replace(
                "{controller}", f"127.0.0.1:{self._controller_port}"
            )
        )
        env = os.environ | {"CONTROLLER_PORT": str(self._controller_port), "EXTRA_PROPERTIES": str(extra)}
        env["EXTRA_CLASSPATH"] = str(self.folder)
        with (self.folder / "broker.log").open("ab") as log:
            self._child = subprocess.Popen(
                [SCRIPT, str(self._port), self.folder], stdout=log, stderr=log, env=env
            )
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
