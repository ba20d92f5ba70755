import csv
import json
import subprocess
import sys
from collections import Counter

import pytest

from tests.support.data import ROOT, shared
from tests.support.processes import forewarn

EXAMPLE = ROOT / "examples" / "cable_fleet.csv"
HEADER = "year,installed,removed,failures\n"


def example_output(script, *files):
    return subprocess.check_output(
        [sys.executable, ROOT / "examples" / script, *map(shared, files)], text=True
    )


def test_json_csv_and_table_tell_the_same_plan():
    flags = [EXAMPLE, "--target", 150, "--horizon", 3, "--replace", "10,20,30"]
    (report,) = forewarn("fleet", *flags, "--json").records
    assert [row["period"] for row in report["forecast"]] == ["2026", "2027", "2028"]
    assert all(row["lower_95"] < row["expected"] < row["upper_95"] for row in report["forecast"])
    assert [row["confidence"] for row in report["plan"]] == pytest.approx([0.9] * 3, abs=1e-3)
    assert report["given_plan"][2]["expected"] < report["forecast"][2]["expected"]
    exported = [
        row
        for row in csv.DictReader(forewarn("fleet", *flags, "--csv").out.splitlines())
        if "recomm" in row["scenario"]
    ]
    assert [float(row["replace"]) for row in exported] == [row["replace"] for row in report["plan"]]
    assert "To hold failures to 150 a year with 90% confidence" in forewarn("fleet", *flags).out


def test_an_empty_cell_is_not_zero_and_a_later_row_corrects(tmp_path):
    def forecast(text):
        (tmp_path / "f.csv").write_text(text)
        return forewarn("fleet", tmp_path / "f.csv", "--json").records[0]["forecast"]

    text = EXAMPLE.read_text()
    assert (
        forecast(text.replace(",\n", ",0\n"))
        != forecast(text)
        == forecast(text.replace(HEADER, f"{HEADER}2020,1,0,9999\n"))
    )


def test_a_target_out_of_reach_is_said(tmp_path):
    (tmp_path / "f.csv").write_text(
        f"{HEADER}2010,100,0,50\n" + "".join(f"{year},0,0,50\n" for year in range(2011, 2022))
    )
    (report,) = forewarn("fleet", tmp_path / "f.csv", "--target", 5, "--json").records
    assert (report["plan"], "No plan can hold failures to 5" in report["notes"][-1]) == (None, True)


@pytest.mark.parametrize(
    ("rows", "flags", "message"),
    [
        ("2020,10,0,1\n2021,10,0,2\n", [], "failures are recorded for 2 periods, and a forecast needs 5"),
        ("2020,10,0,1\n2021,0,11,2\n", [], "2021: 11 removed, but only 10 were in service"),
        ("".join(f"{year},10,0,0\n" for year in range(2010, 2020)), [], "no failures are recorded at all"),
        ("2020,10,0,-1\n", [], "line 2: failures: "),
        ("2020,10,0,1\n", ["--confidence", 90], "--confidence: must be less than 1"),
    ],
)
def test_totals_that_support_no_forecast_say_why(tmp_path, rows, flags, message):
    (tmp_path / "f.csv").write_text(HEADER + rows)
    ran = forewarn("fleet", tmp_path / "f.csv", *flags)
    assert (ran.code, ran.out, message in ran.err) == (2, "", True), ran.err


def test_kitchener_back_tests(tmp_path):
    folder = "data/kitchener_water_mains"
    text = example_output(
        "kitchener_totals.py", f"{folder}/Water_Mains.csv.gz", f"{folder}/Water_Main_Breaks.csv"
    )
    (tmp_path / "k.csv").write_text(text)
    actual = {int(row["year"]): int(row["failures"] or 0) for row in csv.DictReader(text.splitlines())}
    assert [actual[year] for year in range(2013, 2023)] == [108, 142, 139, 69, 79, 96, 96, 70, 83, 100]
    (report,) = forewarn(
        "fleet", tmp_path / "k.csv", "--json", "--where", "year<2023", "--target", 80
    ).records
    tried, errors = report["backtest"], report["backtest"]["mean_error"]
    assert [row["failures"] for row in tried["periods"]] == [actual[year] for year in range(2013, 2023)]
    assert errors["same_as_last"] == pytest.approx(
        sum(abs(actual[y] - actual[y - 1]) for y in range(2013, 2023)) / 10
    )
    assert (tried["in_range"] >= 9, errors["expected"] < 1.1 * errors["same_as_last"]) == (True, True)
    (earlier,) = forewarn("fleet", tmp_path / "k.csv", "--json", "--where", "year<2022").records
    assert earlier["forecast"][0]["expected"] == tried["periods"][-1]["expected"]
    assert (report["plan"], "may buy nothing" in report["notes"][-1]) == (None, True)


def test_titan_by_quarter(tmp_path):
    totals = Counter()
    for event in map(
        json.loads, example_output("titan_events.py", "data/titan_gpu/gc_full.csv.gz").splitlines()
    ):
        date = event.get("time", event["vintage"])
        quarter = f"{date[:4]}-Q{(int(date[5:7]) + 2) // 3}"
        totals[quarter, event["type"]] += event.get("units", 1)
    quarters = sorted({quarter for quarter, _ in totals if quarter <= "2016-Q1"})
    rows = [
        f"{q},{totals[q, 'shipment']},{totals[q, 'claim'] + totals[q, 'withdrawal']},{totals[q, 'claim']}\n"
        for q in quarters
    ]
    (tmp_path / "t.csv").write_text(HEADER.replace("year", "period") + "".join(rows))
    (report,) = forewarn("fleet", tmp_path / "t.csv", "--json").records
    first = report["forecast"][0]
    assert (first["period"], report["model"]["weibull_shape"] > 2) == ("2016-Q2", True)
    assert first["lower_95"] <= totals["2016-Q2", "claim"] <= first["upper_95"]


def test_rows_that_are_replaced_and_columns_that_are_unused_are_pointed_out(tmp_path):
    rows = "".join(f"{year},100,5,{year - 2000}\n" for year in [*range(2010, 2020), 2019])
    (tmp_path / "f").write_text(f"year,Installed (km),Gone,failures\n{rows}")
    ran = forewarn("fleet", tmp_path / "f", "--replace", "1,2", "--json")
    assert len(ran.records[0]["given_plan"]) == 2
    assert "unused: 'Gone'" in ran.err
    assert "1 row, first on line 12, replaced an earlier one" in ran.err
