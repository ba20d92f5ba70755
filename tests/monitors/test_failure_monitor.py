"""What the failure monitor does with real histories' mess."""

import numpy as np
import pytest

from service.engine.shard import arrivals_of
from service.events.parse import parse_fields
from service.monitors.failures import monitor
from service.monitors.failures.history import WINDOW, History
from tests.support.events import (
    BURST,
    STEADY,
    Engine,
    alarms_of,
    dated_failures,
    day,
    failures,
    transitions,
    with_ids,
)


def control(kind, **fields):
    return [{"type": kind, "asset": "A", **fields}]


@pytest.fixture
def alarmed():
    engine = Engine()
    engine.feed(with_ids(failures(STEADY + BURST)))
    return engine


def test_a_burst_is_one_episode_that_escalates_and_fades(alarmed):
    alarmed.feed(failures([1030, 1400, 1500, 1600]))
    assert transitions(alarmed.alarms) == [
        ("opened", "warning"),
        ("escalated", "critical"),
        ("resolved", "critical"),
    ]
    assert len({alarm.episode for alarm in alarmed.alarms}) == 1
    assert len({alarm.id for alarm in alarmed.alarms}) == 3


def test_the_alarm_says_observed_expected_since_and_budget():
    alarm = alarms_of(dated_failures([0, *STEADY, *BURST], tags={"area": "north"}))[0]
    assert alarm.summary == (
        "A is failing more often: 3 failures in the 15 days since 2026-09-27, against 0.15 expected at its"
        " earlier pace of one per 100 days; chance alone raises such an alarm at most once in 50 failures."
    )
    assert alarm.evidence["onset"] == "2026-09-27T00:00:00Z"
    assert alarm.evidence["budget"] == {"failures": 50}
    assert {"lookback", "residual", "crow_amsaa"} <= set(alarm.evidence)
    assert alarm.tags == {"area": "north"}


def test_a_tick_resolves_once_failures_have_stopped(alarmed):
    assert alarmed.feed(control("tick", usage=1030)) == []
    (alarm,) = alarmed.feed(control("tick", usage=1600))
    assert (alarm.status, alarm.usage) == ("resolved", 1600)
    assert "without a failure" in alarm.summary


def test_a_tick_for_everyone_reaches_timed_series_only():
    engine = Engine()
    engine.feed(dated_failures(STEADY + BURST, "dated") + failures(STEADY + BURST, "metered"))
    assert [alarm.subject for alarm in engine.feed([{"type": "tick", "time": day(1600)}])] == ["dated"]


def test_an_old_correction_does_not_reopen_what_a_tick_resolved(alarmed):
    alarmed.feed(control("tick", usage=1600))
    assert alarmed.feed(failures([450]) + control("retract", id="WO-2")) == []


def test_a_late_record_takes_its_place():
    engine = Engine()
    assert engine.feed(failures([*STEADY, 1005, 1015])) == []
    (alarm,) = engine.feed(failures([1010]))
    assert engine.outcomes == {"late": 1}
    assert alarm.evidence == alarms_of(failures(STEADY + BURST))[0].evidence


def test_retracting_the_burst_resolves_it(alarmed):
    alarmed.feed([event for n in range(10, 14) for event in control("retract", id=f"WO-{n}")])
    assert alarmed.alarms[-1].status == "resolved"
    assert alarmed.status.figures["failures"] == 11


def test_a_retraction_may_come_before_its_record_or_name_its_usage():
    engine = Engine()
    engine.feed(
        control("retract", id="WO-1") + with_ids(failures([1, 2, 3, 4])) + control("retract", usage=4)
    )
    assert engine.status.figures["failures"] == 2
    engine.feed(control("retract", usage=99))
    assert "no such failure" in engine.refusals[0]


def test_repeats_are_ignored(alarmed):
    assert alarmed.feed(with_ids(failures([2000 + n for n in range(15)]))) == []
    assert alarmed.outcomes == {"repeated": 15}


def test_beyond_the_window_corrections_are_refused():
    engine = Engine()
    engine.feed(with_ids(failures(range(1, WINDOW + 50))))
    engine.feed(failures([10.5]) + control("retract", id="WO-3") + failures([60.5]))
    assert engine.outcomes == {"refused": 2, "late": 1}


def test_a_reset_resolves_and_begins_anew(alarmed):
    (alarm,) = alarmed.feed(control("reset", usage=1026))
    assert (alarm.status, alarm.p_value) == ("resolved", None)
    assert alarmed.feed(failures(range(1031, 1100, 5))) == []
    alarmed.feed(failures([1020.5]))
    assert "before the asset's last reset" in alarmed.refusals[0]


def test_a_reset_entered_late_keeps_what_followed_it_and_a_zeroed_meter_keeps_nothing(alarmed):
    alarmed.feed(control("reset", usage=1000))
    assert (alarmed.status.figures["failures"], alarmed.status.open_alarms) == (5, [])
    alarmed.feed(control("reset", usage=0) + failures([10, 20]))
    assert alarmed.status.figures["failures"] == 2


def test_the_end_of_observation_resolves_and_silences_ticks(alarmed):
    assert transitions(alarmed.feed(control("end", usage=1026))) == [("resolved", "critical")]
    assert alarmed.feed(control("tick", usage=1e6)) == []
    assert alarmed.status.phase == "stopped"
    alarmed.feed(control("start", usage=5000) + failures([5100, 5200]))
    assert alarmed.status.figures == {"failures": 2, "mtbf": 100, "timed": False}


def test_orders_within_an_incident_count_once():
    orders = dated_failures([*STEADY, *(1000 + minutes / 1440 for minutes in range(5, 55, 5))])
    assert alarms_of(orders) == []
    assert alarms_of(orders, assets=[{"merge_within": "1min"}])
    assert alarms_of(dated_failures(STEADY + BURST), assets=[{"merge_within": "30d"}]) == []


def test_a_known_mtbf_lets_a_new_asset_alarm():
    events = failures([5, 10, 15])
    assert alarms_of(events) == []
    assert "stated pace" in alarms_of(events, assets=[{"mtbf": 200}])[0].summary


def test_an_mtbf_in_the_wrong_unit_is_refused_not_guessed():
    engine = Engine(assets=[{"mtbf": 30}])
    engine.feed(dated_failures([1]))
    assert "needs a unit" in engine.refusals[0]


def test_a_series_keeps_its_axis():
    engine = Engine()
    engine.feed(failures([1]) + dated_failures([2]))
    assert engine.refusals == ["A: usage: missing, and this series runs on usage"]


def test_start_counts_the_time_before_the_first_failure():
    burst = dated_failures([1000, 1002, 1004, 1006, 1008])
    assert alarms_of(burst) == []
    assert alarms_of(control("start", time=day(0)) + burst)


def test_growth_is_reported_as_info():
    events = failures([*range(1, 31), 60, 100])
    assert transitions(alarms_of(events)) == [("opened", "info")]
    assert alarms_of(events, assets=[{"report_improvement": False}]) == []


def test_modes_can_be_watched_apart_and_a_changed_rule_leaves_no_orphan():
    mixed = failures(range(3, 1030, 4), mode="belt") + failures(STEADY + BURST, mode="seal")
    mixed.sort(key=lambda event: event["usage"])
    assert alarms_of(mixed) == []
    engine = Engine(assets=[{"by_mode": True}])
    assert {alarm.evidence["mode"] for alarm in engine.feed(mixed)} == {"seal"}
    assert transitions(engine.reconfigured().feed(failures([1031]))) == [("resolved", "critical")]


def test_one_mistyped_year_does_not_blind_the_monitor():
    events = dated_failures([*STEADY, 27_000, *BURST])
    assert ("escalated", "critical") in transitions(alarms_of(events))


def test_warm_up_is_visible():
    engine = Engine()
    engine.feed(dated_failures([1]))
    assert (engine.status.phase, engine.status.reason) == (
        "warming_up",
        "Needs 2 more failures to judge a trend.",
    )


def test_an_old_long_gap_raises_nothing_on_its_way_out_of_memory():
    usages = [*range(1, 100), *range(130, 400)]
    assert {alarm.severity for alarm in alarms_of(failures(usages))} == {"info"}


def test_an_end_entered_late_keeps_what_followed_it(alarmed):
    assert alarmed.feed(control("end", usage=150)) == []
    assert (alarmed.status.figures["failures"], len(alarmed.status.open_alarms)) == (13, 1)


def test_a_stretch_that_was_not_observed_is_no_gap():
    engine = Engine()
    assert (
        engine.feed(failures(STEADY) + control("end", usage=1100) + failures([*range(9000, 9800, 100), 1050]))
        == []
    )
    assert "last reset or end" in engine.refusals[0]


@pytest.mark.parametrize(
    "mistake", [control("end", usage=9e6), control("reset", usage=9e6) + control("reset", usage=450)]
)
def test_a_misdated_end_or_reset_does_not_blind_the_monitor(mistake):
    assert alarms_of(failures(STEADY[:4]) + mistake + failures(STEADY[4:] + BURST))


def test_a_retraction_may_be_the_first_event_whatever_the_rule():
    engine = Engine(assets=[{"mtbf": "30d"}])
    engine.feed(control("retract", id="WO-0") + with_ids(dated_failures([1])))
    assert engine.outcomes == {"applied": 1, "repeated": 1}


def test_a_history_loaded_again_after_retirement_opens_a_new_episode(alarmed):
    alarmed.feed(control("retire") + failures(STEADY + BURST))
    assert len({alarm.id for alarm in alarmed.alarms}) == len(alarmed.alarms) == 5


def test_retired_series_make_room_and_a_refusal_changes_no_series_in_place():
    engine = Engine(service={"most_series": 1})
    engine.feed([*failures([1], "old"), {"type": "retire", "asset": "old"}])
    engine.feed(failures([1]))
    assert engine.refusals == []
    held = dict(engine.shard.series)
    engine.shard.process(
        arrivals_of([parse_fields({"type": "failure", "asset": "A", "time": "2024-01-01"})], 7)[0]
    )
    assert [series.offset for series in held.values()] == [-1, -1]
    assert [series.offset for series in engine.shard.series.values()] == [-1, 7]


@pytest.mark.parametrize("seed", range(4))
def test_failures_that_change_no_incident_need_no_look_and_give_the_same_alarms(seed, monkeypatch):
    random, events, looks = np.random.default_rng(seed), [], []
    for at in np.cumsum(np.tile([100] * 12 + [1] * 8, 5) * random.uniform(0.5, 1.5, 100)).tolist():
        events += dated_failures([at]) * int(random.choice([1, 6, 60]))
        events += dated_failures([at - 0.3]) * (random.random() < 0.1) + dated_failures([at])
    look = monitor._look
    monkeypatch.setattr(monitor, "_look", lambda *given, **named: looks.append(look(*given, **named)))
    quick = alarms_of(events)
    assert quick
    assert len(events) > WINDOW
    assert len(looks) < len(events) / 3
    monkeypatch.setattr(History, "changes_no_incident", lambda *_: False)
    assert alarms_of(events) == quick
