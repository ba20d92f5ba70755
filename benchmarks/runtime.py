"""One worker on the real broker against stock Faust and Quix Streams, all running our own step."""

import json
import re
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import httpx
import numpy as np
from confluent_kafka import TopicPartition

from benchmarks.measure import show
from simulators import machine_values, simulate_plant
from tests.support.broker import Broker, Cluster
from tests.support.data import ROOT
from tests.support.events import day
from tests.support.processes import Processes, wait_for

DEFAULTS = {"FOREWARN_SESSION_TIMEOUT": "20s", "FOREWARN_CHECKPOINT_INTERVAL": "2s"}
LINE = '{"type":"reading","asset":"%s","sensor":"%s","time":"%s","value":%.3f}'
HOURS, KINDS = 4000, 200


def rounds(sensors: int, count: int, first: int = 0):
    """A reading from each sensor in turn, an hour apart. A machine has load, ambient and three that follow them."""
    machines = [machine_values(np.random.default_rng(seed), HOURS) for seed in range(KINDS)]
    for hour in range(first, first + count):
        stamp = day(hour / 24)
        scans = [[(name, float(values[hour])) for name, values in machine.items()] for machine in machines]
        yield [
            (f"A{n}", LINE % (f"A{n}", name, stamp, value))
            for n in range(sensors // 5)
            for name, value in scans[n % KINDS]
        ]


def producer_for(cluster: Cluster):
    return cluster.producer(
        partitioner="murmur2",
        **{"enable.idempotence": True, "queue.buffering.max.messages": 0, "log_level": 0},
    )


def queue(cluster: Cluster, producer, records: list[tuple[str, str]]) -> None:
    topic = f"{cluster.prefix}.readings"
    for key, value in records:
        producer.produce(topic, value, key)
    producer.poll(0)


def filled(broker: Broker, processes: Processes, sensors: int, count: int) -> Cluster:
    cluster = Cluster(broker, processes, f"bench{sensors}")
    producer = producer_for(cluster)
    for records in rounds(sensors, count):
        queue(cluster, producer, records)
    producer.flush()
    return cluster


def peer(name: str, cluster: Cluster, skip: int, count: int) -> float:
    command = [
        sys.executable,
        "-m",
        f"benchmarks.peers.{name}",
        cluster.broker.address,
        cluster.prefix,
        str(skip),
        str(count),
    ]
    environment = {"PYTHONPATH": str(ROOT)}
    ran = subprocess.run(
        command, capture_output=True, text=True, cwd=cluster.processes.folder, env=environment, timeout=900
    )
    found = re.search(r"RESULT (\S+)", ran.stdout)
    assert found, ran.stderr[-3000:]
    return float(found[1])


def ours(cluster: Cluster, total: int):
    """The worker, its rate from the first event to the last, and samples of (events, seconds, MB, CPU seconds)."""
    worker = cluster.worker("--config", cluster.processes.folder / "rules.toml", env=DEFAULTS).ready()
    samples = []
    while not samples or samples[-1][0] < total:
        text = worker.get("/metrics").text
        events = sum(map(float, re.findall(r"^forewarn_events_total\S+ (\S+)", text, re.MULTILINE)))
        memory, cpu = (
            float(re.search(rf"^process_{name} (\S+)", text, re.MULTILINE)[1])
            for name in ("resident_memory_bytes", "cpu_seconds_total")
        )
        samples.append((events, time.perf_counter(), memory / 2**20, cpu))
        time.sleep(0.25)
    return worker, (samples[-1][0] - samples[0][0]) / (samples[-1][1] - samples[0][1]), np.array(samples)


def latency(cluster: Cluster, rate: float) -> None:
    """Probes pass their limit amid readings at `rate`, while another thread's events force refits."""
    slow = simulate_plant(products=60, fleets=30).events
    for topic, kind in (("warranty", "product"), ("fleet", "fleet")):
        records = [(event[kind], event) for event in slow if kind in event]
        threading.Timer(2, cluster.produce, [topic, records], {"partitioner": "murmur2"}).start()
    producer = producer_for(cluster)
    sent, delays, batches = {}, [], list(rounds(1000, int(rate * 15 / 1000), first=2000))
    with cluster.consumer() as consumer:
        consumer.assign([TopicPartition(f"{cluster.prefix}.alerts", number, -2) for number in range(4)])

        def listen(until: float) -> None:
            while (left := until - time.perf_counter()) > 0:
                if (message := consumer.poll(left)) and (name := message.key().decode()) in sent:
                    delays.append(time.perf_counter() - sent.pop(name))

        began = time.perf_counter()
        for index, records in enumerate(batches):
            sent[f"probe{index}"] = time.perf_counter()
            queue(
                cluster,
                producer,
                records
                + [(f"probe{index}", LINE % (f"probe{index}", "temp", day(n), 199)) for n in range(3)],
            )
            listen(began + (index + 1) * 1000 / rate)
        wait_for(lambda: listen(time.perf_counter() + 0.1) or not sent, "the last alarms")
    show(
        "Event to alarm at half load, during refits: median, p99",
        "{:.2f} s, {:.2f} s".format(*np.quantile(delays, [0.5, 0.99])),
    )


def over_http(processes: Processes, worker_rate: float) -> None:
    serve = processes.serve("--config", processes.folder / "rules.toml")
    bodies = ["\n".join(line for _, line in records).encode() for records in rounds(1000, 300)]
    with httpx.Client(timeout=60) as client:
        began = time.perf_counter()
        for body in bodies:
            assert json.loads(client.post(f"{serve.url}/v1/events", content=body).content)["accepted"] == 1000
    rate = 300_000 / (time.perf_counter() - began)
    show(
        "serve on SQLite, batches of 1,000 over HTTP",
        f"{rate:,.0f} events/s; {rate / worker_rate:.2f} of a worker",
    )
    serve.kill()


def few_sensors(broker: Broker, processes: Processes) -> float:
    cluster = filled(broker, processes, 1000, 1200)
    worker, rate, samples = ours(cluster, 1_200_000)
    show("1,000 sensors: Forewarn", f"{rate:,.0f} events/s")
    shares = [
        worker.metric("forewarn_busy_seconds_total", stage=s) / np.ptp(samples[:, 1])
        for s in ("parsing", "monitors")
    ]
    show(
        "  Share of time: parsing, monitors, runtime",
        f"{shares[0]:.0%}, {shares[1]:.0%}, {1 - sum(shares):.0%}",
    )
    latency(cluster, rate / 2)
    worker.kill()
    for name, count in (("stock_faust", 30_000), ("quix", 300_000)):
        theirs = peer(name, cluster, 1000, count)
        show(f"  {name}", f"{theirs:,.0f} events/s; ours is {rate / theirs:.1f} times that")
    return rate


def many_sensors(broker: Broker, processes: Processes, few_rate: float) -> None:
    worker, _, small = ours(filled(broker, processes, 10_000, 40), 400_000)
    worker.kill()
    cluster = filled(broker, processes, 100_000, 40)
    worker, rate, samples = ours(cluster, 4_000_000)
    show(
        "100,000 sensors, a reading each in turn: Forewarn",
        f"{rate:,.0f} events/s; {rate / few_rate:.2f} of the 1,000-sensor rate",
    )
    halves = [part[:, 2].max() for part in np.array_split(samples, 2)]
    show(
        "  Peak MB: at 10,000; at 100,000, first and second half",
        f"{small[:, 2].max():,.0f}; {halves[0]:,.0f}, {halves[1]:,.0f}",
    )
    assert worker.terminate() == 0
    worker = cluster.worker(env=DEFAULTS).ready()
    restore = float(re.search(r"taken over in (\S+) s", worker.output)[1])
    worker.kill()
    theirs = peer("stock_faust", cluster, 0, 0)
    show(
        "  Restoring them from the same topic",
        f"{restore:.1f} s; {theirs / restore:.1f} times faster than Faust's recovery",
    )
    theirs = peer("quix", cluster, 1000, 600_000)
    show("  quix", f"{theirs:,.0f} events/s; ours is {rate / theirs:.1f} times that")


def run() -> None:
    with tempfile.TemporaryDirectory() as name, Processes(Path(name), measuring=True) as processes:
        (Path(name) / "rules.toml").write_text('[[sensors]]\nsensor = "*temp"\nupper_limit = 120')
        broker = Broker(Path(name))
        try:
            broker.start()
            rate = few_sensors(broker, processes)
            over_http(processes, rate)
            many_sensors(broker, processes, rate)
        finally:
            broker.stop()
