"""`forewarn backtest` on files, a newcomer's mistakes, and the same account from the live plant."""

import json
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import forewarn
from service.files import sorting
from tests.support.browser import chromium, watched_page
from tests.support.data import ROOT
from tests.support.events import START, dated_failures, day, readings, with_ids, write_events
from tests.support.processes import forewarn as command
from tests.support.sensors import noise

READINGS, FAILURES = ROOT / "examples/pump_readings.csv", ROOT / "examples/pump_failures.csv"
MARKUP = "<img src=x onerror=alert(1)>"
TOTALS = (
    "caught",
    "missed",
    "needless",
    "undecided",
    "median_lead",
    "share_in_alarm",
    "by_chance",
    "p_value",
)


def plant(names=("worn", "sudden", "upset")):
    """Read twice a day for 200 days. The first two fail on the last day."""
    days = np.arange(400) / 2
    faults = (0.5 * np.maximum(days - 170, 0), 0 * days, 12.0 * ((days > 60) & (days < 64)))
    events = [
        event
        for seed, (name, fault) in enumerate(zip(names, faults, strict=True))
        for event in readings(noise(seed, 400) + fault, 43200.0, name, "temp")
    ]
    return events, [each for name in names[:2] for each in dated_failures([200], name)]


def counts(found):
    return found.caught, found.missed, found.needless, found.undecided


def log(tmp_path, text):
    (tmp_path / "failures.csv").write_text(text)
    return tmp_path / "failures.csv"


@pytest.fixture(scope="module")
def pumps():
    return forewarn.backtest(READINGS, FAILURES)


def test_a_planted_plant():
    found = forewarn.backtest(*plant(), window=timedelta(days=45))
    assert counts(found) == (1, 1, 1, 0)
    assert [(row.asset, row.caught, row.sensor) for row in found.failures] == [
        ("sudden", False, None),
        ("worn", True, "temp"),
    ]
    assert 20 <= found.median_lead / 86400 <= 30
    assert {name: each.caught for name, each in found.rivals.items()} == {"threshold": 1, "ewma": 1, "pca": 1}
    assert found.to_pandas().caught.tolist() == [False, True]


def test_the_command_prints_the_functions_figures(pumps):
    printed = json.loads(command("backtest", READINGS, FAILURES, "--json").out)
    assert printed == pumps.to_dict()
    assert all(set(TOTALS) <= set(each) for each in (printed, *printed["rivals"].values()))
    assert {"asset", "time", "usage", "caught", "lead", "sensor"} <= set(printed["failures"][0])
    assert command("backtest", READINGS, FAILURES, "--no-rivals").out.startswith("The alarms beat chance.")


def test_files_in_any_order_or_given_twice_or_too_long_for_memory(pumps, monkeypatch):
    assert forewarn.backtest([FAILURES, READINGS, FAILURES, READINGS]).to_dict() == pumps.to_dict()
    monkeypatch.setattr(sorting, "IN_MEMORY", 2000)
    assert forewarn.backtest([READINGS, FAILURES]).to_dict() == pumps.to_dict()


def test_readings_that_have_ids_count_as_any_others(tmp_path):
    sensors, failed = plant()
    found = forewarn.backtest(write_events(tmp_path / "all.jsonl", with_ids(sensors) + failed))
    assert found.to_dict() == forewarn.backtest(sensors, failed).to_dict()


def test_a_configuration_changes_the_score_and_a_flag_finds_its_own_file(pumps):
    deaf = forewarn.backtest(READINGS, FAILURES, config={"sensors": [{"min_change": 100}]}, rivals=False)
    assert (deaf.caught, deaf.rivals) == (0, {})
    bearings = forewarn.backtest(READINGS, FAILURES, where="Component=bearing", rivals=False)
    assert {row.component for row in bearings.failures} == {"bearing"}
    assert bearings.inspection.events["reading"] == pumps.inspection.events["reading"]


def test_on_usage_the_window_is_half_the_median_life():
    lives = {"a": 100, "b": 200, "c": 400}
    table = pd.concat(
        pd.DataFrame({"asset": name, "cycles": np.arange(life), "temp": noise(life, life)})
        for name, life in lives.items()
    )
    failed = {"asset": list(lives), "cycles": list(lives.values())}
    figures = forewarn.backtest(table, failed).to_dict()
    assert (figures["timed"], figures["window"], figures["missed"]) == (False, 100, 3)
    with pytest.raises(forewarn.ForewarnError, match="must be a plain number"):
        forewarn.backtest(table, failed, window="45d")


def test_names_that_differ_by_case_or_spaces_are_matched(tmp_path):
    path = log(tmp_path, "Equipment,Failure date\np - 402,2025-07-12\nP-999,2025-07-12\n")
    found = forewarn.backtest(READINGS, path, rivals=False)
    assert [(row.asset, row.caught) for row in found.failures] == [("P-402", True), ("P-999", None)]
    assert any("'p - 402' is 'P-402'" in note for note in found.notes)
    assert any("no readings: 'P-999'" in doubt for doubt in found.doubts)


def test_a_log_of_the_wrong_years_is_doubted(tmp_path):
    found = forewarn.backtest(
        READINGS, log(tmp_path, "Equipment,Failure date\nP-402,2015-07-12\n"), rivals=False
    )
    assert (found.not_observed, found.p_value, found.median_lead) == (1, None, None)
    assert "the readings from 2025-04-01 to 2026-09-30" in found.doubts[0]


def test_a_short_log_and_a_missing_cost_are_doubted(pumps, tmp_path):
    rows = "".join(
        f"P-40{number},2025-07-1{number} 0:{minute}\n" for number in range(1, 7) for minute in (10, 20)
    )
    found = forewarn.backtest(READINGS, log(tmp_path, f"Equipment,Failure date\n{rows}"), inspection_cost=5)
    assert [doubt.split(",")[0] for doubt in found.doubts] == [
        "the log may cover too short a period",
        "the log has no costs",
    ]
    assert any("12 work orders count as 6 failures" in note for note in found.notes)
    assert pumps.doubts == []


def test_readings_that_are_further_apart_than_the_window_are_doubted():
    found = forewarn.backtest(*plant(), window="6h", rivals=False)
    assert any("Give a longer --window" in doubt for doubt in found.doubts)


def test_two_sheets_of_one_workbook(pumps, tmp_path):
    sheets = {"Readings": pd.read_csv(READINGS), "Repairs": pd.read_csv(FAILURES)}
    with pd.ExcelWriter(book := tmp_path / "plant.xlsx") as writer:
        for title, table in sheets.items():
            table.to_excel(writer, sheet_name=title, index=False)
    assert counts(forewarn.backtest(book, sheet=list(sheets), rivals=False)) == counts(pumps)
    assert counts(forewarn.backtest(READINGS, book, sheet="Repairs", rivals=False)) == counts(pumps)
    assert counts(forewarn.backtest(sheets, rivals=False)) == counts(pumps)
    with pytest.raises(forewarn.ForewarnError, match="no sheet 'Repair'; the sheets are Readings, Repairs"):
        forewarn.backtest(book, sheet=["Readings", "Repair"])
    with pytest.raises(forewarn.ForewarnError, match="--sheet"):
        forewarn.backtest(book)


def test_a_preset_is_for_the_file_that_has_its_columns(tmp_path):
    sensors, _ = plant(("120", "121", "122"))
    orders = log(tmp_path, "QMNUM,EQUNR,AUSVN\n1,000120,20240719\n")
    assert forewarn.backtest(sensors, orders, preset="sap-pm", rivals=False).caught == 1


def test_the_plain_methods_hear_nothing_during_a_pause():
    sensors, failed = plant()
    stop = [{"type": kind, "asset": "upset", "time": day(at)} for kind, at in (("pause", 59), ("resume", 66))]
    before, after = (forewarn.backtest(sensors, failed + more).rivals["threshold"] for more in ([], stop))
    assert (before.needless, after.needless) == (1, 0)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ([READINGS], "needs failures as well"),
        ([FAILURES, FAILURES], "needs readings as well"),
        (
            [READINGS, ROOT / "examples/work_orders.csv"],
            "'P-102', and the readings of 'P-401'",
        ),
        ([READINGS, "Equipment,Hours\nP-401,100\nP-401,250\n"], "only dates and the failures only usage"),
        (
            [READINGS, FAILURES, "--window", "45"],
            "window: the failures are placed among the readings by dates, so it needs a unit",
        ),
        ([READINGS, FAILURES, "--window", "soon"], "window: expected a duration"),
        ([READINGS, FAILURES, "--window", "0d"], "more than zero"),
        ([READINGS, FAILURES, "--notice", "90d"], "shorter than the window, which is 60 days"),
        ([READINGS, FAILURES, "--failure-cost", "900"], "needs an inspection cost"),
        ([READINGS, FAILURES, "--inspection-cost", "nan"], "inspection cost: expected a plain amount"),
        ([READINGS, FAILURES, "--where", "Knd=repair"], "no file has a column 'Knd'"),
    ],
)
def test_a_mistake_is_named(arguments, said, tmp_path):
    ran = command("backtest", *(log(tmp_path, each) if "\n" in str(each) else each for each in arguments))
    assert (ran.code, ran.out) == (2, "")
    assert said in ran.err


def test_the_report_has_a_timeline_and_each_miss_and_names_stay_text(tmp_path):
    forewarn.backtest(*plant(("worn", MARKUP, "upset"))).write_report(tmp_path / "report.html")
    with chromium() as browser, watched_page(browser) as page:
        page.goto((tmp_path / "report.html").as_uri())
        expect(page.locator(".lead")).to_contain_text("Too few failures to tell")
        expect(page.locator(".chart.js-plotly-plot")).to_have_count(2)
        assert set(page.locator(".chart").first.locator(".ytick").all_text_contents()) == {
            "worn",
            MARKUP,
            "upset",
        }
        expect(page.locator(".picture h3").last).to_have_text(f"{MARKUP}, 2024-07-19")


def test_the_live_plant_gives_the_same_account(desk):
    sensors, failed = plant()
    desk.start().send(sensors + failed + failed)
    live = desk.get("/v1/scorecard", window="45d", failure_cost=900, inspection_cost=50)
    wanted = forewarn.backtest(
        sensors, failed, window="45d", failure_cost=900, inspection_cost=50, rivals=False
    )
    assert live == wanted.to_dict()
    assert wanted.verdict in desk.get("/scorecard", window="45d")


def test_the_live_plant_knows_replaced_sensors_resets_and_spellings_as_files_do(desk):
    sensors, failed = plant()
    old, new = (
        readings(noise(seed, 400), 43200.0, "sudden", name) for seed, name in ((7, "old"), (1, "new"))
    )
    events = [each for each in sensors if each["asset"] != "sudden"] + old[:250] + new[250:]
    events += [{"type": "reset", "asset": "upset", "sensor": "temp", "time": day(65.1)}]
    events = sorted(events + failed[1:] + dated_failures([200], "WORN "), key=lambda each: each["time"])
    desk.start().send(events)
    live = desk.get("/v1/scorecard", window="45d")
    assert live == forewarn.backtest(events, window="45d", rivals=False).to_dict()
    assert [live[name] for name in ("caught", "missed", "needless", "repaired")] == [1, 1, 0, 1]
    assert "Give the cost of a failure" in desk.get("/scorecard", inspection_cost=5)
    refused = desk.http.get("/scorecard", params={"window": "45"})
    assert (refused.status_code, 'name="window" value="45"' in refused.text) == (422, True)


def test_a_recorded_repair_and_a_retired_machine_on_the_scorecard(desk):
    sensors, failed = plant()
    desk.start().send(sensors + failed)
    desk.now = START.timestamp() + 201 * 86400
    (upset,) = desk.cases(subject="upset", open="false")
    desk.call("POST", f"/v1/cases/{upset['id']}/repairs", {"time": day(65)})
    desk.send([{"type": "retire", "asset": "worn", "time": day(201)}])
    live = desk.get("/v1/scorecard")
    assert [live[name] for name in ("needless", "repaired", "caught", "not_observed")] == [0, 1, 0, 1]


def test_an_empty_plant_and_a_bad_question(desk):
    assert desk.start().get("/v1/scorecard")["p_value"] is None
    assert "There are no readings yet" in desk.get("/scorecard")
    for path in ("/v1/scorecard", "/scorecard"):
        answer = desk.http.get(path, params={"window": "45"})
        assert (answer.status_code, "needs a unit" in answer.text) == (422, True)
