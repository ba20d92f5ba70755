"""Other systems' formats, over HTTP and from the plant's own topics; and dead letters."""

import gzip
import json

import pytest
from confluent_kafka.admin import NewTopic

from service.config.sources import Source
from service.sources.decode import decode
from tests.files.targets import SEEDS, TARGETS
from tests.support.events import BURST, START, STEADY, alarms_of, dated_failures, readings
from tests.support.processes import forewarn, wait_for


@pytest.mark.parametrize(
    ("form", "expected"),
    [
        ("telegraf", [("h", "m.t", 1.5)]),
        ("influx", [("h,1", "my m.t", 1.5), ("h,1", "my m.n", 3), ("h,1", "my m.on", 1)]),
        ("sparkplug", [("pump", "t", 1.5)]),
    ],
)
def test_each_metric_format(form, expected):
    events = TARGETS[form](SEEDS[form][0])
    assert [(event.asset, event.sensor, event.value) for event in events] == expected
    assert {event.time.isoformat() for event in events} == {"2024-02-01T08:00:00+00:00"}


def test_over_http_with_gzip_cloud_events_and_bad_quality(processes):
    serve = processes.serve()
    bad = [
        SEEDS["telegraf"][0].replace(b"Good", b"BadSensorFailure"),
        SEEDS["sparkplug"][0].replace(b"192", b"0"),
    ]
    for form, body in (
        ("telegraf", bad[0]),
        ("sparkplug", gzip.compress(bad[1])),
        ("cloudevents", SEEDS["cloudevents"][0]),
    ):
        assert serve.post(f"/v1/sources/{form}", content=body).json()["accepted"] == 1
    binary = {
        "ce-specversion": "1.0",
        "ce-id": "1",
        "ce-type": "com.x.failure",
        "ce-time": "2024-01-01T00:00:00Z",
    }
    serve.post("/v1/sources/cloudevents", json={"asset": "A"}, headers=binary)
    assert [
        serve.metric("forewarn_events_total", outcome=name) for name in ("bad_quality", "applied", "repeated")
    ] == [2, 1, 1]
    assert serve.post("/v1/sources/influx", content=b"nonsense").status_code == 422


def test_a_plants_own_topic_is_relayed_and_a_second_reading_counts_nothing_twice(cluster, tmp_path):
    admin, topic = cluster.admin(), f"{cluster.prefix}.plant"
    admin.create_topics([NewTopic(topic, 3)])[topic].result(30)
    values = [step % 3 + 5 * max(step - 24, 0) for step in range(36)]
    lines = [f"m,site=s,unit=u a={v},b=1 {(1704067200 + 86400 * n) * 10**9}" for n, v in enumerate(values)]
    cluster.produce("plant", [("k", "\n".join(lines[:20])), ("k", "garbage"), ("k", "\n".join(lines[20:]))])
    wanted = {alarm.to_json() for alarm in alarms_of(readings(values, 86400, "s/u", "m.a"))}
    for name, outcome in (("first", "applied"), ("again", "replayed")):
        (tmp_path / "c").write_text(
            f'[[sources]]\nname = "{name}"\nformat = "influx"\ntopic = "{topic}"\nasset = "{{site}}/{{unit}}"'
        )
        worker = cluster.worker("--config", tmp_path / "c").ready()
        wait_for(
            lambda worker=worker, outcome=outcome: (
                worker.metric("forewarn_events_total", outcome=outcome) >= 72
            ),
            "the readings",
        )
        cluster.settle()
        assert worker.terminate() == 0
        assert cluster.alarm_bytes() == wanted != set()
    assert {letter.value() for letter in cluster.read("dead-letters")} == {b"garbage"}


def test_a_sources_dead_letter_is_read_again_with_its_key(cluster, tmp_path):
    admin, topic, config = cluster.admin(), f"{cluster.prefix}.plant", tmp_path / "c"
    admin.create_topics([NewTopic(topic, 1)])[topic].result(30)
    cluster.produce("plant", [("spBv1.0/g/DDATA/n/P-1", SEEDS["sparkplug"][0])])
    source = f'[[sources]]\nname = "s"\nformat = "sparkplug"\ntopic = "{topic}"\n'
    config.write_text(source + 'asset = "{typo}"')
    cluster.worker("--config", config).ready()
    wait_for(lambda: cluster.read("dead-letters"), "the dead letter")
    config.write_text(source)
    assert forewarn("dead-letters", "resend", *cluster.flags, "--config", config).code == 0
    assert [json.loads(record.value())["asset"] for record in cluster.read("readings")] == ["P-1"]


def test_measurements_hosts_and_faulty_values_stay_apart():
    lines = b"temperature,asset=I value=61\npressure,asset=I value=3.4e38\ndisk,host=h,device=sda used=1\npump flow=2"
    assert [(event.asset, event.sensor, event.value) for event in TARGETS["influx"](lines)] == [
        ("I", "temperature", 61),
        ("I", "pressure", None),
        ("h/sda", "disk.used", 1),
        ("pump", "flow", 2),
    ]


def test_only_sparkplugs_measurements_are_read():
    metrics = [
        {"name": "old", "value": 1, "is_historical": True},
        {"name": "clock", "value": 1706774400000, "dataType": "DateTime"},
        {"name": "motor", "value": {"metrics": []}},
    ]
    messages = [{"topic": f"spBv1.0/g/{kind}/n/d", "metrics": metrics} for kind in ("DCMD", "DDATA")]
    events = TARGETS["sparkplug"](json.dumps([*messages, {"topic": "spBv1.0/g/DDEATH/n/d"}]).encode())
    assert [(event.asset, event.sensor, event.backfill) for event in events] == [("d", "old", True)]


def test_cloud_events_are_told_apart_by_source_and_place():
    def events(source, body):
        headers = {"ce-id": "1", "ce-source": source, "ce-type": "x.failure", "ce-subject": "Pump%20%C3%A9"}
        return decode(
            Source(name="c", format="cloudevents"), body, "", headers | {"ce-time": "2024-01-01"}, START
        )

    found = events("/a", b"") + events("/b", b"[{}, {}]")
    assert [(event.asset, event.id) for event in found] == [
        ("Pump é", mark) for mark in ("/a#1", "/b#1", "/b#1#1")
    ]


@pytest.mark.parametrize("where", ["embedded", "kafka"])
def test_dead_letters_are_listed_by_reason_and_resent_once_the_cause_is_mended(
    where, processes, request, tmp_path
):
    events, wrong = dated_failures(STEADY + BURST), tmp_path / "wrong.toml"
    wrong.write_text("[[assets]]\nmtbf = 30")
    cluster = request.getfixturevalue("cluster") if where == "kafka" else None

    def start(*flags):
        process = cluster.worker(*flags).ready() if cluster else processes.serve(*flags)
        return process, cluster.flags if cluster else ["--url", process.url]

    process, flags = start("--config", wrong)
    if cluster:
        cluster.produce("failures", [("A", value) for value in [*events, "{"]], partitioner="murmur2")
        cluster.settle()
    else:
        process.post("/v1/events?partial=true", content="\n".join([*map(json.dumps, events), "{"]))
    assert process.metric("forewarn_events_total", outcome="malformed") == 1
    listed = forewarn("dead-letters", "list", *flags, "--out", tmp_path / "out").out.splitlines()
    assert [line.split()[:3] for line in listed[2:] if line.split()[1:2] == ["refused"]] == [
        ["15", "refused", "mtbf"]
    ]
    assert len((tmp_path / "out").read_text().splitlines()) == 16
    process.terminate()
    process, flags = start()
    assert forewarn("dead-letters", "resend", *flags).out == "Sent 15 again; 1 are still unusable.\n"
    wait_for(lambda: process.metric("forewarn_alarms_total") == 2, "the alarms")
    assert "refused" not in forewarn("dead-letters", "list", *flags).out


def test_a_source_read_from_its_end_misses_nothing_later_and_notices_a_new_topic(cluster, tmp_path):
    admin, topic, config = cluster.admin(), f"{cluster.prefix}.plant", tmp_path / "c"
    config.write_text(f'[[sources]]\nname = "s"\nformat = "influx"\ntopic = "{topic}"\nstart = "latest"')

    def send(*names):
        cluster.produce("plant", [(None, f"{name} value=1") for name in names])

    admin.create_topics([NewTopic(topic, 1)])[topic].result(30)
    send("before")
    cluster.worker("--config", config).ready().kill()
    send("while-down", "while-down")
    worker = cluster.worker("--config", config)
    wait_for(lambda: cluster.read("readings"), "the reading")
    assert {record.key() for record in cluster.read("readings")} == {b"while-down"}
    admin.delete_topics([topic])[topic].result(30)
    wait_for(lambda: admin.create_topics([NewTopic(topic, 1)])[topic].exception(30) is None, "the new topic")
    send("anew")
    assert (worker.child.wait(120), "was recreated" in worker.output) == (1, True)
