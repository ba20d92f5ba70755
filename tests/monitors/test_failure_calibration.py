"""The failure monitor's budgets and power, by seeded simulation, and its verdicts on real histories."""

import numpy as np
import pytest
from scipy import stats

from detectors.failures import gap_shape, rate_change, rate_change_p_value, threshold_for_budget
from detectors.failures.shiryaev_roberts import MEMORY, RATIOS, statistic_of_rows
from simulators import failure_times
from tests.support.data import EXCAVATOR_FLAGS, shared, table
from tests.support.events import alarms_of, dated_failures, failures, write_events
from tests.support.processes import forewarn
from tests.support.sizes import sized


def counts(alarms):
    warnings = sum(alarm.status == "opened" and alarm.severity != "info" for alarm in alarms)
    return warnings, sum(alarm.status != "resolved" and alarm.severity == "critical" for alarm in alarms)


def within_budget(alarms, total):
    """Allowing two standard errors of the simulation itself."""
    warnings, criticals = counts(alarms)
    return (
        warnings <= total / 50 + 2 * (total / 50) ** 0.5
        and criticals <= total / 1000 + 2 * (total / 1000) ** 0.5
    )


@pytest.mark.parametrize(
    ("assets", "length"),
    [
        pytest.param(600, 30, marks=pytest.mark.slow),
        pytest.param(150, 150, marks=pytest.mark.long),
        (sized(8), 3000),
    ],
)
@pytest.mark.parametrize("rule", [{}, {"mtbf": 1}], ids=["learnt", "known"])
def test_budget_holds_at_any_age(assets, length, rule):
    random = np.random.default_rng(length)
    events = [event for a in range(assets) for event in failures(failure_times(random, length), f"A{a}")]
    alarms = alarms_of(events, assets=[rule])
    assert within_budget(alarms, len(events))
    assert counts(alarms)[0] > len(events) / 120, "a budget left unspent is warning time thrown away"
    assert sum(alarm.severity == "info" and alarm.status == "opened" for alarm in alarms) < len(events) / 600


@pytest.mark.parametrize("mtbf_days", [0.5, 3, 30])
def test_budget_holds_for_date_only_times(mtbf_days):
    random = np.random.default_rng(1)
    histories = [np.floor(failure_times(random, 100, mtbf_days)) for _ in range(sized(150))]
    alarms = alarms_of([event for a, days in enumerate(histories) for event in dated_failures(days, f"A{a}")])
    assert within_budget(alarms, 100 * len(histories))
    assert all(alarm.p_value > 0 for alarm in alarms)


@pytest.mark.parametrize("shape", [0.3, pytest.param(0.6, marks=pytest.mark.long)])
def test_budget_holds_when_failures_cluster(shape):
    gaps = np.random.default_rng(8).gamma(shape, size=(sized(150), 80)) + 1e-9
    events = [event for a, row in enumerate(gaps) for event in failures(row.cumsum(), f"A{a}")]
    assert within_budget(alarms_of(events), len(events))
    assert not within_budget(alarms_of(events, assets=[{"clustering": False}]), len(events))


def test_the_shape_agrees_with_scipy_and_a_change_of_rate_does_not_move_it():
    random = np.random.default_rng(9)
    gaps = random.gamma(0.5, size=(40, 200))
    fitted = np.mean([stats.gamma.fit(row, floc=0)[0] for row in gaps])
    assert np.mean([gap_shape(row.cumsum(), 0.5) for row in gaps]) == pytest.approx(fitted, abs=0.04)
    stepped = random.exponential(size=(40, 200)) / np.repeat([1, 20], 100)
    assert np.median([gap_shape(row.cumsum()) for row in stepped]) == 1


def test_p_values_are_uniform_for_clustered_gaps():
    histories = np.random.default_rng(10).gamma(0.4, size=(3000, 25)).cumsum(axis=1)
    assert (
        stats.kstest([rate_change_p_value(times, shape=0.4) for times in histories], "uniform").pvalue > 0.001
    )
    gaps = np.diff(histories[0], prepend=0)
    ratios = [
        stats.gamma.pdf(gaps[-k:], 0.4, scale=2.5 / r).prod()
        / stats.gamma.pdf(gaps[-k:], 0.4, scale=2.5).prod()
        for k in range(1, 26)
        for r in (2, 4, 8)
    ]
    assert rate_change(histories[0], 1.0, shape=0.4).statistic == pytest.approx(sum(ratios) / 3)


def test_a_rate_that_stays_high_is_seldom_taken_to_have_fallen_back():
    random = np.random.default_rng(11)
    histories = [failure_times(random, 130, change_after=100) for _ in range(sized(100))]
    alarms = alarms_of([event for a, times in enumerate(histories) for event in failures(times, f"A{a}")])
    assert sum(
        alarm.status == "resolved"
        and alarm.usage > histories[int(alarm.subject[1:])][110]
        and alarm.severity != "info"
        for alarm in alarms
    ) <= 0.08 * len(histories)


def test_ticks_spend_none_of_the_budget():
    random = np.random.default_rng(2)
    plain, ticked = [], []
    for asset in map(str, range(40)):
        events = failures(failure_times(random, 80), asset)
        ticks = [{"type": "tick", "asset": asset, "usage": u} for u in np.arange(0, events[-1]["usage"], 0.4)]
        plain += events
        ticked += sorted(events + ticks, key=lambda event: event["usage"])
    assert counts(alarms_of(ticked)) == counts(alarms_of(plain)) > (20, 0)


@pytest.mark.parametrize("budget", [50, 1000, 5000])
def test_thresholds_keep_the_budget_on_a_long_history(budget):
    gaps = np.random.default_rng(7).exponential(size=sized(600_000, 0.4))
    statistics = statistic_of_rows(np.lib.stride_tricks.sliding_window_view(gaps, MEMORY), RATIOS, 0.0)
    threshold = threshold_for_budget(budget, MEMORY)
    decisive = statistics[(statistics >= threshold) | (statistics < threshold / 3)] >= threshold
    episodes, allowed = np.count_nonzero(decisive[1:] & ~decisive[:-1]), gaps.size / budget
    assert 0.7 * allowed < episodes <= allowed + np.sqrt(allowed)


def test_a_quadrupled_rate_is_caught_within_ten_failures():
    random = np.random.default_rng(3)
    caught = []
    for _ in range(sized(2000)):
        times = failure_times(random, 30, change_after=20)
        alarms = [alarm for alarm in alarms_of(failures(times)) if alarm.severity != "info"]
        before = [alarm for alarm in alarms if alarm.usage <= times[19]]
        if not before or before[-1].status == "resolved":
            caught.append(len(alarms) > len(before))
    assert np.mean(caught) >= 0.94


def test_the_papers_rule_fires_on_most_healthy_assets():
    random = np.random.default_rng(4)
    events = [event for a in range(400) for event in failures(failure_times(random, 25), f"A{a}")]
    fired = {
        alarm.subject for alarm in alarms_of(events, assets=[{"rule": "paper"}]) if alarm.severity != "info"
    }
    assert len(fired) / 400 == pytest.approx(0.82, abs=0.06)


def analyze(name, *flags):
    return forewarn("analyze", shared(f"data/{name}"), "--json", *flags).records


def test_halfbeak_is_critical_by_its_28th_failure():
    name = "halfbeak_grampus/halfbeak.converted.csv"
    hours = [float(row["hours"]) for row in table(f"data/{name}") if row["event"] == "report"]
    flags = [
        "--map",
        "asset=unit",
        "--map",
        "usage=hours",
        "--map",
        "type=event",
        "--recode",
        "type:report=failure",
    ]
    first = next(alarm for alarm in analyze(name, *flags) if alarm["severity"] == "critical")
    assert first["usage"] <= hours[27]
    assert 17 < first["evidence"]["onset"] < 19.5


def test_grampus_is_never_critical():
    flags = [
        "--map",
        "asset=unit",
        "--map",
        "usage=kilohours",
        "--set",
        "type=failure",
        "--where",
        "event=Repair",
    ]
    assert "critical" not in {
        alarm["severity"] for alarm in analyze("halfbeak_grampus/grampus.converted.csv", *flags)
    }


def test_valve_seats_stay_quiet():
    flags = ["--map", "asset=engine", "--map", "usage=days", "--map", "type=event"]
    alarms = analyze("valve_seats/valveseat.converted.csv", *flags, "--recode", "type:replacement=failure")
    assert sum(alarm["status"] == "opened" for alarm in alarms) <= 1


def test_same_day_excavator_orders_add_no_alarm(tmp_path):
    name = "excavator_work_orders/excavators.csv"
    alarms = analyze(name, *EXCAVATOR_FLAGS)
    days = {(row["Asset"], row["BscStartDate"]) for row in table(f"data/{name}")}
    once = write_events(
        tmp_path / "once", [{"type": "failure", "asset": a, "time": t} for a, t in sorted(days)]
    )
    assert {alarm["id"] for alarm in alarms} == {a["id"] for a in forewarn("analyze", once, "--json").records}
    assert 0 < sum(alarm["status"] == "opened" for alarm in alarms) < len(days) / 40
