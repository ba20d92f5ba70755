"""`serve` judges classes as `analyze` does, and keeps to that through repairs, restarts and late records."""

import csv
import io
import sqlite3
from contextlib import closing
from unittest import mock

import pytest

import forewarn
from service.alarms.episodes import left_open
from service.kafka.publisher import PublishError
from service.outlook import judge, model
from service.storage import summaries
from service.storage.graded import PATIENCE_WITH_HISTORY, release_overdue
from service.storage.migrations.early import SCRIPTS
from simulators import simulate_plant
from tests.support.desk import Desk
from tests.support.events import day
from tests.support.lives import engines, pumps, written
from tests.support.sql import query

WORN = simulate_plant(worn=8).events
END = "2026-01-01T06:00:00Z"
FIRST_WITH_SUMMARIES = next(n for n, script in enumerate(SCRIPTS) if "unsummarised" in script)


@pytest.fixture(autouse=True, scope="module")
def _each_fit_is_made_once():
    fits, learn = {}, model.learn

    def remembered(lives, grid):
        key = b"".join(each.tobytes() for each in (*lives, grid))
        return fits[key] if key in fits else fits.setdefault(key, learn(lives, grid))

    with mock.patch.object(model, "learn", remembered):
        yield


def summer(pump, day):
    return min(max(day - 95, 0) / 2, 6.0)


def season(pump, day):
    return summer(pump, day) + 14.0 * (pump == 3 and day > 112) + 20.0 * (pump == 0)


def send(desk, events, parts=1):
    size = len(events) // parts + 1
    for start in range(0, len(events), size):
        for first in range(start, min(start + size, len(events)), 5000):
            desk.send(events[first : min(first + 5000, start + size)])
        desk.judge_classes()


def alarms(desk, **wanted):
    return desk.get("/v1/alarms", limit=10_000, **wanted)["alarms"]


def comparable(found):
    """A class's episode that was over when first published is marked as history."""
    return sorted(({**alarm, "backfill": None} for alarm in found), key=lambda alarm: alarm["id"])


def analyzed(folder, events):
    return [alarm.model_dump(mode="json") for alarm in forewarn.analyze(written(folder, events)).alarms]


def at_risk(desk):
    return {alarm["subject"] for alarm in alarms(desk, open=True, monitor="failure_risk")}


@pytest.mark.parametrize(
    ("events", "parts", "monitors"),
    [
        (WORN, 1, {"failure_risk", "drift"}),
        (WORN, 23, {"failure_risk", "drift"}),
        (pumps(shift=season), 1, {"unlike_siblings", "drift"}),
        (pumps(shift=season), 60, {"unlike_siblings", "drift"}),
        (engines(tags={"class": "engine"})[0], 1, {"failure_risk"}),
    ],
    ids=["lives", "lives bit by bit", "siblings", "siblings bit by bit", "usage"],
)
def test_serve_raises_what_analyze_does(desk, tmp_path, events, parts, monitors):
    send(desk.start(), events, parts)
    wanted = analyzed(tmp_path, events)
    assert monitors <= {alarm["monitor"] for alarm in wanted}
    assert comparable(alarms(desk)) == comparable(wanted)


def test_the_api_gives_what_the_command_does(desk, tmp_path):
    send(desk.start(), WORN, 3)
    for horizon in ("60d", "2026-02-15"):
        wanted = forewarn.outlook(written(tmp_path, WORN), horizon=horizon).to_dict()
        assert desk.get("/v1/outlook", horizon=horizon) == wanted


def test_a_restart_and_a_second_sending_change_nothing(desk):
    half = len(WORN) // 2
    send(desk.start(), WORN[:half])
    desk.send(WORN[half : half + 2000])
    send(desk.start(), WORN[half + 1000 :])
    before = alarms(desk), desk.get("/v1/outlook")
    assert desk.start().http.get("/v1/outlook").status_code == 503
    send(desk, WORN)
    assert (alarms(desk), desk.get("/v1/outlook")) == before
    assert at_risk(desk) == {"K-1", "K-2"}


def test_another_day_is_judged_without_going_over_the_past(desk):
    send(desk.start(), WORN[:-100])
    with mock.patch.object(judge, "fit", wraps=judge.fit) as fit:
        send(desk, WORN[-100:], 2)
        assert not fit.called


def test_a_late_failure_is_judged_from_the_fit_before_it(desk, tmp_path):
    late = {"type": "failure", "asset": "K-1", "time": "2025-12-20T12:00:00Z"}
    send(desk.start(), WORN)
    with mock.patch.object(judge, "fit", wraps=judge.fit) as fit:
        send(desk, [late])
    assert fit.call_count <= 1
    wanted = left_open(forewarn.analyze(written(tmp_path, [*WORN, late])).alarms)
    found = alarms(desk, open=True)
    assert {(a["subject"], a["sensor"], a["monitor"]) for a in found if a["severity"] != "info"} >= {
        (a.subject, a.sensor, a.monitor) for a in wanted if a.severity != "info"
    }
    assert at_risk(desk) == {alarm.subject for alarm in wanted if alarm.monitor == "failure_risk"}


def test_the_console_says_that_a_load_has_not_been_judged_yet(desk):
    desk.start().judge_classes()
    desk.send([event | {"backfill": True} for event in pumps(4, days=10)])
    assert "still being worked out" in desk.get("/outlook")
    assert "Nothing needs attention" not in desk.get("/")
    desk.judge_classes()
    assert "still being worked out" not in desk.get("/outlook")
    assert "Nothing needs attention" in desk.get("/")


def test_only_what_is_still_open_of_a_loaded_history_is_delivered(desk):
    desk.now = 1767268800.0
    send(desk.start({"daily_tick": False}), [event | {"backfill": True} for event in WORN])
    told = [alarm for alarm in desk.notifications("episode", 700) if alarm.monitor == "failure_risk"]
    assert sorted(alarm.subject for alarm in told) == ["K-1", "K-2"]
    assert {alarm.p_value for alarm in told} == {None}


@pytest.mark.parametrize(
    "event",
    [
        {"type": "failure", "time": END},
        {"type": "reset", "time": END, "keep_models": True},
        {"type": "reset"},
        {"type": "retire", "id": "gone"},
        {"type": "retire", "id": "gone", "forget": True},
    ],
    ids=str,
)
def test_the_end_of_a_life_ends_its_risk_at_once(desk, event):
    send(desk.start(), WORN)
    send(desk, [event | {"asset": "K-1"}])
    assert at_risk(desk) == {"K-2"}
    assert "K-1" not in [row["asset"] for row in desk.get("/v1/outlook")["machines"]]
    assert 'subject="K-1"' not in "".join(
        s for s in desk.get("/metrics").splitlines() if "failure_chance" in s
    )


def test_a_repair_that_is_taken_back_opens_the_risk_again(desk):
    send(desk.start(), WORN)
    send(desk, [{"type": "reset", "asset": "K-1", "time": END, "keep_models": True, "id": "r"}])
    send(desk, [{"type": "revoke", "asset": "K-1", "id": "r"}])
    assert at_risk(desk) == {"K-1", "K-2"}


def test_a_meter_that_begins_again_is_a_new_life(desk):
    events, _ = engines(tags={"class": "engine"})
    again = [event | {"asset": "E0"} for event in events if event["asset"] == "E20"]
    send(desk.start(), [*events, {"type": "reset", "asset": "E0", "usage": 0}, *again])
    card = desk.get("/v1/outlook")
    rows = {row["asset"]: row for row in card["machines"]}
    assert rows["E0"]["remaining"] == rows["E20"]["remaining"]
    assert card["classes"][0]["failures"] == 20


def test_a_drift_that_no_one_grades_goes_out_as_it_was_raised(desk):
    events = pumps(5, shift=lambda pump, day: 9.0 * (pump == 1 and day > 100))
    desk.start().send([event | {"backfill": True} for event in events])
    release_overdue(desk.service.database, desk.now + PATIENCE_WITH_HISTORY - 1, 0)
    assert not alarms(desk, monitor="drift")
    release_overdue(desk.service.database, desk.now + PATIENCE_WITH_HISTORY + 1, 0)
    released = alarms(desk)
    assert "P1" in {alarm["subject"] for alarm in released}
    desk.judge_classes()
    assert alarms(desk) == released


def test_a_class_that_cannot_be_judged_loses_no_drift(desk, caplog):
    with mock.patch("service.jobs.classes.judging.judge_readings", side_effect=ValueError):
        send(desk.start(), pumps(5, shift=lambda pump, day: 9.0 * (pump == 1 and day > 100)))
    assert {alarm["subject"] for alarm in alarms(desk, open=True)} == {"P1"}
    assert "could not be judged" in caplog.text


def test_a_class_given_later_takes_over_and_one_taken_away_gives_back(desk):
    events = pumps(shift=summer, days=108)
    send(desk.start(assets=[{"peers_by": "model"}]), events)
    assert len(desk.cases()) == 9
    desk.start().judge_classes()
    assert [case["subject"] for case in desk.cases()] == ["pump"]
    desk.start(assets=[{"peers_by": "model"}]).judge_classes()
    assert len(desk.cases()) == 9


def test_a_repair_of_a_classs_case_is_only_logged(desk):
    send(desk.start(), pumps(shift=summer, days=108))
    (case,) = desk.cases()
    assert "only written in the log" in desk.get("/subject", name="pump")
    desk.call("POST", f"/v1/cases/{case['id']}/repairs", {"text": "Opened the shutters"})
    assert [entry["effect"] for entry in desk.cases()[0]["log"]] == ["only_logged"]


def test_machines_with_no_class_are_ranked_but_raise_no_risk(desk):
    events, left = engines()
    send(desk.start(), events)
    assert not alarms(desk, monitor="failure_risk")
    rows = list(csv.DictReader(io.StringIO(desk.get("/", format="csv").lstrip("\ufeff"))))
    soonest = min((row for row in rows if row["usage_left"]), key=lambda row: float(row["usage_left"]))
    assert soonest["subject"] == min(left, key=left.get)
    assert "no alarm when failure is likely" in desk.get("/outlook")


def test_cases_are_ranked_by_time_left_and_the_metrics_agree(desk):
    send(desk.start(), WORN)
    card, cases, metrics = desk.get("/v1/outlook"), desk.cases(), desk.get("/metrics")
    first = card["machines"][0]
    assert {case["subject"] for case in cases[:2]} == {"K-1", "K-2"}
    assert (
        next(case for case in cases if case["subject"] == first["asset"])["remaining"] == first["remaining"]
    )
    labels = f'{{basis="lives",class="compressor",subject="{first["asset"]}"}}'
    found = dict(line.rsplit(" ", 1) for line in metrics.splitlines())
    assert float(found[f"forewarn_failure_chance{labels}"]) == first["chance"]
    assert float(found[f"forewarn_time_left_seconds{labels}"]) == first["remaining"]["median"]
    assert float(found['forewarn_expected_failures{class="compressor"}']) == pytest.approx(
        card["expected"], 1e-4
    )


def test_the_shutdown_list_is_exported_as_text(desk):
    send(desk.start(), [e | {"asset": "=1+1"} if e["asset"] == "K-1" else e for e in WORN])
    rows = list(csv.DictReader(io.StringIO(desk.get("/outlook", date="2026-02-01", format="csv")[1:])))
    assert {row["asset"] for row in rows[:2]} == {"'=1+1", "K-2"}
    assert all(
        float(r["days_left_lower"]) < float(r["days_left"]) < float(r["days_left_upper"]) for r in rows
    )


@pytest.mark.parametrize(
    ("horizon", "said"), [("2025-03-01", "has passed"), ("soon", "horizon"), ("0d", "zero")]
)
def test_a_wrong_horizon_is_explained(desk, horizon, said):
    send(desk.start(), WORN[-2000:])
    for path in ("/v1/outlook", "/outlook"):
        answer = desk.http.get(path, params={"horizon": horizon})
        assert (answer.status_code, said in answer.text) == (422, True)


@pytest.mark.parametrize("either_database", ["sqlite"], indirect=True)
def test_readings_kept_before_there_were_summaries_are_learnt_from(desk):
    send(desk.start(), WORN)
    wanted, path = desk.get("/v1/outlook"), desk.service.database.path
    desk._stack.close()
    today = path.rename(path.with_name("today"))
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(f"{';'.join(SCRIPTS[:FIRST_WITH_SUMMARIES])}; ATTACH '{today}' AS today")
        for table in (
            "series",
            "journal",
            "alarms",
            "open_episodes",
            "statuses",
            "events",
            "readings",
            "unfiled_readings",
        ):
            connection.execute(f"INSERT INTO main.{table} SELECT * FROM today.{table}")
        connection.execute(
            "INSERT INTO main.marks SELECT name, json_extract(value, '$') FROM today.marks WHERE name != 'cases_filed'"
        )
        connection.executescript(f"PRAGMA main.user_version = {FIRST_WITH_SUMMARIES}")
    desk.start().judge_classes()
    assert desk.get("/v1/outlook") == wanted


def test_a_machine_keeps_a_bounded_number_of_periods(desk):
    desk.start()
    with mock.patch.object(summaries, "MOST_PERIODS", 100):
        for first in range(0, 600, 20):
            readings = [{"time": day(n), "value": n % 7} for n in range(first, first + 20)]
            send(desk, [{"type": "reading", "asset": "A", "sensor": "s"} | each for each in readings])
    assert 100 <= query(desk.service.database, "SELECT count(*) FROM summaries")[0][0] <= 200


def one_drifts(pump, day):
    return 9.0 * (pump == 1 and 100 < day < 112)


def test_with_no_readings_kept_a_class_lets_go_of_its_alarms(desk):
    events = pumps(5, days=150, shift=lambda pump, day: one_drifts(pump, day) + 20 * (pump == 2))
    send(desk.start(), events[:4300])
    assert {"P1", "P2"} <= {case["subject"] for case in desk.cases()}
    send(desk.start({"keep_readings": 0}), events[4300:])
    assert not {"P1", "P2"} & {case["subject"] for case in desk.cases()}
    assert desk.get("/v1/outlook")["machines"] == []


def test_a_forgotten_machines_drift_ends_at_once(desk):
    send(desk.start(), pumps(5, days=107, shift=one_drifts))
    assert alarms(desk, open=True, subject="P1")
    send(desk, [{"type": "retire", "asset": "P1", "id": "undo", "forget": True}])
    assert not alarms(desk, open=True, subject="P1")


def test_an_open_ticket_keeps_its_name_when_an_earlier_episode_ages_out(desk):
    events = pumps(5, days=327, shift=lambda pump, day: 6.0 * (60 < day < 70 or day > 320))
    send(desk.start(), events)
    before = alarms(desk, subject="pump")
    assert [alarm["status"] for alarm in before] == ["opened", "resolved", "opened"]
    with desk.service.database.transaction() as connection, mock.patch.object(summaries, "MOST_PERIODS", 200):
        for pump in range(5):
            summaries.trim(connection, f"P{pump}")
    desk.start().judge_classes()
    assert alarms(desk, subject="pump") == before


def test_a_machine_that_begins_to_send_dates_is_followed(desk):
    desk.start()
    for n in range(30):
        reading = {"type": "reading", "asset": "A", "sensor": "s", "usage": n + 1, "value": n % 5}
        send(desk, [reading | ({"time": day(n)} if n >= 10 else {})])
    assert desk.get("/v1/outlook")["machines"][0]["usage"] == 30


def test_absurd_usages_stop_nothing(desk):
    places = [("M1", 5e-324), ("M1", 36), ("M1", 1e30), ("M0", 45)]
    events = [
        {"type": "reading", "asset": name, "sensor": "s", "usage": at, "value": 1} for name, at in places
    ]
    events += [
        {"type": "failure", "asset": name, "usage": at}
        for name, at in (("M1", 1e-300), ("M1", 39.6), ("M0", 46))
    ]
    desk.start().call("POST", "/v1/events", events)
    desk.judge_classes()
    assert "classes" in desk.get("/v1/outlook")


def test_no_episode_is_lost_when_its_publishing_fails(desk, tmp_path):
    def risks(desk):
        return {each["id"] for each in alarms(desk, monitor="failure_risk")}

    with Desk(tmp_path / "undisturbed") as other:
        send(other.start(), WORN)
        wanted = risks(other)
    desk.start()
    with (
        mock.patch.object(desk.service.classes, "_publish", side_effect=PublishError),
        pytest.raises(PublishError),
    ):
        send(desk, WORN)
    desk.judge_classes()
    assert risks(desk) == wanted != set()
