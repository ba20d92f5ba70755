"""One idea of a misdated record, and of a replaced meter, for every kind of series."""

import numpy as np
import pytest

from simulators import machine_values, wear_curve
from tests.monitors.test_warranty_monitor import RULE, claim, history
from tests.support.events import (
    BURST,
    STEADY,
    Engine,
    alarms_of,
    dated_failures,
    day,
    failures,
    readings,
    scans,
)
from tests.support.processes import forewarn

IN_ALARM = {
    "failures": (
        dated_failures(np.array(STEADY + BURST) / 5),
        lambda time: dated_failures([0])[0] | {"time": time},
    ),
    "readings": (readings([99.0] * 200, 86400.0), lambda time: readings([0])[0] | {"time": time}),
    "warranty": (history(12, {10: 4}), lambda time: claim(3, time)),
}


@pytest.mark.parametrize("kind", IN_ALARM)
@pytest.mark.parametrize("year", [2026, 2099])
@pytest.mark.parametrize("count", [1, 4])
def test_a_few_records_with_a_wrong_year_are_held_and_end_no_alarm(kind, year, count):
    (events, dated), engine = IN_ALARM[kind], Engine(sensors=[{"upper_limit": 85}], products=[RULE])
    assert engine.feed(events)
    assert engine.feed([dated(f"{year}-01-0{1 + n}") for n in range(count)]) == engine.shard.finish() == []
    assert set(engine.outcomes) <= {"held", "out_of_warranty"}


@pytest.mark.parametrize("how", [dated_failures([520]), [{"type": "tick", "time": day(505)}]])
def test_a_failure_far_ahead_counts_once_it_is_borne_out(how):
    engine = Engine()
    engine.feed([*IN_ALARM["failures"][0], *dated_failures([500])])
    assert "resolved" in [alarm.status for alarm in engine.feed(how)]


def sentences(events, **config):
    return [(alarm.status, alarm.time) for alarm in alarms_of(events, **config)]


@pytest.mark.parametrize("wrong", ["1970-01-01", "2025-08-28", "2099-01-01"])
def test_a_misdated_failure_neither_hides_nor_invents_an_alarm(wrong):
    events = dated_failures([*range(30, 361, 30), *range(362, 373, 2)])
    assert (
        sentences([*events[:7], events[7] | {"time": wrong}, *events[8:]])
        == sentences(events[:7] + events[8:])
        != []
    )


@pytest.mark.parametrize("count", [5, 20])
def test_a_product_turns_its_clock_back_after_many_misdated_claims(count):
    engine, factors = Engine(products=[RULE]), {10: 4}
    alarms = engine.feed(history(6, factors) + [claim(3, "2099-01-01")] * count + history(12, factors, 7))
    assert ({alarm.status for alarm in alarms} - {"escalated"}, engine.refusals) == ({"opened"}, [])


def test_a_resolution_by_a_late_record_is_not_dated_before_the_opening():
    alarms = alarms_of(failures(STEADY + BURST) + failures(np.arange(3.0, 1000, 5)))
    assert [alarm.usage for alarm in alarms if alarm.episode == alarms[0].episode][1:] == [
        alarms[1].usage
    ] * 2


def metered(usages, read):
    return [
        event | {"time": day(usage / 10), "usage": float(read(usage))}
        for usage, event in zip(usages, failures(usages), strict=True)
    ]


def test_failures_carry_on_across_a_new_meter_and_say_so():
    engine = Engine()
    alarms = engine.feed(metered(STEADY + BURST, lambda usage: usage - 600 * (usage > 600)))
    assert [alarm.p_value for alarm in alarms] == [
        alarm.p_value for alarm in alarms_of(failures(STEADY + BURST))
    ]
    assert alarms[0].summary.endswith(
        "Its meter had been replaced by 2024-03-11, so usage counts on from 600."
    )
    assert engine.outcomes == {"applied": 14, "new_meter": 1}
    engine.feed(metered([550], lambda usage: usage))
    assert (engine.outcomes, engine.status.figures["mtbf"]) == (
        {"late": 1},
        pytest.approx(1025 / 16, rel=1e-4),
    )


@pytest.mark.parametrize("typo", [60, 0, 6000])
def test_one_wrong_meter_reading_is_no_new_meter(typo):
    engine = Engine()
    assert engine.feed(metered(STEADY + BURST, lambda usage: typo if usage == 600 else usage))
    assert "meter_offset" not in engine.status.figures
    assert float(typo) in next(iter(engine.shard.series.values())).body.records["at"]


def test_a_failure_entered_late_is_no_new_meter():
    engine = Engine()
    engine.feed(metered(STEADY + BURST, float))
    assert engine.feed([metered([1030], float)[0] | {"usage": 750.0}]) == []
    assert engine.outcomes == {"late": 1}


def test_a_used_meter_is_known_by_its_readings_going_on():
    events = [
        e | {"usage": n + (9000.0 if n < 500 else 4000.0)} for n, e in enumerate(readings(np.arange(600) % 7))
    ]
    engine = Engine()
    engine.feed(events)
    assert (engine.outcomes["new_meter"], engine.status.figures["meter_offset"]) == (1, pytest.approx(5000))


def test_sensors_carry_on_across_a_new_meter():
    values = machine_values(np.random.default_rng(0), 1200)
    values["bearing_temp"] = values["bearing_temp"] + wear_curve(1200, 900, 0.05)
    whole = [event | {"usage": 5000.0 + n // 5} for n, event in enumerate(scans(values))]
    replaced = [event | {"usage": event["usage"] - 5699 * (event["usage"] > 5699)} for event in whole]
    found, wanted = alarms_of(replaced), alarms_of(whole)
    assert [(a.sensor, a.time) for a in found] == [(a.sensor, a.time) for a in wanted] != []
    assert found[0].evidence["meter_offset"] == 5699


def test_analyze_names_a_new_meter(tmp_path):
    rows = ["2025-01-05,300", "2025-02-11,720", "2025-04-02,1240", "2025-05-20,180", "2025-07-01,650"]
    (tmp_path / "log.csv").write_text("asset,date,usage\n" + "".join(f"K-2,{row}\n" for row in rows))
    done = forewarn("analyze", tmp_path / "log.csv")
    assert "K-2: usage falls while dates rise, so a new meter is taken to carry on from 1,240." in done.err
