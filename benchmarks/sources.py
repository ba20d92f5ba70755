"""One worker relays and judges a plant's topic of scans, against the same readings as single events."""

import itertools
import json
import tempfile
import time
from pathlib import Path

import numpy as np
from confluent_kafka.admin import NewTopic

from benchmarks.measure import show
from benchmarks.runtime import DEFAULTS, LINE
from simulators import machine_values
from tests.support.broker import Broker, Cluster
from tests.support.events import START, day
from tests.support.processes import Processes

ASSETS, FIELDS, ROUNDS = 20, 20, 10_000
SETTLED = 5000
"""Rounds. Until then a machine's models are fitted often, which costs more than taking its readings."""


def scans(spacing: int):
    """Each machine has four sets of load, ambient and three temperatures."""
    machines = [
        {
            f"{name}{part}": values.round(3).tolist()
            for part in range(FIELDS // 5)
            for name, values in machine_values(np.random.default_rng([asset, part]), ROUNDS).items()
        }
        for asset in range(ASSETS)
    ]
    for turn in range(ROUNDS):
        for asset, machine in enumerate(machines):
            yield f"A{asset}", turn * spacing, {name: values[turn] for name, values in machine.items()}


def since_1970(second: int) -> int:
    return int(START.timestamp()) + second


def single_events(asset: str, second: int, values: dict) -> list[str]:
    stamp = day(second / 86400)
    return [LINE % (asset, f"m.{name}", stamp, value) for name, value in values.items()]


def influx(asset: str, second: int, values: dict) -> list[str]:
    fields = ",".join(f"{name}={value}" for name, value in values.items())
    return [f"m,asset={asset},host=gateway {fields} {since_1970(second) * 10**9}"]


def telegraf(asset: str, second: int, values: dict) -> list[str]:
    return [
        json.dumps({"name": "m", "tags": {"asset": asset}, "fields": values, "timestamp": since_1970(second)})
    ]


def plain_json(asset: str, second: int, values: dict) -> list[str]:
    return [json.dumps({"type": "reading", "asset": asset, "time": since_1970(second)} | values)]


def sparkplug(asset: str, second: int, values: dict) -> list[str]:
    metrics = [{"name": name, "dataType": "Double", "value": value} for name, value in values.items()]
    payload = {"timestamp": 1000 * since_1970(second), "metrics": metrics}
    return [json.dumps({"topic": f"spBv1.0/plant/DDATA/edge/{asset}", "payload": payload})]


FORMATS = {"influx": influx, "telegraf": telegraf, "json": plain_json, "sparkplug": sparkplug}


def rate_of(broker: Broker, processes: Processes, form: str | None, spacing: int, gathers=True) -> np.ndarray:
    """Readings a second and a CPU second once the machines have settled, and a second until then."""
    written = FORMATS.get(form, single_events)
    cluster = Cluster(broker, processes, f"{written.__name__}{spacing}{gathers}")
    topic, admin, source = f"{cluster.prefix}.{'plant' if form else 'readings'}", cluster.admin(), ""
    if form:
        admin.create_topics([NewTopic(topic, 4)])[topic].result(30)
        source = f'[[sources]]\nname = "plant"\nformat = "{form}"\ntopic = "{topic}"'
        source += "\nscans = true" if gathers else ""
    (config := processes.folder / "rules.toml").write_text(source)
    worker, rates, pending, total = (
        cluster.worker("--config", config, env=DEFAULTS).ready(),
        [],
        scans(spacing),
        0,
    )
    # A transaction shows the worker all of its records at once, so no work is done before the clock starts.
    settings = {
        "transactional.id": topic,
        "transaction.timeout.ms": 600_000,
        "queue.buffering.max.messages": 0,
    }
    producer = cluster.producer(partitioner="murmur2", log_level=0, **settings)
    producer.init_transactions()
    for rounds in (SETTLED, ROUNDS - SETTLED):
        producer.begin_transaction()
        for asset, second, values in itertools.islice(pending, ASSETS * rounds):
            for value in written(asset, second, values):
                producer.produce(topic, value, asset)
        producer.flush()
        began = np.array([time.perf_counter(), worker.metric("process_cpu_seconds_total")])
        producer.commit_transaction()
        total += (count := ASSETS * FIELDS * rounds)
        while worker.metric("forewarn_events_total") < total:
            time.sleep(0.2)
        rates.append(count / ([time.perf_counter(), worker.metric("process_cpu_seconds_total")] - began))
    worker.kill()
    return np.array([*rates[1], rates[0][0]])


def compare(broker: Broker, processes: Processes, spacing: int, cases: list[tuple[str, bool]]) -> None:
    single = rate_of(broker, processes, None, spacing)
    show(f"Read every {spacing:,} s: single events", f"{single[0]:,.0f} readings/s")
    for form, gathers in cases:
        rates = rate_of(broker, processes, form, spacing, gathers)
        figures = "{:,.0f} readings/s, {:.1f} times that; {:.1f} by CPU time; {:.1f} while new"
        show(
            f"  Scans of {FIELDS} fields, {form}, scans = {json.dumps(gathers)}",
            figures.format(rates[0], *rates / single),
        )


def run() -> None:
    with tempfile.TemporaryDirectory() as name, Processes(Path(name), measuring=True) as processes:
        broker = Broker(Path(name))
        try:
            broker.start()
            compare(broker, processes, 10, [*((form, True) for form in FORMATS), ("influx", False)])
            compare(broker, processes, 3600, [("influx", True)])
        finally:
            broker.stop()
