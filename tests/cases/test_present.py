"""A case's figures are those of now, and of the rules in force."""

import numpy as np
import pytest

from simulators import simulate_plant
from tests.support.events import Engine, alarms_of, readings, write_events
from tests.support.processes import forewarn
from tests.support.sensors import noise

NAMES = {"asset": "A", "sensor": "s"}
STEP = readings(60 + noise(0, 500) + 15 * (np.arange(500) >= 400))
RAMP = readings(60 + noise(0, 900) + 0.04 * np.maximum(np.arange(900) - 400, 0))


def test_a_product_case_and_its_chart_count_the_same_claims(desk):
    events = simulate_plant(assets=8, sensors=8, products=6, fleets=3, machines=3).events
    desk.start().send([event for event in events if event.get("product") == "psu-450"])
    (case,) = desk.cases()
    chart = desk.get("/v1/subject", name="psu-450")["pictures"][0]["sentence"]
    assert chart.startswith(case["summary"].partition(", above all")[0])


@pytest.mark.parametrize("rule", [{}, {"horizon": "7d"}, {"horizon": "7d", "harmful": "falling"}])
def test_since_stays_when_a_sensor_passes_its_limit(desk, rule):
    desk.start(sensors=[{"upper_limit": 74} | rule]).send(RAMP[:680])
    (before,) = desk.cases()
    desk.send(RAMP[680:])
    (after,) = desk.cases()
    assert (before["severity"], after["severity"]) == ("warning", "critical")
    assert after["onset"] < before["time"]


def limit_alarms(alarms):
    return [(alarm.status, alarm.summary) for alarm in alarms if alarm.monitor == "limit_forecast"]


@pytest.mark.parametrize("way", ["tune", "configuration"])
@pytest.mark.parametrize(("events", "at"), [(STEP, 420), (RAMP, 560)], ids=["passed", "likely"])
@pytest.mark.parametrize(("changed", "how"), [({}, "removed"), ({"upper_limit": 900}, "moved to 900")])
def test_a_limit_out_of_the_way_ends_its_alarm_at_the_next_reading(way, events, at, changed, how):
    def with_limit(engine, settings):
        if way == "configuration":
            return engine.reconfigured(sensors=[{"horizon": "7d"} | settings])
        engine.feed([{"type": "tune", **NAMES, "settings": settings}])
        return engine

    engine = with_limit(Engine(sensors=[{"horizon": "7d"}]), {"upper_limit": 70})
    assert [status for status, _ in limit_alarms(engine.feed(events[:at]))] == ["opened"]
    engine = with_limit(engine, changed)
    assert limit_alarms(engine.feed(events[at : at + 1])) == [
        ("resolved", f"The limit of 70 on A s was {how}.")
    ]
    assert limit_alarms(engine.feed(events[at + 1 :])) == []


@pytest.mark.parametrize("limit", [65, 71])
def test_a_moved_limit_that_is_still_passed_keeps_its_alarm(limit):
    engine = Engine(sensors=[{"upper_limit": 70}])
    engine.feed(STEP[:420])
    assert limit_alarms(engine.reconfigured(sensors=[{"upper_limit": limit}]).feed(STEP[420:])) == []


def test_readings_in_bulk_end_it_at_the_same_reading(tmp_path):
    tuned = [{"type": "tune", **NAMES, "settings": settings} for settings in ({"upper_limit": 70}, {})]
    events = [tuned[0], *STEP[:420], tuned[1] | {"time": STEP[419]["time"]}, *STEP[420:]]
    told = forewarn("analyze", write_events(tmp_path / "e.jsonl", events), "--json").records
    assert [alarm["id"] for alarm in told] == [alarm.id for alarm in alarms_of(events)]
