"""`maintenance` on files."""

import json
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import forewarn
from detectors.spending import cheapest_age, forecast, trend_of
from service.files.layout import Condition, Layout
from service.files.orders import Logs
from service.files.table import Table
from service.library.reading import read_files
from service.maintenance.texts import groups_of
from tests.support.data import ROOT, shared
from tests.support.processes import forewarn as command
from tests.support.sizes import sized

HOUR, DAY = 3600, 86400


def day(number):
    return date(2020, 1, 1) + timedelta(days=int(number))


def test_the_figures_are_those_of_a_sum_by_hand(saved):
    rows = [
        "1,A,2025-01-01 00:00,Corrective,10,100",
        "2,A,2025-01-01 00:30,Corrective,4,50",  # The same failure.
        "2,A,2025-01-01 00:30,Corrective,4,50",  # Exported twice.
        "3,A,2025-01-06 00:00,Preventive,20,400",
        "4,A,2025-01-11 00:00,Corrective,30,25",
        "8,A,2025-01-15 00:00,Corrective,,(50)",  # A credit.
        "5,A,2025-01-12 00:00,Cancelled,1,999",
        "6,A,2025-01-21 00:00,Corrective,,",
        "7,B,2025-01-31 00:00,Preventive,1,600",
    ]
    found = forewarn.maintenance(saved("Order,Pump,Date,Work type,Downtime (h),Cost", *rows))
    b, a = found.assets
    assert (b.asset, b.cost, b.failures, b.mtbf) == ("B", 600, 0, None)
    assert (a.orders, a.failures, a.planned, a.cost, a.planned_cost) == (6, 3, 1, 525, 400)
    assert (a.downtime / HOUR, a.mttr / HOUR, a.mtbf / HOUR) == (40, 20, (720 - 60) / 2)
    assert (a.availability, found.total.cost, found.to_pandas().asset[0]) == (330 / 350, 1125, "B")


@pytest.mark.parametrize(
    ("header", "cells", "cost", "currency"),
    [
        ("Cost", ["$1,250.50", "$1,000", "-$50.50"], 2200, "$"),
        ("Cost", ["1.250,50 €", "1.000 €", "50,50-"], 2200, "EUR"),
        ("Cost", ["EUR 1 250,5", "€1000,-", "(50,5)"], 2200, "EUR"),
        ("Cost", ["$1,200", "1,000 USD", "n/a"], 2200, "USD"),
        ("Cost", ["€1.200", "€1.000", "ask Bob"], 2200, "EUR"),
        ("Cost", ["KWD 1.250", "KWD 2,198.750", ""], 2200, "KWD"),
        ("Labour cost (EUR)|Parts cost (USD)", ["1|2", "3|4", "|"], None, None),
        ("TotalPlnndCosts|Total act.costs", ["1|1200", "1|1000", "1|"], 2200, None),
        ("Gesamtkosten Plan|Gesamtkosten Ist|Währung", ["1|1200|EUR", "1|1000|EUR", "1||"], 2200, "EUR"),
        ("Amount (CHF)", ["1'200.00", "1000", ""], 2200, "CHF"),
        ("Cost|Currency", ["1200|gbp", "1000|£", "0|"], 2200, "GBP"),
        ("Labour cost|Material cost", ["1000|200.5", "|999.5", "|"], 2200, None),
        ("Labour cost|Material cost|Total cost", ["1|1|1200", "1|1|1000", "||"], 2200, None),
    ],
)
def test_costs_as_people_write_them(saved, header, cells, cost, currency):
    rows = [f"Pump|Failure date|{header}", *(f"A|{day(n)}|{cell}" for n, cell in enumerate(cells))]
    found = forewarn.maintenance(saved(*(row.replace("|", "\t") for row in rows)))
    assert (found.total.cost, found.currency) == (cost, currency)


def test_two_currencies_are_never_added(saved):
    rows = [f'A,{day(0)},"$1,000.50"', f'A,{day(9)},"2.000 €"', f"B,{day(20)},$30", f"B,{day(50)},7"]
    found = forewarn.maintenance(path := saved("Pump,Failure date,Cost", *rows))
    assert [(each.cost, each.other_costs) for each in found.assets] == [
        (1000.5, {"EUR": 2000}),
        (30, {"": 7}),
    ]
    assert ("never added" in found.doubts[0], forewarn.maintenance(path, currency="€").total.cost) == (
        True,
        2000,
    )
    with pytest.raises(forewarn.ForewarnError, match="no cost is in GBP"):
        forewarn.maintenance(path, currency="GBP")


@pytest.mark.parametrize(
    ("header", "planned", "failed"),
    [
        ("Order type", "PM02", "PM01"),
        ("Type", "PM", "CM"),
        ("Planned", "yes", "no"),
        ("Breakdown", "0", "1"),
        ("Maintenance type", "Scheduled", "Unscheduled"),
        ("Category", "Planned", "Un-planned"),
        ("Tipo", "Preventiva", "Correctiva"),
    ],
)
def test_planned_work_costs_money_and_is_no_failure(saved, header, planned, failed):
    rows = [f"{n},A,{day(9 * n)},{failed if n % 3 else planned},10" for n in range(1, 10)]
    path = saved(f"Order,Equipment,Date,{header},Cost", *rows)
    total = forewarn.maintenance(path).total
    assert (total.failures, total.planned, total.cost) == (6, 3, 90)
    assert forewarn.maintenance(path, planned=f"{header}={failed}").total.failures == 3
    assert forewarn.inspect(path, planned=f"{header}={planned}").events == {"failure": 6, "work": 3}


def test_a_cause_of_failure_is_no_work_type(saved):
    rows = [f"A,{day(9 * n)},{'Lubrication' if n % 2 else 'Fatigue'},10" for n in range(6)]
    assert forewarn.maintenance(saved("Equipment,Date,Failure type,Cost", *rows)).total.failures == 6


def test_maximos_planned_work_is_kept(saved):
    rows = [
        "1,P1,CM,2025-01-01,100",
        "2,P1,PM,2025-02-01,40",
        "3,P1,PM,2025-03-01,",
        "4,,PM,2025-03-01,9",
        "5,P1,PM,,9",
    ]
    total = forewarn.maintenance(saved("WONUM,ASSETNUM,WORKTYPE,REPORTDATE,ACTTOTALCOST", *rows)).total
    assert (total.failures, total.planned, total.cost) == (1, 2, 140)


def test_exports_that_overlap_count_once_and_twins_within_one_are_named(saved):
    rows = [f"A,{day(0)},10", f"A,{day(0)},10", f"A,{day(5)},7", f"A,{day(9)},1"]
    old, new = (
        saved("Pump,Date,Cost", *rows[:3], name="old.csv"),
        saved("Pump,Date,Cost", *rows, name="new.csv"),
    )
    found = forewarn.maintenance([old, new, new])
    assert (found.total.cost, "1 row with no order number" in found.doubts[0]) == (28, True)


def test_an_orders_lines_are_added_and_a_later_export_gives_its_cost(saved):
    rows = [f"1,A,{day(0)},10", f"1,A,{day(4)},5", f"1,A,{day(0)},10", f"2,A,{day(9)},0"]
    old, new = (
        saved("Order,Pump,Date,Cost", *rows),
        saved("Order,Pump,Date,Cost", f"2,A,{day(9)},700", name="b.csv"),
    )
    assert [
        (t.cost, t.failures) for t in (forewarn.maintenance(each).total for each in (old, [old, new]))
    ] == [(15, 2), (715, 2)]


def test_work_that_is_only_scheduled_does_not_lengthen_the_log(saved):
    ago = (datetime.now(UTC).date() - day(0)).days
    rows = [f"A,{day(ago - n)},Repair" for n in range(0, 400, 12)] + [
        f"A,{day(ago + n)},PM" for n in range(30, 400, 30)
    ]
    (row,) = forewarn.maintenance(saved("Pump,Date,Work type", *rows)).assets
    assert (row.mtbf / DAY, row.trend, row.planned) == (12, "steady", 13)


def test_dated_work_counts_beside_failures_that_have_only_a_usage():
    events = [{"type": "failure", "asset": "A", "usage": 100 * n, "cost": 10} for n in (1, 2)]
    events += [{"type": "work", "asset": "A", "time": str(day(n)), "cost": 1} for n in range(5)]
    (row,) = forewarn.maintenance(events).assets
    assert (row.failures, row.cost, row.mtbf, row.timed) == (2, 25, 100, False)


def test_a_bad_row_is_named_or_skipped(saved):
    path = saved(
        "Pump,Failure date,Cost",
        f"A,{day(0)},10",
        "A,2025-02-30,5",
        f",{day(3)},5",
        f"A,{day(9)},1",
        "Total,,21",
    )
    assert "line 3: time: day is out of range" in command("maintenance", path).err
    ran = command("maintenance", path, "--skip-bad", "--json")
    assert (json.loads(ran.out)["total"]["cost"], "Skipped 2 bad rows; the first is" in ran.err) == (11, True)
    assert "no work orders" in command("maintenance", ROOT / "examples/fan_sensors.csv").err


CELLS = (
    st.sampled_from(["1", "2", "007", "5", "6", "7", ""]),
    st.sampled_from(["A", "B", "é"]),
    st.sampled_from(["2025-01-05", "2025-01-05 10:00", "2025-03-01T08:00:00.25+02:00", "5 Jan 2025"]),
    st.sampled_from(["2025-03-02 10:00", "", "open"]),
    st.sampled_from(["repair", "PM", "inspection", "void"]),
    st.sampled_from(["$1,200.50", "12", "3 EUR", "€4 USD", "5 XYZ", "-7", "", "1.200,5 €"]),
    st.sampled_from(["leak", "", "a  b"]),
)


@given(st.lists(st.tuples(*CELLS), min_size=1, max_size=6, unique_by=lambda row: row[0]))
def test_reading_by_columns_gives_the_events_that_analyze_reads(rows):
    names = ["Order", "Equipment", "Failure start", "Failure end", "Kind", "Cost", "Description"]
    table = dict(
        zip(
            names,
            map(list, zip(*rows, ("9", "A", "2025-01-01", "", "repair", "1", "x"), strict=True)),
            strict=True,
        )
    )
    fast, slow = (
        Layout(constants={"tags.site": "x"}, planned=Condition("Kind", "!=", "repair")) for _ in range(2)
    )
    events = [item.event for item in read_files([table], slow)]
    found = dict(iter(Logs([Table(table, fast, lambda _: None)], fast)))
    assert found == {
        name: [each for each in events if each.asset == name] for name in {e.asset for e in events}
    }


def test_texts_are_grouped_by_the_part_that_they_name():
    groups = {
        "bucket cylinder": ["L/H BUCKET CYL LEAKING", "Changeout RH bucket cylinder", "reseal bucket cyls."],
        "boom cylinder": ["Replace boom cylinder on EX24", "BOOM CYL U/S"],
        "oil leak": ["OIL LEAK ON BOOM", "oil leaking from slew"],
        "bearing": ["Noisy DE brg", "Replace bearings", "Pump bearing overheated"],
        "vibration": ["High vibration"],
    }
    texts = [text for own in groups.values() for text in own] * 2
    assert groups_of([*texts, None, "xyzzy"]) == [
        *[name for name, own in groups.items() for _ in own] * 2,
        None,
        None,
    ]


def test_a_machine_that_left_is_not_forecast_and_a_wrong_year_moves_nothing(saved):
    rows = [f"A,{day(n)},10" for n in range(0, 1500, 10)] + [f"B,{day(n)},10" for n in range(0, 500, 10)]
    found = forewarn.maintenance(saved("Pump,Failure date,Cost", *rows, "A,2062-01-01,10", "A,2002-01-01,10"))
    a, b = found.assets
    assert (a.cost, a.mtbf / DAY, b.mtbf / DAY, b.in_service, b.next_quarter) == (1520, 10, 10, False, None)
    assert (found.next_quarter.failures.value, "2062-01-01" in found.doubts[0]) == (
        pytest.approx(9.1, abs=0.4),
        True,
    )


def histories(rng, kind, count):
    times = rng.uniform(0, 1, count)
    if kind == "in runs":
        times = np.repeat(times[: count // 3], rng.geometric(1 / 3, count // 3))
        times = (times + rng.exponential(0.005, times.size)) % 1
    elif kind == "good and bad months":
        weights = rng.gamma(2, 1, 24)
        times = (rng.choice(24, count, p=weights / weights.sum()) + times) / 24
    return times, rng.lognormal(0, 1.5, count) if kind == "costs" else None


@pytest.mark.parametrize("kind", ["steady", "in runs", "good and bad months", "costs"])
@pytest.mark.parametrize("count", [12, 200])
def test_a_trend_is_seldom_seen_where_there_is_none(kind, count):
    rng = np.random.default_rng(1)
    found = [
        trend_of(times, 1, sizes)
        for times, sizes in (histories(rng, kind, count) for _ in range(sized(5000)))
    ]
    assert np.mean([each.p_value < 0.05 for each in found if each]) < 0.07


def test_a_real_trend_is_seen_and_its_power_is_scipys():
    rng = np.random.default_rng(1)
    found = [trend_of(times := rng.power(2, 40), 1) for _ in range(200)]
    assert np.mean([each.is_rising and each.p_value < 0.05 for each in found]) > 0.85
    assert found[-1].power == pytest.approx(stats.powerlaw.fit(times, floc=0, fscale=1)[0], rel=1e-3)


def test_the_cheapest_age_has_the_least_cost_a_year(saved):
    best = optimize.minimize_scalar(lambda age: (900 + 300 * (age / 4) ** 2.5) / age, bounds=(1, 50))
    assert cheapest_age(900, 300, 4, 2.5) == pytest.approx(best.x, rel=1e-4)
    rows = [f"worn,{day(2000 * (n / 400) ** 0.5)},100" for n in range(401)] + [
        f"new,{day(5 * n)},100" for n in range(401)
    ]
    new, worn = forewarn.maintenance(saved("Pump,Failure date,Cost", *rows), price=90_000).assets
    assert (new.replace_at, "no trend" in new.replacement, new.trend) == (None, True, "steady")
    assert (worn.replace_at / DAY, worn.trend) == (pytest.approx(3000, rel=0.02), "worsening")


@pytest.mark.parametrize(("rate", "drift", "quarters"), [(0.3, 0, 12), (5, 0, 3), (5, 0, 20), (30, 0.15, 20)])
@pytest.mark.parametrize("sigma", [0, 1.2])
def test_the_next_quarter_falls_within_its_range(rate, drift, quarters, sigma):
    """With a sigma of 0 each event has the size 1, as failures have."""
    rng, held = np.random.default_rng(2), []
    for _ in range(sized(1000)):
        counts = rng.poisson(rate * np.exp(np.cumsum(rng.normal(0, drift, (6, quarters + 1)), axis=1)))
        cells, sizes = (
            np.repeat(np.arange(counts.size), counts.ravel()),
            rng.lognormal(0, sigma, counts.sum()),
        )
        totals, squares = (np.bincount(cells, sizes**n, counts.size).reshape(counts.shape) for n in (1, 2))
        _, lower, upper = forecast(
            counts[:, :-1], totals[:, :-1], squares[:, :-1], np.ones((6, quarters)), np.ones(6)
        )
        lower, upper = (lower, upper) if sigma else (lower.round(), upper.round())
        truth = np.append(totals[:, -1], totals[:, -1].sum())
        held.append((lower <= truth) & (truth <= upper))
    of_assets, of_plant = np.mean(held, axis=0)[:-1].mean(), np.mean(held, axis=0)[-1]
    assert (0.83 < of_plant < (0.99 if rate > 1 else 1), of_assets > 0.83) == (True, True), (
        of_plant,
        of_assets,
    )


def test_the_excavators_cost_what_their_rows_add_up_to():
    found = forewarn.maintenance(shared("data/excavator_work_orders/excavators.csv"))
    costs = {each.asset: (round(each.cost), round(each.failure_cost)) for each in found.assets}
    assert (list(costs)[:2], costs["C"][0], costs["D"][0]) == (["C", "D"], 6_229_217, 5_128_534)
    assert "Without planned work, D did: 4,430,987" in found.lines()[0]
    assert found.backtest.failures.forecast < 1.05 * found.backtest.failures.last_quarter
    assert 0.8 < found.backtest.cost.covered < 0.98
