"""`import forewarn`, as a notebook uses it."""

import html
import json
from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import forewarn
from detectors.failures import crow_amsaa, rate_change
from detectors.sensor import bin_readings
from tests.support.data import ROOT
from tests.support.events import BURST, STEADY
from tests.support.processes import forewarn as command

ORDERS, CABLES = ROOT / "examples/work_orders.csv", ROOT / "examples/cable_fleet.csv"
CHART = {"Product": ["A", "A"], "Ship month": ["2025-01", "2025-02"], "Units": [1000, 1000]} | {
    "2025-01": [1, None],
    "2025-02": [1, 1],
    "2025-03": [90, 90],
}


@pytest.mark.parametrize(
    "load", [str, pd.read_csv, pl.read_csv, pl.scan_csv, lambda p: pa.table(pl.read_csv(p))]
)
def test_analyze_gives_the_commands_alarms_and_prints_nothing(load, capsys):
    found = forewarn.analyze(load(ORDERS), where="Kind=repair")
    assert capsys.readouterr().out == ""
    printed = command("analyze", ORDERS, "--where", "Kind=repair", "--json").records
    assert [json.loads(alarm.to_json()) for alarm in found.alarms] == printed != []
    (case,) = found.cases
    assert (case.subject, case.severity, case.is_open, case.time.date()) == (
        "P-101",
        "warning",
        True,
        date(2026, 8, 25),
    )


def test_every_result_is_a_table_and_draws_itself(tmp_path):
    results = {
        "P-101": forewarn.analyze(ORDERS, where="Kind=repair"),
        "A": forewarn.warranty(pd.DataFrame(CHART), acceptable=0.001),
        "no replacement": forewarn.fleet(pd.read_csv(CABLES), horizon=2),
        "C-201": forewarn.inspect(ORDERS),
    }
    for first, result in results.items():
        frame = result.to_pandas()
        assert first in frame.iloc[0].tolist()
        assert frame.shape == result.to_polars().shape == pl.DataFrame(result).shape
        assert result.lines()[0] in repr(result)
        assert ("data-figure" in result._repr_html_()) == (first != "C-201")
    analysis, ranking, fleet, _ = results.values()
    assert analysis.cases.to_pandas().episodes.tolist() == [1]
    assert ranking.to_pandas().loc[0, ["alarm", "claims"]].tolist() == ["critical", 183]
    assert fleet.forecast == json.loads(command("fleet", CABLES, "--horizon", 2, "--json").out)["forecast"]
    analysis.write_report(tmp_path / "report.html")
    assert "P-101 is failing more often" in (tmp_path / "report.html").read_text()


def test_no_alarms_is_an_empty_table_with_its_columns_and_a_nearest_miss():
    found = forewarn.analyze({"asset": ["A"] * 11, "hours": [*STEADY, 1030]})
    assert (len(found.to_pandas()), "summary" in found.to_pandas()) == (0, True)
    assert "Nearest miss: A at 1,030 hours: 1 failure in 30 hours" in repr(found)


def test_names_stay_text_in_a_notebook():
    name = '"><script>alert(1)</script>'
    table = {"asset": [name] * 15, "hours": STEADY + BURST}
    found = forewarn.analyze(table)
    for shown in (found, found.alarms, found.cases, forewarn.inspect(table)):
        assert "<script>alert" not in shown._repr_html_()
    assert name not in html.unescape(found._repr_html_().partition("srcdoc=")[2])


def test_a_pandas_index_categories_and_zones_are_read():
    index = pd.date_range("2025-03-01", periods=3, freq="h", tz="Europe/Berlin")
    frame = pd.DataFrame({"machine": pd.Categorical(["M"] * 3), "oil": np.float32([1.5, np.nan, 2.5])}, index)
    found = forewarn.inspect(frame)
    assert (found.events, found.first.isoformat()) == ({"reading": 2}, "2025-02-28T23:00:00+00:00")
    assert forewarn.inspect(frame["oil"]).series == 1


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ("nowhere.csv", {}, "nowhere.csv: No such file"),
        (7, {}, "expected a path, or a pandas, Polars or Arrow table"),
        (pd.DataFrame(), {}, "no events"),
        (ORDERS, {"wher": "Kind=repair"}, "no option 'wher'"),
        (ORDERS, {"map": "asset=Kind"}, "map: expected a dictionary"),
        (ORDERS, {"dates": "ydm"}, "expected dmy or mdy or ymd"),
        (ORDERS, {"as_of": "soon"}, "expected a time"),
        (ORDERS, {"config": {"sensors": [{"uper_limit": 1}]}}, "upper_limit"),
        ({"asset": ["A", "A"], "usage": [1, -1]}, {}, "table, line 2: usage"),
        ({"date": ["01/02/2025"]}, {}, "If the day is first, pass dates='dmy'"),
    ],
)
def test_whatever_is_wrong_raises_the_one_error(data, options, message):
    with pytest.raises(forewarn.ForewarnError, match=message):
        forewarn.analyze(data, **options)


def test_detectors_convert_or_refuse_dates():
    days = np.cumsum(np.random.default_rng(0).exponential(20, 60))
    dates = pd.Series(pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D")).dt.round("s")
    forms = (
        dates,
        dates.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
        list(dates),
        pl.from_pandas(dates),
    )
    for form in (*forms, dates.dt.date):
        for detector in (crow_amsaa, rate_change):
            with pytest.raises(ValueError, match="times must be numbers, not dates"):
                detector(form)
    as_advised = (dates - pd.Timestamp("2020-01-01")) / np.timedelta64(1, "D")
    assert crow_amsaa(as_advised).beta == pytest.approx(crow_amsaa(days).beta)
    expected = bin_readings([each.timestamp() for each in dates], days).positions
    for form in forms:
        assert bin_readings(form, days).positions.tolist() == expected.tolist()
