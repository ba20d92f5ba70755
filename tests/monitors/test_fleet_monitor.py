import numpy as np
import pytest

from simulators import Fleet
from tests.support.events import Engine, alarms_of, transitions
from tests.support.sizes import sized


def periods(seed, dispersion=0.003, recorded=15):
    return Fleet(0.0015, 1.5, 5, dispersion).periods(np.random.default_rng(seed), "f", recorded=recorded)


def doubled(events):
    return [*events[:-1], events[-1] | {"failures": 2 * events[-1]["failures"]}]


@pytest.mark.parametrize("dispersion", [pytest.param(0, marks=pytest.mark.long), 0.06])
def test_at_most_one_false_warning_in_50_judged_years(dispersion):
    fleets = sized(50, 0.1)
    alarms = [alarm for seed in range(fleets) for alarm in alarms_of(periods(seed, dispersion, recorded=25))]
    assert sum(alarm.status == "opened" for alarm in alarms) <= fleets * 20 / 50


def test_a_doubled_year_is_caught():
    last = [alarms_of(doubled(periods(seed, recorded=10)))[-1:] for seed in range(sized(30))]
    assert (
        np.mean(
            [
                bool(found) and found[0].evidence["period"] == "2025" and found[0].status != "resolved"
                for found in last
            ]
        )
        >= 0.95
    )


def test_a_correction_resolves_and_a_repeat_is_ignored():
    events, engine = periods(1), Engine()
    (alarm,) = engine.feed(doubled(events))
    assert (alarm.subject_kind, alarm.time.isoformat()) == ("fleet", "2025-12-31T23:59:59+00:00")
    assert [alarm.status for alarm in engine.feed(events[-1:] * 2)] == ["resolved"]
    assert engine.outcomes == {"late": 1, "repeated": 1}


def test_a_lasting_rise_is_not_learnt_as_normal():
    events = doubled(periods(1))
    more = [
        events[-1] | {"period": str(year), "failures": int(events[-1]["failures"] * 1.07 ** (year - 2025))}
        for year in range(2026, 2032)
    ]
    assert "resolved" not in {alarm.status for alarm in alarms_of(events + more)}


def test_a_forecast_past_the_target_warns_with_a_plan():
    events = periods(1)
    (alarm,) = alarms_of(events, fleets=[{"target": 1.2 * events[-1]["failures"]}])
    assert transitions([alarm]) == [("opened", "warning")]
    assert len(alarm.evidence["plan"]) == 5
    assert "of the oldest over 5 years" in alarm.summary


def test_no_plan_is_given_where_the_totals_show_no_ageing():
    base = {"type": "fleet_period", "fleet": "f", "installed": 100}
    events = [base | {"period": 2000 + age, "failures": 20 * (age + 1)} for age in range(12)]
    (alarm,) = alarms_of(events, fleets=[{"target": 200}])
    assert (alarm.evidence["plan"], "show no ageing" in alarm.summary) == (None, True)


def test_periods_may_come_in_any_order_but_of_one_kind():
    events, engine = doubled(periods(1)), Engine()
    engine.feed(events[-1:])
    assert "a forecast needs 5" in engine.status.reason
    engine.feed([*events[:-1], events[0] | {"period": "2026-Q1"}])
    assert (len(engine.status.open_alarms), "this fleet counts years" in engine.refusals[0]) == (1, True)


def test_a_bad_year_that_comes_late_is_told_as_if_in_order():
    *earlier, bad, last = periods(1)
    bad["failures"] *= 3
    stories = [
        [(alarm.status, alarm.evidence["period"]) for alarm in alarms_of(earlier + ending)]
        for ending in ([bad, last], [last, bad])
    ]
    assert stories == [[("opened", "2024"), ("resolved", "2025")]] * 2


@pytest.mark.parametrize(("failures", "story"), [(80, [("opened", "critical")]), (2, [])])
def test_failures_after_a_clean_record(failures, story):
    clean = [event | {"failures": 0} for event in periods(1)]
    assert transitions(alarms_of([*clean[:-1], clean[-1] | {"failures": failures}])) == story


def test_a_repeated_id_undoes_neither_a_correction_nor_the_years_since_a_reset():
    events, engine = periods(1), Engine()
    wrong, reset = doubled(events)[-1] | {"id": "a"}, {"type": "reset", "fleet": "f", "id": "r"}
    engine.feed([*events[:-10], reset, *events[-10:-1], wrong, events[-1]])
    assert engine.feed([wrong, reset]) == []
    assert (engine.outcomes, engine.status.phase) == ({"repeated": 2}, "watching")


@pytest.mark.parametrize("slip", [{"period": "2052"}, {"removed": 1e9}])
def test_one_impossible_period_is_refused_and_the_watch_goes_on(slip):
    events, engine = doubled(periods(1)), Engine()
    alarms = engine.feed([*events[:-1], events[-1] | slip, events[-1]])
    assert (len(engine.refusals), [alarm.status for alarm in alarms]) == (1, ["opened"])


def test_a_period_sent_again_with_no_figures_is_removed():
    events, engine = periods(1), Engine()
    engine.feed(
        [*events, events[-1] | {"period": "2030"}, {"type": "fleet_period", "fleet": "f", "period": "2030"}]
    )
    assert engine.status.figures["periods"] == len(events)


def test_a_correction_to_a_bad_year_that_was_told_is_not_told_again():
    *earlier, bad, last = periods(1)
    tries = [bad | {"failures": 3 * bad["failures"] + more} for more in range(3)]
    assert len(alarms_of([*earlier, tries[0], last, *tries[1:]])) == 2


def test_first_failures_in_a_fleet_that_has_just_grown_are_no_surprise():
    base = {"type": "fleet_period", "fleet": "f"}
    small = [base | {"period": year, "installed": 1, "failures": 0} for year in range(2020, 2025)]
    assert alarms_of([*small, base | {"period": 2025, "installed": 5000, "failures": 25}]) == []
