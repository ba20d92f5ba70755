"""An asset's sensors are stored in groups, and each still has its own tags, controls and life."""

import itertools
import random

import numpy as np
import pytest

from service.engine.directory import GROUP_SIZE
from service.engine.series import dump_series, load_series
from service.engine.shard import arrivals_of
from service.events.parse import parse_fields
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
