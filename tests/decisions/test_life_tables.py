"""`life` on tables as people keep them, and on logs of work orders."""

import json

import numpy as np
import pytest

import forewarn
from detectors.life import Ages, fit
from tests.support.data import ROOT, shared
from tests.support.processes import forewarn as command

INF = np.inf
PLAIN = Ages.of([100, 200, 300, 400], [100, 200, INF, INF])
BETWEEN = Ages.of([0, 6, 12, 18], [6, 12, 18, INF], counts=[2, 3, 7, 40])
ONCE = Ages.of([4, 0, 10, 0, 20], [INF, 10, INF, 20, INF], counts=[39, 4, 49, 9, 21])
TABLES = [
    (ONCE, None, "100-hours of Exposure,# Cracked,# Not Cracked", "4,0,39", "10,4,49", "20,9,21"),
    (ONCE, "hours", "Hours,Inspected,Failed", "4,39,0", "10,53,4", "20,30,9"),
    (PLAIN, "km", "Distance (km),Failure Mode", "100,Mode1", "200,Mode1", "300,None", "400,None"),
    (
        PLAIN,
        "hours",
        "Hours to first failure,Temperature,Result",
        "100,80,Failed inspection",
        "200,85,fail",
        "300,80,ok",
        "400,90,ok",
    ),
    (PLAIN, "cycles", "Cycles to failure,Low stress,Failed", "100,20,1", "200,25,1", "300,31,0", "400,22,0"),
    (
        BETWEEN,
        None,
        "Plant,Lower,Upper,Censoring,Number of tubes",
        "1,0,6,Left,2",
        "1,6,12,Interval,3",
        "2,12,18,Interval,7",
        "3,18,*,Right,40",
    ),
    (
        BETWEEN,
        "months",
        "Start (months),End (months),Number cracked",
        "0,6,2",
        "6,12,3",
        "12,18,7",
        "18,Survived,40",
    ),
    (PLAIN, "hours", "Hours,Failed", "100,1", "200,1", "300,0", "400,0"),
    (PLAIN, "km", "Serial,Distance (km),Censored", "a,100,no", "b,200,no", "c,300,yes", "d,400,yes"),
    (PLAIN, "miles", "Miles,F or S", "100,F", "200,F", "300,S", "400,S"),
    (PLAIN, "cycles", "Cycles to failure", "300+", "100", "200", "400+"),
    (PLAIN, None, "time,status", "100,1", "200,1", "300,0", "400,0"),
    (PLAIN, None, "Failure times,Suspension times", "100,300", "200,400"),
    (PLAIN, "hours", "Hours,Failure mode", "100,crack", "200,crack", "300,Censored", "400,Censored"),
    (PLAIN, "hours", "Hours,Failure mode", "100,crack", "200,crack", "300,", "400,"),
    (PLAIN, "hours", "Hours,Removal reason", "100,Failed", "200,Failed", "300,Scheduled", "400,Running"),
    (PLAIN, "hours", "Age (h),Failures,Survivors", "100,1,0", "200,1,0", "300,0,1", "400,0,1"),
    (
        PLAIN,
        "hours",
        "Stunden;Status",
        "100,0;ausgefallen",
        "200,0;ausgefallen",
        "300,0;zensiert",
        "400,0;zensiert",
    ),
    (
        PLAIN,
        "hours",
        "Hours at install,Hours at removal,Failed",
        "50,150,y",
        "150,350,y",
        "0,300,n",
        "9,409,n",
    ),
    (PLAIN, "hours", "Machine,Life (hours),Failed", "A,100,1", "A,200,1", "B,300,0", "B,400,0"),
    (
        PLAIN._replace(counts=np.array([2, 1, 30, 1e3])),
        "days",
        "Number in state,State,Days",
        "2,F,100",
        "1,F,200",
        "30,S,300",
        '"1,000",S,400',
    ),
    (
        PLAIN._replace(entered=np.array([50, 0, 120, 0])),
        "hours",
        "Entry age,Hours,Event",
        "50,100,1",
        "0,200,1",
        "120,300,0",
        ",400,0",
    ),
    (
        PLAIN._replace(entered=np.array([50, 0, 120, 0])),
        None,
        "start,stop,event",
        "50,100,1",
        "0,200,1",
        "120,300,0",
        "0,400,0",
    ),
    (
        BETWEEN,
        "months",
        "Last inspected (months),Found failed (months),Count",
        "0,6,2",
        "6,12,3",
        "12,18,7",
        "18,,40",
    ),
    (BETWEEN, None, "Start,End,Frequency", "*,6,2", "6,12,3", "12,18,7", "18,*,40"),
    (
        BETWEEN,
        None,
        "lower,upper,event,count",
        "6,6,Left,2",
        "6,12,Interval,3",
        "12,18,Interval,7",
        "18,18,Right,40",
    ),
    (
        BETWEEN,
        None,
        "Number in State,Last Inspected,State F or S,State End Time",
        "2,0,F,6",
        "3,6,F,12",
        "7,12,F,18",
        "40,18,S,18",
    ),
    (BETWEEN, "months", "Age (months),Qty", "<6,2", "6-12,3", "12 to 18,7", ">18,40"),
    (BETWEEN, "months", "Inspection (months),Failed,Survivors", "6,2,0", "12,3,0", "18,7,40"),
]


@pytest.mark.parametrize("case", TABLES, ids=lambda case: case[2])
def test_each_way_of_keeping_a_table_gives_the_same_fit(saved, case):
    ages, unit, *rows = case
    found, right = forewarn.life(saved(*rows)), fit(ages)
    (row,) = found.fits
    assert (row.failures, row.survivors, found.unit) == (ages.failures, ages.survivors, unit)
    assert (row.shape.value, row.scale.value) == pytest.approx(
        (1 / right.spread, np.exp(right.location)), rel=1e-4
    )


def test_dates_of_fitting_and_removal(saved):
    rows = [
        "a,2024-01-01,2024-04-10,Failed",
        "b,2024-01-01,2024-07-19,Failed",
        "c,2024-01-01,2024-10-27,Preventive",
    ]
    path = saved("Serial,Install date,Removal date,Reason", *rows, "d,2024-01-01,,")
    (row,) = forewarn.life(path, as_of="2025-02-04").fits
    assert (row.scale.value / 86400, row.in_service) == (
        pytest.approx(np.exp(fit(PLAIN).location), rel=1e-4),
        1,
    )
    assert forewarn.life(path, as_of="2024-05-01").fits[0].in_service == 3


@pytest.mark.parametrize(
    ("rows", "flags", "error"),
    [
        (["Hours,Failed", "100,1", "-5,0", "7,0"], [], "line 3: age: expected a number, 0 or more"),
        (["Hours,Failed", "100,1", ",0"], [], "line 3: age: missing"),
        (["From,To,Count", "9,6,1"], [], "line 2: last_good: 9 is more than the age"),
        (["Hours,Status", "100,Failed", "200,Lost"], [], "is 'lost' a failure?"),
        (["Hours,Status", "100,1", "200,2"], [], "which of them is a failure?"),
        (["x,c,n", "5,0,2", "9,1,30"], [], "which of them is a failure?"),
        (["Hours,Reason", "5,Failed", "9,Rejected"], [], "is 'rejected' a failure?"),
        (["Pump,Hours", "A,500", "A,200", "A,900"], [], "each part's life, or the meter"),
        (["Name,Colour", "a,red"], [], "no column holds ages"),
        (["Km,Failed", "100,1", "200,0"], ["--lead-time", "6w"], "the ages are in km"),
        (["Km,Failed", "100,1", "200,0"], ["--planned-cost", "5"], "needs both"),
        (
            ["Km,Failed", "100,1", "200,0"],
            ["--lead-time", "9", "--service-level", "100"],
            "from 50% to 99.99%",
        ),
        (["Km,Failed", "100,1", "200,0"], ["--by", "Maker"], "no column 'Maker'"),
        (["Km,Failed"], [], "no "),
    ],
)
def test_a_mistake_is_named(saved, rows, flags, error):
    ran = command("life", saved(*rows), *flags)
    assert (ran.code, error in ran.err) == (2, True), ran.err


def table(rng, shape, count, **more):
    ages, seen = 1000 * rng.weibull(shape, count), rng.uniform(0, 2500, count)
    return {"Hours": np.minimum(ages, seen), "Failed": (ages <= seen).astype(int)} | more


@pytest.mark.parametrize(
    ("shape", "count", "pattern"),
    [(2.3, 60, "wear-out"), (1, 300, "random"), (0.5, 60, "early"), (1.2, 6, "unclear")],
)
def test_only_wear_out_gets_a_replacement_age(shape, count, pattern):
    found = forewarn.life(table(np.random.default_rng(1), shape, count), planned_cost=1, failure_cost=10)
    (row,) = found.fits
    assert (row.pattern, bool(row.replace_at)) == (pattern, pattern == "wear-out")
    assert ("run to failure" in repr(found)) == (pattern != "wear-out")


def test_with_no_failures_there_is_a_bound_for_an_assumed_shape(saved):
    (row,) = forewarn.life(saved("Hours,Status,Count", "1000,Running,23"), shape=2, lead_time=500).fits
    assert (row.scale.value, row.scale.lower) == (None, pytest.approx(1000 * (23 / -np.log(0.1)) ** 0.5))
    assert (row.is_shape_assumed, row.spares, "at least" in row.summary[0]) == (True, 5, True)


def test_groups_are_fitted_apart_and_the_same_file_counts_once(saved):
    rows = [f"{maker},{age * n},1" for maker, n in (("Acme", 1), ("Bolt", 10)) for age in (3, 4, 6)]
    path = saved("Supplier,Hours,Failed", *rows, "acme,9,0", "Bolt,90,0")
    acme, bolt = (found := forewarn.life([path, path])).fits
    assert (acme.group, acme.survivors, bolt.scale.value) == (
        "Acme",
        1,
        pytest.approx(10 * acme.scale.value, 1e-4),
    )
    assert ("passed over" in found.doubts[0], len(forewarn.life(path, by="none").fits)) == (True, 1)


def test_wear_that_early_failures_hide_is_found_by_mode(tmp_path):
    rng = np.random.default_rng(2)
    early, worn = 20_000 * rng.weibull(0.4, 200), 1000 * rng.weibull(6, 200)
    data = {"Hours": np.minimum(early, worn), "Mode": np.where(early < worn, "<b>seal", "wear")}
    (row,) = (found := forewarn.life(data, planned_cost=1, failure_cost=10)).fits
    assert [(each.mode, each.pattern) for each in row.modes] == [("wear", "wear-out"), ("<b>seal", "early")]
    assert (row.rests_on_modes, 550 < row.replace_at < 800) == (True, True)
    found.write_report(tmp_path / "r.html")
    assert ("By failure mode" in (page := (tmp_path / "r.html").read_text()), "<b>seal" in page) == (
        True,
        False,
    )


def test_a_log_gives_each_components_lives(saved):
    rows = [
        "A,2024-01-01,Breakdown,seal,leak,900",
        "A,2024-01-01,Breakdown,seal,follow-up,100",
        "A,2024-02-01,Inspection,seal,,5",
        "A,2024-03-01,Preventive,Seal,Check seal,5",
        "A,2024-03-15,Breakdown,,tripped,70",
        "A,2024-04-10,Breakdown,seal,leak,1000",
        "A,2024-10-27,Breakdown,seal,leak,1000",
        "A,2025-08-23,Preventive,seal,Replace seal,200",
        "B,2025-08-23,Preventive,seal,,200",
        "B,2026-09-27,Preventive,,Wash,1",
        "A,2026-09-27,Preventive,,Wash,1",
    ]
    (row,) = forewarn.life(saved("Pump,Date,Work type,Component,Description,Cost", *rows)).fits
    right = fit(Ages.of([100, 200, 300, 400, 400], [100, 200, INF, INF, INF]))
    assert (row.scale.value / 86400, row.in_service) == (pytest.approx(np.exp(right.location), rel=1e-4), 2)
    assert (row.group, row.planned_cost, row.failure_cost) == ("seal", 200, 1000)


def test_a_log_on_a_meter_may_come_newest_first(saved):
    rows = [f"A,{hours}" for hours in (300, 550, 900, 1100)]
    assert (
        forewarn.life(saved("Pump,Hours", *rows)).to_dict()
        == forewarn.life(saved("Pump,Hours", *rows[::-1])).to_dict()
    )


def test_the_examples_belts_wear_out_as_they_were_made_to():
    ran = command("life", ROOT / "examples/conveyor_orders.csv", "--lead-time", "8w", "--json")
    fits = {each["group"]: each for each in json.loads(ran.out)["fits"]}
    assert [fits[name]["pattern"] for name in ("belt", "bearing", "sensor")] == [
        "wear-out",
        "random",
        "early",
    ]
    assert fits["belt"]["scale"]["lower"] < 420 * 86400 < fits["belt"]["scale"]["upper"]


def test_the_heat_exchangers_have_meeker_and_escobars_failures():
    path = shared("data/heat_exchanger_tubes/heatexchanger.converted.csv")
    assert [(each.failures, each.survivors) for each in forewarn.life(path, by="plant").fits] == [
        (5, 95),
        (5, 95),
        (1, 99),
    ]


def test_warranty_reads_a_plain_life_table_and_sends_inspections_here(saved):
    rows = [
        f"{hours:.0f},{failed}"
        for hours, failed in zip(*table(np.random.default_rng(1), 2.3, 80).values(), strict=True)
    ]
    ran = command("warranty", saved("Hours,Failed", *rows))
    assert ("use forewarn life" in ran.err, "wearing out" in ran.out) == (True, True), ran.out
    assert "but by forewarn life" in command("warranty", saved("From,To,Count", "0,6,3", "6,,40")).err
