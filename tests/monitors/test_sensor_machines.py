"""Sensors that depend on each other: expected values, stops, blame, repairs and cases."""

import re

import numpy as np
import pytest

from service.alarms import wording
from service.monitors.sensors.names import role_of
from simulators import machine_values, wear_curve
from tests.support.events import Engine, alarms_of, day, readings, scans
from tests.support.sensors import Watch, episodes_of

COUNT, ONSET = 1500, 1000
T = np.arange(COUNT)
WEAR = wear_curve(COUNT, ONSET, 0.02)


def machine(seed, *worn, **habit):
    values = machine_values(np.random.default_rng(seed), COUNT, **habit)
    return values | {name: values[name] + WEAR for name in worn}


def noise(seed=0, count=COUNT):
    return np.random.default_rng(seed).standard_normal(count)


def anonymous(values):
    return {f"c{index}": column for index, column in enumerate(values.values())}


def first(found, sensor):
    return min(
        (e.start for e in found if e.sensor == sensor and e.side > 0 and e.start > ONSET), default=np.inf
    )


@pytest.mark.parametrize("habit", [{}, {"regimes": 5}, {"stops": 0.15}], ids=str)
def test_wear_that_load_hides_is_caught_and_blamed_on_its_own_sensor(habit):
    found = [episodes_of(machine(seed, "bearing_temp", **habit)) for seed in range(10)]
    assert max(first(each, "bearing_temp") for each in found) < ONSET + 180
    # At first the readings may not tell a hot bearing from a cool winding. A wrong suspect is cleared within a week.
    suspects = [e for each in found for e in each if e.sensor != "bearing_temp" and e.side]
    assert len(suspects) <= (4 if "regimes" in habit else 2)
    assert all(e.end and e.end - e.start < 168 for e in suspects)
    alone = [episodes_of(machine(seed, "bearing_temp", **habit), follows=[]) for seed in range(10)]
    assert np.median([first(each, "bearing_temp") for each in alone]) > ONSET + 400


def test_names_are_not_needed():
    found = [episodes_of(anonymous(machine(seed, "bearing_temp"))) for seed in range(10)]
    assert max(first(each, "c2") for each in found) < ONSET + 170


def test_sensors_that_share_a_fault_do_not_explain_it_away():
    for seed in range(5):
        found = episodes_of(machine(seed, "bearing_temp", "oil_temp", "winding_temp"))
        assert first(found, "bearing_temp") < ONSET + 250 > first(found, "oil_temp")


@pytest.mark.parametrize(
    ("size", "unit", "noun", "said"),
    [
        (1.02, None, "degree", "1 degree"),
        (4.12, None, "degree", "4.1 degrees"),
        (4.12, "K", "degree", "4.1 K"),
        (4.12, None, None, "4.1"),
    ],
)
def test_a_departure_is_said_in_its_unit(size, unit, noun, said):
    assert wording.amount(size, unit, noun) == said


def test_an_escalation_has_the_p_value_of_its_own_look():
    opened, escalated = [
        a for a in alarms_of(scans(machine(0, "bearing_temp"))) if a.sensor == "bearing_temp"
    ]
    assert (opened.status, escalated.status) == ("opened", "escalated")
    assert escalated.p_value < opened.p_value / 100


def test_the_alarm_says_observed_against_expected_and_given_what():
    values = machine(0, "bearing_temp")
    rule = {"sensor": "bearing_temp", "follows": ["load", "ambient"]}
    alarm = alarms_of(scans(values), sensors=[rule])[0]
    said = re.match(
        r"A bearing_temp is (\S+) degrees hotter than usual at this load and ambient: (\S+) against (\S+) expected",
        alarm.summary,
    )
    excess, observed, expected = map(float, said.groups())
    hour = round((alarm.time - alarm.time.replace(month=1, day=1, hour=0)).total_seconds() / 3600)
    assert excess == pytest.approx(observed - expected, abs=0.11) == pytest.approx(WEAR[hour], abs=1)
    assert (
        values["bearing_temp"][hour - 40 : hour].min()
        < observed
        < values["bearing_temp"][hour - 40 : hour].max()
    )
    assert (alarm.evidence["given"], alarm.evidence["likeliest_culprit"]) == (
        ["load", "ambient"],
        "bearing_temp",
    )
    assert alarm.evidence["wiener"]["p_changed"] > 0


@pytest.mark.parametrize("later_load", [0.0, 0.9], ids=["first stop", "new duty"])
def test_conditions_never_seen_before_are_no_fault_and_wear_is_seen_after_them(later_load):
    load = np.where((T >= 500) & ((700 if not later_load else COUNT) > T), later_load, 0.5) + 0.002 * noise(1)
    for seed in range(5):
        found = episodes_of({"load": load, "x": 20 + 60 * load + noise(seed + 2) + 2 * WEAR})
        assert [(e.sensor, ONSET < e.start < ONSET + 150) for e in found] == [("x", True)]


def test_a_driver_warns_only_if_asked():
    values = {"ambient": noise(1) + 5 * WEAR, "x": noise()}
    assert episodes_of(values) == []
    assert {e.sensor for e in episodes_of(values, rules=[{"sensor": "ambient", "harmful": "rising"}])} == {
        "ambient"
    }
    assert episodes_of({"ambient": values["ambient"]})
    engine = Engine()
    engine.feed(scans(values)[:400])
    assert "explains other sensors" in engine.shard.status(engine.shard.live()[0]).reason


@pytest.mark.parametrize("how", ["silent", "retire", "reset"])
def test_a_sensor_whose_driver_is_lost_is_still_watched(how):
    values = {"load": machine(0)["load"]}
    values["x"] = 30 * values["load"] + noise() + 60 * (T >= ONSET)
    events, engine = scans(values), Engine()
    control = [] if how == "silent" else [{"type": how, "asset": "A", "sensor": "load"}]
    later = [event for event in events[1600:] if event["sensor"] == "x" or how == "reset"]
    (alarm,) = engine.feed(events[:1600] + control + later)
    assert day(ONSET / 24) < alarm.time.isoformat() < day(ONSET / 24 + 1)


def test_histories_sent_one_sensor_after_another_are_all_used():
    engine = Engine()
    alarms = engine.feed(readings(noise(1), sensor="a") + readings(noise() + WEAR, sensor="b"))
    assert (engine.outcomes, {alarm.sensor for alarm in alarms}) == ({"applied": 2 * COUNT}, {"b"})


def test_drivers_that_report_at_other_moments_and_paces_are_used():
    values = machine(3, "bearing_temp")
    fine = np.arange(0, COUNT, 1 / 6)
    events = readings(values["bearing_temp"], sensor="bearing_temp", start=437)
    for name in ("load", "ambient"):
        events += readings(np.interp(fine, T, values[name]), fine * 3600, sensor=name)
    alarm = alarms_of(sorted(events, key=lambda event: event["time"]))[0]
    assert {"load", "ambient"} <= set(alarm.evidence["given"])
    assert "2024-02-11" < alarm.time.isoformat() < "2024-02-20"


@pytest.mark.parametrize(("harmful", "sides"), [("rising", [1]), ("falling", [-1]), ("either", [1, -1])])
def test_harmful(harmful, sides):
    found = [side for side in (1, -1) if episodes_of({"s": noise() + side * WEAR}, harmful=harmful)]
    assert found == sides


def test_a_harmless_move_is_not_learnt_as_noise_and_wear_is_measured_from_it():
    for seed in range(10):
        values = noise(seed) - 9999 * ((T >= 200) & (T < 230)) - 30 * (T >= 400) + WEAR
        assert [ONSET < e.start < ONSET + 130 for e in episodes_of({"s": values}, harmful="rising")] == [True]


def test_a_wider_spread_is_one_episode_which_resolves():
    values = 50 + noise(count=2000) * np.repeat([1, 1, 3, 1], 500)
    opened, resolved = alarms_of(readings(values))
    assert (opened.monitor, opened.evidence["direction"], resolved.status) == ("drift", "wider", "resolved")
    assert opened.evidence["expected"] == pytest.approx(2 / np.sqrt(np.pi), rel=0.2)
    assert opened.evidence["observed"] > 2 * opened.evidence["expected"]


@pytest.mark.parametrize("new_part", [0, -5, 2], ids=["as before", "better", "worse"])
def test_a_repair_resolves_and_is_no_warning_and_the_next_wear_is(new_part):
    level = wear_curve(2600, 600, 0.02, repairs=[1300]) + new_part * (np.arange(2600) >= 1300)
    right = 0
    for seed in range(20):
        found = episodes_of({"s": level + noise(seed, 2600)})
        assert 1300 < next(e.end for e in found if e.end and e.end > 1000) < 1400
        right += [(e.side, 650 < e.start % 1300 < 730) for e in found] == [(1, True)] * 2
    assert right >= 18
    resolved = next(
        alarm for alarm in alarms_of(readings(level + noise(0, 2600))) if alarm.status == "resolved"
    )
    assert (resolved.evidence["repaired"], "repair" in resolved.summary) == (True, True)


def test_drift_that_grows_escalates_and_a_step_does_not():
    assert [alarm.severity for alarm in alarms_of(readings(noise() + WEAR))] == ["warning", "critical"]
    assert [alarm.severity for alarm in alarms_of(readings(noise() + 30 * (T >= ONSET)))] == ["warning"]


@pytest.mark.parametrize("period", [50, 72, 130, 300])
def test_a_cycle_stops_being_forecast_until_it_goes_further(period):
    age = np.r_[np.arange(12 * period) % period, np.arange(1.3 * period)] / period
    found = episodes_of({"s": 0.3 + 0.9 * age + 0.02 * noise(0, age.size)}, upper_limit=1.5)
    forecasts = [e.start // period for e in found if e.kind == "limit"]
    assert (set(forecasts) <= {0, 1, 13}, forecasts[-1]) == (True, 13)
    assert not [e for e in found if 3 * period < e.start < 12 * period]


@pytest.mark.parametrize("chance", [0.2, 0.5, 0.9])
def test_the_chance_and_the_time_left_agree(chance):
    for seed in range(4):
        rule = {"upper_limit": 12, "horizon": "5d", "crossing_chance": chance}
        alarms = alarms_of(readings(noise(seed) + 1.2 * WEAR), sensors=[rule])
        evidence = next(alarm.evidence for alarm in alarms if alarm.monitor == "limit_forecast")
        assert evidence["crossing_chance"] >= chance
        for share, name in ((0.05, "lower"), (0.5, "median"), (0.95, "upper")):
            is_within = (left := evidence["remaining"][name]) is not None and left <= evidence["horizon"]
            assert is_within == (evidence["crossing_chance"] >= share)


def test_a_status_gives_the_present_forecast_and_the_papers_statistics():
    engine = Engine(sensors=[{"upper_limit": 20}])
    engine.feed(readings(noise() + WEAR))
    trend = engine.status.figures["trend"]
    assert trend["remaining"]["lower"] < 500 * 3600 < trend["remaining"]["upper"]
    assert (trend["wiener"]["p_changed"] > 0.9, trend["arima"]["drift"] > 0) == (True, True)


def test_a_machines_episodes_share_a_case_and_a_later_problem_has_another():
    level = 8 * ((T >= 500) & (T < 700)) + 8 * (T >= 1200)
    alarms = alarms_of(scans({f"s{n}": noise(n) + level for n in range(12)}))
    cases = [
        {alarm.case for alarm in alarms if (alarm.time.isoformat() > day(40)) == late}
        for late in (False, True)
    ]
    assert (len({alarm.episode for alarm in alarms}), len(cases[0]), len(cases[1])) == (24, 1, 1)
    assert cases[0] == {alarms[0].episode} != cases[1]


@pytest.mark.parametrize(
    ("step", "rule", "years"),
    [(3600, {}, 2.3), (86400, {}, 3), (60, {}, 1), (86400, {"warning_every_readings": 20_000}, 54.8)],
)
def test_the_default_budget_is_never_decades(step, rule, years):
    engine = Engine(sensors=[rule])
    engine.feed(readings(noise(count=30), step))
    assert 1 / engine.status.figures["false_per_month"] / 12 == pytest.approx(years, rel=0.02)


def test_a_sensor_that_wanders_is_tested_for_a_steady_drift():
    random = np.random.default_rng(0)
    found = [
        next(Watch(wanders=True).openings((random.normal(size=COUNT) + (T > ONSET)).cumsum()))
        for _ in range(20)
    ]
    assert 0 < np.median([start for start, _ in found]) - ONSET < 80


@pytest.mark.parametrize(
    ("role", "names"),
    [
        (
            0,
            [
                "bearing_temp",
                "power_supply_temp",
                "winding_temp",
                "power_factor",
                "download",
                "outside_bearing_temp",
            ],
        ),
        (0, ["Lageraußentemperatur", "Leistungsfaktor", "velocidad de vibración", "last_value", "descarga"]),
        (
            1,
            [
                "Amb_Temp_Avg",
                "windSpeed",
                "outdoor air",
                "Außentemperatur",
                "température ambiante",
                "环境温度",
            ],
        ),
        (2, ["Last", "Wirkleistung", "potencia_activa", "vitesse", "转速"]),
        (2, ["load", "Gen_RPM_Avg", "ActivePower", "motor.kW"]),
    ],
)
def test_what_a_name_says(role, names):
    assert {role_of(name) for name in names} == {role}
