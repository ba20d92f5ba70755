"""An asset's sensors are stored in groups, and each still has its own tags, controls and life."""

import itertools
import random

import numpy as np
import pytest

from detectors.sensor.memory import sensors_of
from detectors.sensor.records import CONDITIONS
from service.config.model import Config
from service.engine.directory import GROUP_SIZE
from service.engine.series import dump_series, load_series
from service.engine.shard import arrivals_of
from service.events.parse import parse_fields
from service.worker.partition import Partition
from simulators import machine_values, wear_curve
from tests.support.events import Engine, readings, scans

RULES = {
    "sensors": [
        {"sensor": "x*", "follows": ["load"]},
        {"sensor": "g", "gate_sensor": "load", "gate_above": 0.1},
    ]
}


def large_asset(hours=330):
    """The driver and the gate are in the first group, and the sensors that need them in the third."""
    chance = np.random.default_rng(0)
    load = machine_values(chance, hours, stops=0.2)["load"]
    columns = {"load": load} | {f"s{n}": chance.normal(size=hours) for n in range(2 * GROUP_SIZE)}
    wear = wear_curve(hours, 250, 0.2)
    columns["x"] = 40 * load + chance.normal(size=hours) + wear
    columns["g"] = 50 * (load > 0) + chance.normal(size=hours) + wear
    columns["s3"] = columns["s3"] + wear
    return scans(columns)


def stored(engine):
    return {key: dump_series(key, series) for key, series in engine.shard.series.items()}


def test_drivers_and_gates_reach_other_groups():
    engine = Engine(**RULES)
    opened = {alarm.sensor: alarm for alarm in engine.feed(large_asset()) if alarm.status == "opened"}
    assert (len(engine.shard.series), set(opened)) == (3, {"x", "g", "s3"})
    assert (opened["x"].evidence["given"], opened["g"].evidence["direction"]) == (["load"], "rising")
    assert [key.sensor for key in engine.shard.live()].count("load") == 1


def with_usage(events, start=0):
    hours = {time: start + hour for hour, time in enumerate(dict.fromkeys(event["time"] for event in events))}
    return [event | {"usage": float(hours[event["time"]])} for event in events]


def test_a_driver_in_another_group_runs_on_time_if_its_rule_says_so():
    alarms = Engine(sensors=[*RULES["sensors"], {"horizon": "30d"}]).feed(with_usage(large_asset()))
    assert {alarm.evidence["given"][0] for alarm in alarms if alarm.sensor == "x"} == {"load"}


@pytest.mark.parametrize("named", [False, True])
def test_drivers_are_learnt_again_after_a_reset_that_turns_the_meter_back(named):
    engine, events = Engine(**RULES), large_asset()
    engine.feed(with_usage(large_asset(50), start=5000))
    sensors = [key.sensor for key in engine.shard.live()] if named else [None]
    engine.feed([{"type": "reset", "asset": "A", "sensor": name} for name in sensors])
    opened = {alarm.sensor: alarm for alarm in engine.feed(with_usage(events)) if alarm.status == "opened"}
    assert (set(opened), opened["x"].evidence["given"]) == ({"x", "g", "s3"}, ["load"])


@pytest.mark.parametrize("on_usage", ["run", "wear"])
def test_a_rule_that_does_not_fit_one_sensor_leaves_the_gate_working_for_the_rest(on_usage):
    rules = [{"gate_sensor": "run", "gate_settle": "10m"}, {"sensor": "temp", "upper_limit": 100}]
    events = scans({"run": [1, 1, 1, 0] + [1] * 8, "temp": [50] * 6 + [150] * 6, "wear": [1] * 12})
    engine = Engine(sensors=rules)
    (alarm,) = engine.feed(
        [
            both if both["sensor"] == on_usage else one
            for one, both in zip(events, with_usage(events), strict=True)
        ]
    )
    assert (alarm.sensor, alarm.severity) == ("temp", "critical")
    assert {reason.partition(" in the")[0] for reason in engine.refusals} == {f"A: gate_settle of {on_usage}"}


@pytest.mark.parametrize("seed", range(4))
def test_a_crash_that_stored_each_group_at_another_offset_changes_nothing(seed):
    chance, events = random.Random(seed), large_asset()
    for kind in ("retire", "reset", "pause", "resume"):
        events.insert(
            chance.randrange(len(events)), {"type": kind, "asset": "A", "sensor": "s40", "id": kind}
        )
    arrivals = arrivals_of([parse_fields(event) for event in events], 0)[0]
    whole, moments, alarms = Engine(**RULES), [{}], []
    cuts = [0, 20, 45, *sorted(chance.sample(range(100, len(events)), 3)), len(events)]
    for start, stop in itertools.pairwise(cuts):
        alarms += whole.shard.process(arrivals[start:stop]).alarms
        moments.append(stored(whole))
    kept = {key: moment[key] for key in moments[-1] if key in (moment := chance.choice(moments[:-1]))}
    again = Engine(**RULES)
    again.shard.restore({key: load_series(key, data) for key, data in kept.items()})
    raised = again.shard.process(arrivals).alarms
    assert stored(again) == moments[-1]
    assert {alarm.to_json() for alarm in raised} <= {alarm.to_json() for alarm in alarms}


def test_tags_and_controls_are_each_sensors_own():
    engine = Engine(sensors=[{"upper_limit": 5}])
    events = [event | {"tags": {"unit": event["sensor"]}} for event in scans({"a": [9] * 3, "b": [9] * 3})]
    assert [alarm.tags for alarm in engine.feed(events)] == [{"unit": "a"}, {"unit": "b"}]
    (resolved,) = engine.feed(
        [{"type": "retire", "asset": "A", "sensor": "a"}, {"type": "pause", "asset": "A", "sensor": "b"}]
    )
    assert (resolved.sensor, resolved.tags, engine.status.sensor, engine.status.phase) == (
        "a",
        {"unit": "a"},
        "b",
        "paused",
    )
    assert [alarm.sensor for alarm in engine.feed([{"type": "retire", "asset": "A"}])] == ["b"]
    assert (engine.shard.live(), max(map(len, stored(engine).values())) < 100) == ([], True)
    engine.feed(readings([1], sensor="a"))
    assert (engine.status.sensor, engine.status.tags, engine.status.figures["readings"]) == ("a", {}, 1)


def test_a_sensor_whose_readings_were_all_refused_can_be_retired():
    engine = Engine(sensors=[{"sensor": "bad", "horizon": 500}])
    engine.feed(scans({"good": [1], "bad": [1]}))
    engine.feed([{"type": "retire", "asset": "A", "sensor": "bad"}])
    assert engine.status.sensor == "good"


def test_a_retired_sensors_status_is_deleted_once_even_if_a_predecessor_sent_it():
    partition = Partition(0, Config())

    def deleted(events):
        partition.shard.process(arrivals_of([parse_fields(event) for event in events])[0])
        return sum(record.value is None for record in partition.status_records(partition.snapshot(), False))

    assert deleted([*scans({"a": [1], "b": [1]}), {"type": "retire", "asset": "A", "sensor": "a"}]) == 1
    assert deleted(readings([1], sensor="b", start=3600)) == 0


def test_the_largest_tags_leave_a_group_small_enough_for_kafka():
    chance, engine = random.Random(0), Engine(sensors=[{"upper_limit": 5}])

    def text():
        return "".join(chr(chance.randrange(0x4E00, 0x9000)) for _ in range(256))

    for sensor in range(GROUP_SIZE):
        tags = {text(): text() for _ in range(32)}
        (alarm,) = engine.feed([event | {"tags": tags} for event in readings([9] * 3, sensor=f"s{sensor}")])
        assert alarm.tags == tags or sensor > 2
    assert max(map(len, stored(engine).values())) < 500_000


def test_most_series_counts_sensors():
    engine = Engine(service={"most_series": 2})
    engine.feed(scans({name: [1] for name in "abc"}))
    assert engine.outcomes == {"applied": 2, "refused": 1}


@pytest.mark.parametrize(
    "names", [["bearing_temp"], ["load", "ambient", "bearing_temp", "oil_temp", "winding_temp"]]
)
def test_state_is_under_12_kb_a_sensor_when_old_and_in_alarm(names):
    values = machine_values(np.random.default_rng(0), 4000)
    engine = Engine(sensors=[{"sensor": "*_temp", "upper_limit": 150}])
    engine.feed(
        scans({name: values[name] + wear_curve(4000, 3700, 0.3 * ("temp" in name)) for name in names})
    )
    ((key, series),) = engine.shard.series.items()
    assert len(series.episodes) >= 2 * sum("temp" in name for name in names)
    assert len(dump_series(key, series)) <= 12_000 * len(names)


def test_a_model_from_the_first_hours_is_dropped_once_its_drivers_outgrow_it():
    """At first the load hardly moves, and a neighbour may seem to add something to it."""
    for seed in range(4):
        chance, engine = np.random.default_rng(seed), Engine()
        load = 60 + 20 * np.sin(np.arange(1000) * 2 * np.pi / 144 + seed) + chance.normal(0, 3, 1000)
        engine.feed(
            scans({"load": load} | {f"t{n}": 0.2 * load + chance.normal(0, 0.5, 1000) for n in range(9)})
        )
        (series,) = engine.shard.series.values()
        sensors = sensors_of(series.body.machine._memory)[1:]
        assert (sensors["models"]["count"][:, CONDITIONS] == 1).all()
        assert (sensors["fitting"]["wait"] > 96).all()  # With no answer, it falls back to 48 again and again.
