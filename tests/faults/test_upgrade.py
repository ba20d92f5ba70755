"""From release 0.1.0 to this one by a plain restart, while events keep coming, with kills during the conversion."""

import base64
import json
import os
import subprocess
import sys
import threading
import uuid

import pytest
from confluent_kafka import TopicPartition

from service.config.model import Config
from service.engine.progress import Arrival
from service.events.base import Stream
from service.events.parse import parse_json
from service.worker.partition import Partition
from tests.faults.plant import plant
from tests.faults.rig import RIGGED, comparable, produce, stored_series
from tests.support.broker import QUICK, Cluster
from tests.support.first_release import first_release
from tests.support.processes import COMMAND, wait_for

pytestmark = [pytest.mark.long, pytest.mark.xdist_group("upgrade")]
STRIKES = ["after:restore", "before:write_state", "before:commit_offsets", "before:tidy"]
# Run by the first release: what its engine makes of each partition's log, with no Kafka and no fault.
UNDISTURBED = """
import base64, json, sys
from service.config.model import Config
from service.engine.series import dump_series
from service.engine.shard import Arrival, Shard
from service.events.base import Stream
from service.events.parse import parse_json

for log in json.load(sys.stdin):
    shard = Shard(Config())
    alarms = shard.process([Arrival(Stream(name), parse_json(value.encode()), at) for name, at, value in log]).alarms
    state = {key.encode().decode(): base64.b64encode(dump_series(key, s)).decode() for key, s in shard.series.items()}
    print(json.dumps([[alarm.to_json().decode() for alarm in alarms], state]))
"""


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    env = first_release(tmp_path_factory.mktemp("first"))
    subprocess.run([*COMMAND, "compile"], env=os.environ | env, check=True)
    return env


def undisturbed(cluster, old, stopped_at):
    """The alarms and the state from the old engine up to those offsets, and from this one after them."""
    before, after = ([[] for _ in range(cluster.partitions)] for _ in range(2))
    for stream in Stream:
        for record in cluster.read(stream):
            side = before if record.offset() < stopped_at[record.topic(), record.partition()] else after
            side[record.partition()].append((stream, record.offset(), record.value().decode()))
    assert min(sum(map(len, side)) for side in (before, after)) > 5000
    lines = subprocess.check_output(
        [sys.executable, "-c", UNDISTURBED], input=json.dumps(before), env=os.environ | old, text=True
    ).splitlines()
    alarms, series = set(), {}
    for (raised, state), log in zip(map(json.loads, lines), after, strict=True):
        partition = Partition(0, Config())
        partition.restore({key.encode() + b"\x1eold": base64.b64decode(data) for key, data in state.items()})
        result = partition.shard.process(
            [Arrival(name, parse_json(value.encode()), at) for name, at, value in log]
        )
        alarms |= {*map(str.encode, raised), *(alarm.to_json() for alarm in result.alarms)}
        series |= partition.shard.series
    return alarms, series


@pytest.mark.parametrize("seed", range(3))
def test_an_upgrade_under_load_loses_nothing(broker, processes, old, seed, record_property):
    cluster = Cluster(broker, processes, f"u{uuid.uuid4().hex[:8]}", create=False)
    create = [*COMMAND, "topics", "create", *cluster.flags, "--partitions", str(cluster.partitions)]
    subprocess.run(create, env=os.environ | old, check=True)
    (quiet := processes.folder / "quiet.toml").write_text(
        '[[sensors]]\nreport_silence = false\n[[assets]]\npeers_by = ""'
    )
    workers = [cluster.worker(env=old).ready() for _ in range(2)]
    serve = processes.serve(*cluster.flags, env=old | QUICK)
    events, is_upgraded = plant(seed, is_steered=False), threading.Event()
    half = len(events) // 2
    produce(cluster, events[:half])

    def keep_sending():
        at = half
        while at < len(events) and not is_upgraded.wait(0.1):
            produce(cluster, events[at : (at := at + 15)])
        produce(cluster, events[at:])

    (sender := threading.Thread(target=keep_sending)).start()
    try:
        inputs = [
            TopicPartition(f"{cluster.prefix}.{s}", n) for s in Stream for n in range(cluster.partitions)
        ]
        wait_for(lambda: sum(w.metric("forewarn_events_total") for w in workers) > half, "the old workers")
        wait_for(lambda: serve.get("/v1/alarms").json()["alarms"], "the old serve")
        for worker in workers:
            worker.child.terminate()
        assert [*(worker.child.wait(60) for worker in workers), serve.terminate()] == [0, 0, 0]
        with cluster.consumer() as consumer:
            stopped_at = {(at.topic, at.partition): at.offset for at in consumer.committed(inputs, 30)}
        serve = processes.serve("--config", quiet, *cluster.flags, env=QUICK)
        for strike in STRIKES[seed:] + STRIKES[:seed]:
            struck = cluster.worker(command=RIGGED, env={"STRIKE": f"kill:{strike}"})
            wait_for(lambda struck=struck: "STRIKE" in struck.output, strike)
        workers = [cluster.worker(), cluster.worker()]
        assert sender.is_alive()
    finally:
        is_upgraded.set()
        sender.join()
    cluster.settle()
    assert [worker.terminate() for worker in workers] == [0, 0]
    wanted, series = undisturbed(cluster, old, stopped_at)
    assert cluster.alarm_bytes() == wanted
    assert comparable(stored_series(cluster)) == comparable(series)
    ids = sorted(json.loads(alarm)["id"] for alarm in wanted)
    wait_for(
        lambda: sorted(each["id"] for each in serve.get("/v1/alarms", limit=10_000).json()["alarms"]) == ids,
        "serve to hold each alarm once",
    )
    record_property("faults", {"upgrade": 1, "kill during an upgrade": len(STRIKES)})
    record_property("compared", {"events": len(events), "alarms": len(wanted)})
