"""What producers and operators do to a running system."""

import json

from confluent_kafka import OFFSET_END, TopicPartition
from confluent_kafka.admin import NewPartitions

from service.kafka.layout import Topics, partition_of
from tests.faults.rig import RIGGED
from tests.support.broker import QUICK
from tests.support.events import BURST, STEADY, alarms_of, failures, with_ids
from tests.support.processes import forewarn, wait_for


def keyed(events):
    return [(event["asset"], event) for event in events]


def test_every_codec_no_key_retries_and_an_aborted_transaction(cluster):
    events = []
    for codec in ("none", "gzip", "snappy", "lz4", "zstd"):
        events += (part := with_ids(failures(STEADY + BURST, codec)))
        cluster.produce("failures", keyed(part + part[8:]), **{"compression.type": codec, "linger.ms": 50})
    producer, topic = cluster.producer(**{"transactional.id": cluster.prefix}), f"{cluster.prefix}.failures"
    producer.init_transactions(60)
    for name, finish in (("aborted", producer.abort_transaction), ("unkeyed", producer.commit_transaction)):
        producer.begin_transaction()
        for event in failures(STEADY + BURST, name):
            producer.produce(topic, json.dumps(event), partition=1)
        producer.flush(30)
        finish(30)
    worker = cluster.worker()
    cluster.settle()
    assert cluster.alarm_bytes() == {
        a.to_json() for a in alarms_of(events + failures(STEADY + BURST, "unkeyed"))
    }
    assert worker.metric("forewarn_lost_events_total") == 0


def test_changed_settings_keep_state_repeat_nothing_and_leave_no_orphan(cluster, tmp_path):
    (tmp_path / "loose.toml").write_text(
        '[[assets]]\nasset = "orphan"\nwarning_every = 1e9\ncritical_every = 1e9'
    )
    cluster.produce("failures", keyed(failures(STEADY + BURST, "kept")), partitioner="murmur2")
    first = cluster.worker()
    cluster.settle()
    assert first.terminate() == 0
    cluster.produce("failures", keyed(failures(STEADY + BURST, "orphan")), partitioner="murmur2")
    cluster.worker(command=RIGGED, env={"STRIKE": "kill:before:write_state"}).child.wait(120)
    cluster.produce("failures", keyed(failures([1030, 1500, 1900], "kept")), partitioner="murmur2")
    cluster.worker("--config", tmp_path / "loose.toml")
    cluster.settle()
    alarms = [json.loads(message.value()) for message in cluster.read("alerts")]
    for subject in ("kept", "orphan"):
        mine = [alarm for alarm in alarms if alarm["subject"] == subject]
        assert [alarm["status"] for alarm in mine] == ["opened", "escalated", "resolved"]
        assert len({alarm["episode"] for alarm in mine}) == 1


def test_retention_retirement_and_a_recreated_topic(cluster):
    admin, topic = cluster.admin(), f"{cluster.prefix}.failures"
    cluster.produce(
        "failures", keyed([*failures(STEADY), {"type": "retire", "asset": "A"}]), partitioner="murmur2"
    )
    worker = cluster.worker()
    cluster.settle()
    assert worker.terminate() == 0
    live = {message.key(): message.value() for message in cluster.read("state")}
    assert [len(value) < 20 for key, value in live.items() if b"\x1fA\x1f" in key] == [True]

    cluster.produce("failures", keyed(failures(BURST)), partitioner="murmur2")
    for deletion in admin.delete_records([TopicPartition(topic, n, OFFSET_END) for n in range(4)]).values():
        deletion.result(30)
    worker = cluster.worker().ready()
    assert "Retention deleted 5 unread events" in worker.output
    assert worker.metric("forewarn_lost_events_total") >= 5

    admin.delete_topics([topic])[topic].result(30)
    wait_for(lambda: "created" in forewarn("topics", "create", *cluster.flags).out, "the topic")
    cluster.produce("failures", keyed(failures(range(1, 100))), partitioner="murmur2")
    assert worker.child.wait(60) == 1
    restarted = cluster.worker()
    assert restarted.child.wait(60) == 1
    assert "was recreated" in restarted.output
    assert "another --prefix" in restarted.output


def test_added_partitions_are_refused_whichever_topics_got_them(cluster):
    admin = cluster.admin()
    assert cluster.worker().ready().terminate() == 0
    *most, last = sorted(Topics(cluster.prefix).all)

    def grow(topic):
        admin.create_partitions([NewPartitions(topic, 6)])[topic].result(30)
        wait_for(lambda: len(admin.list_topics(topic, 30).topics[topic].partitions) == 6, "the new count")

    # The broker lists topics in an order of its own, which must not decide the topic that is blamed.
    for topic in most:
        grow(topic)
        for command in (["topics", "create"], ["worker"]):
            assert f"topic {most[0]} has 6 partitions, not 4" in forewarn(*command, *cluster.flags).err
    grow(last)
    worker = cluster.worker()
    assert worker.child.wait(120) == 1
    assert "has 6 partitions, not 4" in worker.output


def test_an_end_that_was_published_stands_though_the_replay_would_escalate(cluster, tmp_path):
    (tmp_path / "loose.toml").write_text("[[assets]]\nwarning_every = 1e9\ncritical_every = 1e9")
    cluster.produce("failures", keyed(failures(STEADY + BURST[:3])), partitioner="murmur2")
    first = cluster.worker()
    cluster.settle()
    assert first.terminate() == 0
    cluster.produce("failures", keyed(failures(BURST[3:4])), partitioner="murmur2")
    loose = ["--config", tmp_path / "loose.toml"]
    cluster.worker(*loose, command=RIGGED, env={"STRIKE": "kill:before:write_state"}).child.wait(120)
    cluster.produce("failures", keyed(failures([1025, 1030])), partitioner="murmur2")
    cluster.worker()
    cluster.settle()
    alarms = [json.loads(message.value()) for message in cluster.read("alerts")]
    ended = [alarm["episode"] for alarm in alarms if alarm["status"] == "resolved"]
    assert (ended, alarms[-1]["severity"]) == ([alarms[0]["episode"]], "critical")
    assert alarms[-1]["episode"] not in ended


def test_serve_stops_when_a_topic_gains_partitions(cluster):
    serve, topic = cluster.processes.serve(*cluster.flags, env=QUICK), f"{cluster.prefix}.readings"
    admin = cluster.admin()
    admin.create_partitions([NewPartitions(topic, 6)])[topic].result(30)
    assert serve.child.wait(120) != 0
    assert "has 6 partitions, not 4" in serve.output


def test_retention_on_a_sources_topic_is_reported_and_the_rest_is_read(cluster, tmp_path):
    topic = cluster.source_topic()
    (config := tmp_path / "c").write_text(f'[[sources]]\nname = "s"\nformat = "json"\ntopic = "{topic}"')

    def relayed(events):
        cluster.produce("plant", keyed(events))
        worker = cluster.worker("--config", config)
        cluster.wait_until_committed([TopicPartition(topic, 0)], "source.s")
        cluster.settle()
        return worker

    first = relayed(failures(STEADY))
    assert (first.ready().metric("forewarn_lost_events_total"), first.terminate()) == (0, 0)
    cluster.produce("plant", keyed(failures([1, 2, 3], "unread")))
    admin = cluster.admin()
    for deletion in admin.delete_records([TopicPartition(topic, 0, OFFSET_END)]).values():
        deletion.result(30)
    second = relayed(failures(BURST)).ready()
    assert f"Retention deleted 3 unread events of {topic}/0" in second.output
    assert second.metric("forewarn_lost_events_total") == 3
    assert cluster.alarm_bytes() == {alarm.to_json() for alarm in alarms_of(failures(STEADY + BURST))}


def test_a_dead_letter_that_a_crash_wrote_twice_is_resent_once(cluster, tmp_path):
    """The refused failure has no id, so a second copy would count."""
    (tight := tmp_path / "c").write_text("[service]\nmost_series = 1")
    taken, refused = [name for name in map(str, range(50)) if partition_of(name, cluster.partitions) == 0][:2]
    cluster.produce("failures", keyed(failures([1], taken) + failures([2], refused)), partitioner="murmur2")
    cluster.worker("--config", tight, command=RIGGED, env={"STRIKE": "kill:before:write_state"}).child.wait(
        120
    )
    worker = cluster.worker("--config", tight)
    cluster.settle()
    assert worker.terminate() == 0
    assert [json.loads(record.value())["asset"] for record in cluster.read("dead-letters")] == [refused] * 2
    assert forewarn("dead-letters", "resend", *cluster.flags).out.startswith("Sent 1 again; 0 are")
    assert forewarn("dead-letters", "resend", *cluster.flags).out.startswith("Sent 0 again; 0 are")
    assert [record.key().decode() for record in cluster.read("failures")] == [taken, refused, refused]


def test_a_sigterm_before_the_worker_has_joined_stops_it_cleanly_and_loses_nothing(cluster):
    cluster.produce("failures", keyed(failures(STEADY + BURST)), partitioner="murmur2")
    for moment in ("load_config", "check_topics", "warm_up"):
        early = cluster.worker(command=RIGGED, env={"STRIKE": f"term:before:{moment}"})
        assert (early.child.wait(60), "STRIKE" in early.output, "Ready" in early.output) == (0, True, False)
    assert cluster.read("state") == []
    cluster.worker()
    cluster.settle()
    assert cluster.alarm_bytes() == {alarm.to_json() for alarm in alarms_of(failures(STEADY + BURST))}
