"""`forewarn outlook`, and `forewarn.outlook`."""

import json
import subprocess
import sys

import numpy as np
import pytest

import forewarn
from simulators import simulate_plant, worn_life
from tests.support.browser import chromium, watched_page
from tests.support.data import ROOT
from tests.support.events import day
from tests.support.lives import engines, pumps, written
from tests.support.processes import forewarn as command

EXAMPLE = [ROOT / "examples" / f"compressor_{name}.csv" for name in ("readings", "failures")]
ENGINES, LEFT = engines()


def rows(folder, events, **how):
    return {row.asset: row for row in forewarn.outlook(written(folder, events), **how).machines}


def test_machines_are_ranked_by_what_they_really_have_left(tmp_path):
    ran = command("outlook", written(tmp_path, ENGINES), "--horizon", 40, "--json")
    card = json.loads(ran.out)
    assert [row["asset"] for row in card["machines"]][:3] == sorted(LEFT, key=LEFT.get)[:3]
    first = card["machines"][0]
    assert (first["basis"], first["lives"], first["chance"] > 0.9) == ("lives", 20, True)
    assert first["remaining"]["lower"] < LEFT[first["asset"]] < first["remaining"]["upper"]
    assert f"most like {first['like'][0]}'s" in first["summary"]
    assert set(first["sensors"]) <= {"vibration", "bearing_temp", "oil_pressure"}
    assert card["expected"] == pytest.approx(sum(row["chance"] for row in card["machines"]), 1e-4)
    (score,) = card["classes"][0]["held_out"]
    assert score["is_used"]
    assert score["error"] < 0.8 * score["error_by_age"]
    assert "same sensors are taken to be alike" in ran.err


def test_the_order_of_the_rows_and_a_file_given_twice_change_nothing(tmp_path):
    events = engines(failed=6)[0]
    path = written(
        tmp_path, [events[n] for n in np.random.default_rng(0).permutation(len(events))], "b.jsonl"
    )
    wanted = forewarn.outlook(written(tmp_path, events), horizon=40).to_dict()
    assert forewarn.outlook([path, tmp_path / "events.jsonl"], horizon=40).to_dict() == wanted


@pytest.mark.parametrize(
    ("how", "basis", "said"),
    [({"failed": 2}, "none", "3 whole lives"), ({"signal": 0.0, "seed": 2}, "age", "age alone is used")],
)
def test_it_falls_back_and_says_so(tmp_path, how, basis, said):
    found = forewarn.outlook(written(tmp_path, engines(**how)[0]), horizon=40)
    assert {row.basis for row in found.machines} == {basis}
    assert {row.chance is None for row in found.machines} == {basis == "none"}
    assert said in found.classes[0].summary


def test_with_no_past_a_limit_gives_the_time_left(tmp_path):
    events = pumps(2, shift=lambda pump, day: (pump == 1) * 0.5 * max(day - 100, 0))
    config = {"sensors": [{"sensor": "temp", "upper_limit": 90, "horizon": "60d"}]}
    found = rows(tmp_path, events, config=config, horizon="60d")
    assert (found["P1"].basis, found["P0"].basis) == ("limit", "none")
    assert 15 < found["P1"].remaining.median / 86400 < 45


def test_a_machine_that_lacks_a_sensor_stays_in_its_class(tmp_path):
    events = [e for e in ENGINES if (e["asset"], e.get("sensor")) != ("E25", "vibration")]
    row = rows(tmp_path, events, horizon=40)["E25"]
    assert (row.basis, "vibration" in row.sensors) == ("lives", False)
    assert row.remaining.lower < LEFT["E25"] < row.remaining.upper


def test_a_machine_has_as_many_lives_as_failures(tmp_path):
    events = simulate_plant(worn=3).events
    found = rows(tmp_path, events, horizon="20d")
    assert found["K-1"].lives == sum(event["type"] == "failure" for event in events) > 6
    assert found["K-1"].chance > 0.5 > found["K-3"].chance


def test_each_component_has_lives_of_its_own(tmp_path):
    random, events, left = np.random.default_rng(0), [], {}
    for machine in (f"M{n}" for n in range(6)):
        for part, typical in (("bearing", 90), ("seal", 140)):
            born = 0
            while born <= 500:
                life = worn_life(random, typical=typical, sensors=1, offsets=[0.0], signal=15)
                values = life.values["vibration"] - 0.8 * life.values["load"]
                reading = {"type": "reading", "asset": machine, "sensor": f"{part}_wear"}
                events += [
                    reading | {"time": day(born + n), "value": v}
                    for n, v in enumerate(values)
                    if born + n <= 500
                ]
                if (born := born + values.size) <= 500:
                    events.append(
                        {"type": "failure", "asset": machine, "time": day(born - 0.5), "component": part}
                    )
            left[machine, part] = born - 500
    found = forewarn.outlook(written(tmp_path, events), horizon="30d")
    assert [(score.component, score.is_used) for score in found.classes[0].held_out] == [
        ("bearing", True),
        ("seal", True),
    ]
    for row in (row for row in found.machines if row.chance > 0.5):
        assert (
            left[row.asset, row.component] == min(left[row.asset, part] for part in ("bearing", "seal")) < 40
        )
    assert found.machines[0].chance > 0.5


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ([EXAMPLE[1]], "needs readings"),
        ([*EXAMPLE, "--horizon", "60"], "needs a unit"),
        ([*EXAMPLE, "--horizon", "soon"], "horizon"),
        ([*EXAMPLE, "--horizon", "2026-13-01"], "horizon"),
        ([*EXAMPLE, "--horizon", "2020-01-01"], "has passed"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_mistake_is_one_line(arguments, said):
    ran = command("outlook", *arguments)
    assert (ran.code, ran.out) == (2, "")
    assert said in ran.err.splitlines()[-1]


def test_without_a_failure_log_it_asks_for_one():
    ran = command("outlook", EXAMPLE[0])
    assert (ran.code, "Add the failure log" in ran.err) == (0, True)


def test_the_report_draws_each_machine_against_past_lives(tmp_path):
    events = [event | {"asset": event["asset"].replace("E25", "<b>E25")} for event in ENGINES]
    report = tmp_path / "report.html"
    assert command("outlook", written(tmp_path, events), "--report", report).code == 0
    with chromium() as browser, watched_page(browser) as page:
        page.goto(report.as_uri())
        chart = page.locator("section.picture", has_text="<b>E25 will probably fail")
        chart.get_by_text("Past lives", exact=True).wait_for()
        assert chart.locator(".legendtext", has_text="<b>E25").count() == 1


def test_scikit_learn_is_not_imported_until_lives_are_learnt_from():
    code = "import sys, forewarn, service.web.server, service.worker.main; sys.exit('sklearn' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("name", ["analyze", "inspect", "outlook"])
def test_the_class_may_be_in_only_one_of_the_files(name):
    assert command(name, *EXAMPLE, "--map", "tags.class=Model", "--where", "Equipment=K-1").code == 0
    ran = command(name, *EXAMPLE, "--map", "tags.class=Make")
    assert (ran.code, "'Make'" in ran.err) == (2, True)


@pytest.mark.parametrize(
    "event",
    [
        {"type": "reset", "time": "2026-04-01T00:00:00Z", "keep_models": True},
        {"type": "failure", "time": "2062-01-01T00:00:00Z"},
        {"type": "tick", "time": "2026-04-01T00:00:00Z"},
    ],
    ids=lambda event: event["type"],
)
def test_a_record_long_after_the_last_reading_does_not_say_that_the_machine_lasted(tmp_path, event):
    events = simulate_plant(worn=3).events
    wanted = rows(tmp_path, events, horizon="60d")["K-2"]
    found = rows(tmp_path, [*events, event | {"asset": "K-1"}], horizon="60d")
    assert (found["K-2"].remaining, found["K-2"].lives) == (wanted.remaining, wanted.lives)
    assert ("K-1" in found) == (event["type"] != "reset")
