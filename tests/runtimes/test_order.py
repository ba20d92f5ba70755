"""Readings out of order, through the real processes."""

import random
from datetime import UTC, datetime, timedelta

from tests.support.events import alarms_of, readings, write_events
from tests.support.messy import delayed, with_repeats
from tests.support.processes import forewarn, wait_for
from tests.support.series import between, minutes, worn_machine


def rules_file(tmp_path, text):
    (tmp_path / "rules.toml").write_text(f"[[sensors]]\n{text}\n")
    return tmp_path / "rules.toml"


def test_on_a_broker_order_and_repeats_change_no_alarm_and_older_readings_resolve_none(cluster, tmp_path):
    sent, wanted, rules = [], [], [{"sensor": "bearing_temp", "upper_limit": 90}]
    for seed in range(4):
        chance, events = random.Random(seed), [e | {"asset": f"M{seed}"} for e in worn_machine(seed)[0]]
        wanted += alarms_of(events, sensors=rules)
        sent.append(with_repeats(events[:5] + delayed(events[5:], 2 * (seed + 1) * 3600, chance), chance))
    hot = [event | {"sensor": "bearing_temp"} for event in minutes(40 * between(1920))]
    wanted += alarms_of(hot[:1600] + hot[1940:], sensors=rules)
    sent.append(hot[:1600] + hot[1940:1970] + hot[1600:1940][::-1] + hot[1970:])
    config = rules_file(tmp_path, 'sensor = "bearing_temp"\nupper_limit = 90')
    for part in (slice(1803), slice(1803, None)):  # The worker is killed while readings are waiting.
        cluster.produce(
            "readings", [(e["asset"], e) for each in sent for e in each[part]], partitioner="murmur2"
        )
        worker = cluster.worker("--config", config)
        cluster.settle()
        late = worker.metric("forewarn_events_total", outcome="late")
        worker.kill()
    assert cluster.alarm_bytes() == {alarm.to_json() for alarm in wanted}
    assert late > 137


def test_the_answer_says_how_many_were_not_used_and_why(processes, tmp_path):
    serve = processes.serve("--config", rules_file(tmp_path, "valid_max = 200"))
    events = minutes()
    answer = serve.post("/v1/events", json=events[399::-1] + events[900:950]).json()
    assert (answer["accepted"], answer["unused"], answer["detail"]) == (450, {}, "Stored.")
    others = [events[950] | {"value": 6553.5}, events[951] | {"time": "2099-01-01"}]
    answer = serve.post("/v1/events", json=events[:400] + events[945:950] + others).json()
    assert answer["unused"] == {"too_late": 400, "repeated": 5, "bad_quality": 1, "held": 1}
    assert answer["detail"].startswith(
        "407 of 407 events were not used: 400 too_late (older, and most likely"
    )
    assert serve.metric("forewarn_events_total", outcome="too_late") == 400
    sent = forewarn("send", write_events(tmp_path / "again", events[:3]), "--url", serve.url)
    assert "Not used: 3 too_late" in sent.err


def test_serve_brings_about_the_alarm_of_a_value_that_holds(processes, tmp_path):
    config = rules_file(tmp_path, "by_exception = true\nupper_limit = 85")
    serve = processes.serve("--config", config, env={"FOREWARN_DAILY_TICK": "true"})
    then = datetime.now(UTC).replace(microsecond=0) - timedelta(minutes=30)
    serve.post("/v1/events", json=readings([95])[0] | {"time": then.isoformat()}).raise_for_status()
    (alarm,) = wait_for(lambda: serve.get("/v1/alarms").json()["alarms"], "the tick")
    assert (alarm["severity"], datetime.fromisoformat(alarm["time"])) == (
        "critical",
        then + timedelta(minutes=10),
    )
