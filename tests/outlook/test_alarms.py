"""The alarms that a class raises or grades, as `analyze` and `backtest` give them."""

import numpy as np
import pytest
from scipy import stats

import forewarn
from simulators import simulate_plant
from tests.support.events import START
from tests.support.lives import pumps, written
from tests.support.sizes import sized

WORN = simulate_plant(worn=6, seed=1).events


def raised(folder, events, monitor, **how):
    found = forewarn.analyze(written(folder, events), **how).alarms
    return [a for a in found if a.monitor == monitor and a.status != "resolved" and a.severity != "info"]


def test_a_machine_that_has_always_run_hot_is_named_and_a_cool_one_is_no_trouble(tmp_path):
    events = pumps(days=20, shift=lambda pump, day: {2: 20.0, 5: -20.0}.get(pump, 0.0))
    (alarm,) = raised(tmp_path, events, "unlike_siblings")
    assert (alarm.subject, alarm.sensor) == ("P2", "temp")
    assert alarm.evidence["excess"] == pytest.approx(20, abs=3)
    assert alarm.evidence["given"] == ["load"]


def test_a_new_machine_is_named_after_its_first_day(tmp_path):
    events = pumps(
        days=50, shift=lambda pump, day: 20.0 * (pump == 8), first_day=lambda pump: 40 * (pump == 8)
    )
    (alarm,) = raised(tmp_path, events, "unlike_siblings")
    assert (alarm.subject, (alarm.time - START).days) == ("P8", 41)


@pytest.mark.parametrize("size", [4, 12])
def test_sound_machines_are_named_within_the_budget(tmp_path, size):
    classes = sized(3000 // size)
    events = [
        event | {"asset": f"{seed}-{event['asset']}", "tags": {"class": str(seed)}}
        for seed in range(classes)
        for event in pumps(size, days=30, seed=seed, every=24)
    ]
    named = {
        a.subject
        for a in forewarn.analyze(written(tmp_path, events)).alarms
        if a.monitor == "unlike_siblings"
    }
    assert stats.binomtest(len(named), classes * size, 0.02, "greater").pvalue > 0.05


def test_a_shared_change_is_one_case_and_a_member_that_goes_further_keeps_its_own(tmp_path):
    events = pumps(days=107, shift=lambda pump, day: 6.0 * (day > 100) + 14.0 * (pump == 3 and day > 103))
    found = forewarn.analyze(written(tmp_path, events))
    assert sorted(case.subject for case in found.cases) == ["P3", "pump"]
    plain = [{name: value for name, value in event.items() if name != "tags"} for event in events]
    assert len(forewarn.analyze(written(tmp_path, plain)).cases) == 9


def test_a_change_in_a_few_is_their_own(tmp_path):
    events = pumps(days=108, shift=lambda pump, day: 6.0 * (day > 100 and pump < 3))
    assert {alarm.subject for alarm in raised(tmp_path, events, "drift")} == {"P0", "P1", "P2"}


def cells(count):
    """Batteries that fade from their first cycle, recover a little after each rest, and are spent at 1.4 Ah."""
    random, events, lives = np.random.default_rng(0), [], {}
    for name in (f"B{n}" for n in range(count)):
        cycles = np.arange(1, 400)
        rests = np.convolve(random.random(cycles.size) < 0.05, 0.05 * 0.7 ** np.arange(20))[: cycles.size]
        capacity = 1.9 - random.uniform(0.003, 0.0055) * cycles + rests + random.normal(0, 0.004, cycles.size)
        lives[name], named = int((capacity < 1.4).argmax()), {"asset": name, "tags": {"class": "cell"}}
        reading = named | {"type": "reading", "sensor": "capacity"}
        events += [reading | {"usage": n + 1, "value": capacity[n]} for n in range(lives[name])]
        events.append(named | {"type": "failure", "usage": lives[name]})
    return events, lives


def test_ordinary_ageing_is_info_and_the_risk_is_what_warns(tmp_path):
    events, lives = cells(8)
    alone = raised(tmp_path, [event for event in events if event["type"] == "reading"], "drift")
    assert min(alarm.usage / lives[alarm.subject] for alarm in alone) < 0.4
    found = [a for a in forewarn.analyze(written(tmp_path, events)).alarms if a.status != "resolved"]
    assert {a.subject for a in found if a.evidence.get("explained_by") == "ageing"} == lives.keys()
    assert min(a.usage / lives[a.subject] for a in found if a.severity != "info") > 0.55
    assert {a.subject for a in found if a.monitor == "failure_risk"} == lives.keys()


def test_an_alarm_rests_only_on_what_was_known_by_then(tmp_path):
    whole = raised(tmp_path, WORN, "failure_risk")
    earlier = raised(tmp_path, WORN, "failure_risk", as_of="2025-09-01T00:00:00Z")
    assert earlier
    assert earlier == [alarm for alarm in whole if alarm.time.isoformat() < "2025-09-01T00:00:01"]
    for alarm in whole:
        failures = sum(e["type"] == "failure" and e["time"] < alarm.time.isoformat() for e in WORN)
        assert 3 <= alarm.evidence["lives"] <= failures
        assert (alarm.p_value, alarm.evidence["chance"] >= 0.5) == (None, True)


def test_the_horizon_and_the_crossing_chance_decide_when_it_opens(tmp_path):
    config = {"sensors": [{"horizon": "10d", "crossing_chance": 0.8}]}
    opened = [a for a in raised(tmp_path, WORN, "failure_risk", config=config) if a.status == "opened"]
    assert {alarm.evidence["horizon"] for alarm in opened} == {864000}
    assert min(alarm.evidence["chance"] for alarm in opened) >= 0.8


def test_the_backtest_scores_the_risk(tmp_path):
    plain = [{name: value for name, value in event.items() if name != "tags"} for event in WORN]
    with_class, without = (
        forewarn.backtest(written(tmp_path, e), window="30d", rivals=False) for e in (WORN, plain)
    )
    assert with_class.caught > without.caught
    assert with_class.p_value < 0.01
