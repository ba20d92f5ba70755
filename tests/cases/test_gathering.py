"""Which episodes are one case, how cases are ordered, and what their logs hold."""

import csv
import io
import re

import numpy as np
import pytest

import forewarn
from service.alarms.gathering import gather
from service.alarms.model import Alarm
from service.delivery.trial import trial_alarms
from tests.support.desk import twelve_sensors
from tests.support.events import (
    BURST,
    START,
    STEADY,
    dated_failures,
    day,
    failures,
    readings,
    scans,
    write_events,
)
from tests.support.sensors import noise

LIMITS = [{"upper_limit": 10, "lower_limit": -10, "limit_readings": 1, "report_silence": False}]


def test_every_monitor_of_a_machine_is_one_case_with_the_culprit_first_as_in_analyze(desk, tmp_path):
    level = 6.0 * (np.arange(500) >= 400)
    events = scans({f"s{n}": noise(n, 500) + level * (1.5 if n == 7 else 1) for n in range(40)})
    events += dated_failures([*range(-100, 20, 10), *np.arange(21, 23, 0.3)])
    desk.start().send(events)
    (case,) = desk.cases()
    assert {episode["monitor"] for episode in case["episodes"]} == {"drift", "failure_rate"}
    assert len({episode["sensor"] for episode in case["episodes"]}) == 41
    for episode in case["episodes"][::8]:
        assert desk.get(f"/v1/cases/{episode['case']}")["id"] == case["id"]
    (same,) = forewarn.analyze(write_events(tmp_path / "e.jsonl", events)).cases
    assert {alarm.episode for alarm in same.episodes} == {episode["episode"] for episode in case["episodes"]}


def test_the_sensor_that_is_furthest_out_leads_even_if_it_came_last(desk):
    hours = np.arange(520)
    columns = {f"s{n}": noise(n, 520) + 5 * (hours >= 400) for n in range(3)}
    desk.start(sensors=[{"follows": [], "upper_limit": 1e3}]).send(
        scans(columns | {"worst": noise(9, 520) + 30 * (hours >= 480)})
    )
    (case,) = desk.cases()
    assert (case["episodes"][0]["sensor"], "Also in this case: s" in case["summary"]) == ("worst", True)


def test_a_later_problem_is_another_case_and_crossing_sides_is_not(desk):
    desk.start(sensors=LIMITS).send(readings([0, 11, -11]))
    assert [case["episode_count"] for case in desk.cases(open="false")] == [2]
    desk.send([{"type": "reset", "asset": "A"}, *readings([11], start=86400)])
    assert [case["status"] for case in desk.cases(open="false")] == ["open", "resolved"]
    assert [case["status"] for case in desk.cases(open="false", until="2024-01-01")] == ["resolved"]


def test_good_news_is_no_case_and_its_end_is_not_green(desk):
    better = [*range(10, 310, 10), 1300, 2300, 3300]
    desk.start().send(failures(better) + failures(STEADY + BURST[:3], "B"))
    desk.call("PUT", f"/v1/cases/{desk.cases()[0]['id']}/acknowledgement")
    assert [case["subject"] for case in desk.cases(open="false")] == ["B"]
    assert [item["alarm"]["severity"] for item in desk.get("/v1/episodes")["episodes"]] == ["warning", "info"]
    assert "Failing less often" in desk.get("/")
    desk.send(failures(range(3302, 3900, 2)))
    assert desk.get("/v1/alarms", severity="info", status="resolved")["alarms"]
    assert re.search(
        r'<span class="badge">Ended</span>[^A]*A no longer shows a lower', desk.get("/subject", name="A")
    )


def test_cases_come_by_severity_then_untaken_then_time_left(desk):
    hours = np.arange(600)
    desk.start(sensors=[{"upper_limit": 30, "horizon": "60d"}])
    for asset, pace in (("slow", 0.02), ("fast", 0.06), ("taken", 0.08)):
        desk.send(readings(noise(1, 600) + pace * np.maximum(hours - 350, 0), asset=asset))
    desk.send(readings([40] * 3, asset="past"))
    for name in ("taken", "past"):
        desk.call("PUT", f"/v1/cases/{desk.cases(subject=name)[0]['id']}/acknowledgement")
    assert [case["subject"] for case in desk.cases()] == ["past", "fast", "slow", "taken"]


def test_a_page_gives_one_time_left_and_the_first_figures_as_history(desk):
    events = readings(noise(1, 800) + 0.06 * np.maximum(np.arange(800) - 350, 0))
    desk.start(sensors=[{"upper_limit": 35, "horizon": "20d"}]).send(events[:600])
    (before,) = desk.cases()
    desk.send(events[600:])
    (case,) = desk.cases()
    true_left = (35 - 0.06 * 449) / 0.06 * 3600
    assert case["remaining"]["median"] == pytest.approx(true_left, rel=0.2)
    assert before["remaining"]["median"] > 2 * case["remaining"]["median"]
    assert [episode["present"]["remaining"] for episode in case["episodes"]] == [case["remaining"]] * 2
    now = re.sub(
        r"<details.*?</details>|data-figure='.*?'", "", desk.get("/subject", name="A"), flags=re.DOTALL
    )
    assert len(set(re.findall(r"(?:in about|probably in|<dd>) ?([\d.]+) days", now))) == 1
    assert all(episode["first"]["summary"] != episode["present"]["summary"] for episode in case["episodes"])


def test_the_figures_of_failures_move_too(desk):
    desk.start().send(failures([*STEADY, *BURST, 1030, 1035]))
    (episode,) = desk.cases()[0]["episodes"]
    assert ("7 failures" in episode["present"]["summary"], "7 failures" in episode["summary"]) == (
        True,
        False,
    )


def silent_plant(desk, machines):
    """Each is read every minute, and they are spread over that minute."""
    desk.start()
    for minute in range(12):
        for number in range(machines):
            desk.now = START.timestamp() + 60 * (minute + 1) + 50 * number / machines
            at = desk.now - START.timestamp()
            desk.send(
                [
                    event
                    for name in "ab"
                    for event in readings([minute % 3], asset=f"M{number}", sensor=name, start=at)
                ]
            )


def test_a_gateway_that_drops_is_one_case_and_one_ticket_though_silences_open_one_by_one(desk):
    silent_plant(desk, 8)
    desk.now += 840
    notifications = [notification for _ in range(9) for notification in desk.notifications("case")]
    (case,) = desk.cases()
    assert (case["machines"], case["episode_count"], len(desk.notifications("episode"))) == (8, 16, 16)
    assert [(notification.status, notification.summary[:22]) for notification in notifications] == [
        ("opened", "8 machines fell silent")
    ]
    assert len({alarm["case"] for alarm in desk.get("/v1/alarms")["alarms"]}) == 1
    for number in range(8):
        assert desk.told() == []
        desk.send(
            [
                e
                for name in "ab"
                for e in readings([1], asset=f"M{number}", sensor=name, start=desk.now - START.timestamp())
            ]
        )
    assert desk.told() + desk.told() == [("resolved", "warning")]


def test_two_silent_machines_are_a_case_each(desk):
    silent_plant(desk, 2)
    desk.wait(1000)
    assert [(case["machines"], case["episode_count"]) for case in desk.cases()] == [(1, 2), (1, 2)]


def test_the_log_says_who_and_when_and_outlasts_a_restart(desk):
    desk.start().send(failures(STEADY + BURST[:3]) + twelve_sensors("B")[0])
    path = f"/v1/cases/{desk.cases(subject='A')[0]['id']}"
    for _ in range(2):
        desk.call("PUT", f"{path}/acknowledgement")
    desk.start(service={"user_header": "X-User"}).http.headers.update({"X-User": "Bjørn".encode()})
    desk.call("POST", f"{path}/notes", {"text": " seal ordered "})
    desk.send(failures(BURST[3:]))
    for verdict in ("not_useful", "real"):
        desk.call("PUT", f"{path}/verdict", {"verdict": verdict})
    case = desk.start().get(path)
    assert [(entry["kind"], entry["who"]) for entry in case["log"]] == [
        ("acknowledged", "Ana"),
        ("note", "Bjørn"),
        ("worsened", None),
        ("verdict", "Bjørn"),
        ("verdict", "Bjørn"),
    ]
    assert (case["log"][1]["text"], case["log"][1]["at"][:19]) == ("seal ordered", "2024-01-01T00:00:02")
    assert (case["acknowledged"], case["owner"], case["verdict"]) == (False, "Ana", "real")
    counts = {row["monitor"]: (row["cases"], row["real"]) for row in desk.get("/v1/verdicts")["monitors"]}
    assert counts == {"failure_rate": (1, 1), "drift": (1, 0)}
    for body in ({"text": " "}, {"text": "x" * 4001}):
        assert desk.http.post(f"{path}/notes", json=body).status_code == 422
    assert desk.http.put("/v1/cases/none/acknowledgement").status_code == 404


def test_a_repair_dated_in_the_past_starts_the_reference_then(desk):
    hours = np.arange(900)
    columns = {"worn": noise(1, 900) + 6 * (hours >= 400) + 14 * (hours >= 600), "sound": noise(2, 900)}
    desk.start().send(scans(columns))
    desk.now += 40 * 86400
    path = f"/v1/cases/{desk.cases()[0]['id']}"
    assert desk.http.post(f"{path}/repairs", json={"time": "2031-01-01"}).status_code == 422
    assert desk.http.post(f"{path}/repairs", json={"sensors": ["none"]}).status_code == 422
    desk.call("POST", f"{path}/repairs", {"time": day(25), "text": "new bearing"})
    series = {status["sensor"]: status for status in desk.get("/v1/series")["series"]}
    assert (desk.cases(), series["worn"]["phase"]) == ([], "watching")
    desk.send(readings(noise(3, 300) + 20, sensor="worn", start=900 * 3600))
    assert desk.cases() == []
    desk.send(readings(noise(4, 30) + 25, sensor="worn", start=1200 * 3600))
    assert desk.cases()[0]["episodes"][0]["evidence"]["expected"] == pytest.approx(20, abs=0.5)
    assert desk.get(path)["log"][0] | {"at": 0} == {
        "kind": "repair",
        "at": 0,
        "who": "Ana",
        "text": "new bearing",
        "date": "2024-01-26T00:00:00Z",
        "sensors": ["worn"],
        "number": 1,
        "effect": "applied",
    }
    assert (
        sum(point["count"] for point in desk.get("/v1/readings", asset="A", sensor="worn")["points"]) == 1230
    )


def test_stepping_back_shows_the_alarms_and_pictures_from_before_a_reset(desk):
    desk.start().send(readings(noise(1, 600) + 8 * (np.arange(600) >= 400)) + dated_failures(range(0, 20, 2)))
    desk.now += 30 * 86400
    before = desk.get("/v1/subject", name="A", as_of="2024-01-22")
    desk.send([{"type": "reset", "asset": "A"}])
    assert desk.get("/v1/subject", name="A", as_of="2024-01-22") | {"series": 0} == before | {"series": 0}
    assert (len(before["open"]), len(before["pictures"]), desk.get("/v1/subject", name="A")["open"]) == (
        1,
        3,
        [],
    )
    assert len(desk.get("/v1/subject", name="A")["pictures"][0]["figure"]["data"][0]["x"]) == 500


def test_no_cell_of_the_export_is_a_formula(desk):
    desk.start().send(failures(STEADY + BURST, "=cmd|'/c calc'!A0", tags={"@x": "a;=1+1"}))
    desk.http.auth = ("+Ana", "")
    path = f"/v1/cases/{desk.cases()[0]['id']}"
    desk.call("PUT", f"{path}/acknowledgement")
    desk.call("POST", f"{path}/notes", {"text": "one\n=HYPERLINK(1);-2"})
    text = desk.get("/v1/cases", format="csv").lstrip("\ufeff")
    (row,) = csv.DictReader(io.StringIO(text))
    assert (row["subject"], row["owner"], row["severity"]) == ("'=cmd|'/c calc'!A0", "'+Ana", "critical")
    for delimiter in ",;":
        cells = [cell for line in csv.reader(io.StringIO(text), delimiter=delimiter) for cell in line]
        assert not [cell for cell in cells if cell.lstrip()[:1] in tuple("=+-@")]


def test_the_overview_pages_through_every_machine_once_however_it_is_grouped(desk):
    desk.start(sensors=LIMITS).send(
        [
            readings([11 * (n % 2)], asset=f"M{n}")[0]
            | {"tags": {"area": "abc"[n % 3], "unit": "g"} if n else {}}
            for n in range(130)
        ]
    )

    desk.start(sensors=LIMITS)  # So many statuses are stored at a checkpoint.

    def names(**query):
        pages = (desk.get("/", skip=skip, **query) for skip in range(0, 200, 50))
        return [int(n) for page in pages for n in re.findall(r'scope="row"><a [^>]*>M(\d+)<', page)]

    for query in ({}, {"group": "area"}):
        found = names(**query)
        assert (sorted(found), [n % 2 for n in found]) == (list(range(130)), [1] * 65 + [0] * 65)
    assert np.count_nonzero(np.diff(np.array(found[:65]) % 3)) == 2
    assert sorted(names(tag="area=b")) == list(range(1, 130, 3))
    assert sorted(names(search="m12")) == [12, *range(120, 130)]
    page = desk.get("/", search="nobody")
    assert ("No machine matches" in page, "Nothing needs attention" in page) == (True, False)
    desk.send(
        [{"type": "retire", "asset": "M2"}, readings([0], asset="M4", start=60)[0] | {"tags": {"area": "z"}}]
    )
    assert (2 in names(), names(tag="area=z"), 4 in names(tag="area=b")) == (False, [4], False)


def test_a_repair_ends_more_episodes_than_a_page_shows(desk):
    desk.start(sensors=LIMITS).send([readings([11], sensor=f"s{n}")[0] for n in range(230)])
    desk.start(sensors=LIMITS).call("POST", f"/v1/cases/{desk.cases()[0]['id']}/repairs", {})
    assert desk.cases() == []


def test_a_slow_machine_that_is_not_due_yet_is_no_part_of_an_outage(desk):
    desk.start(sensors=[{"silent_after": "2h"}, {"asset": "A", "silent_after": "45min"}])
    desk.now += 12 * 3600
    desk.send([event for asset in "ABC" for event in readings(noise(1, 13), asset=asset)])
    desk.wait(50 * 60)
    assert [(case["subject"], case["is_outage"]) for case in desk.cases()] == [("A", False)]


def test_alarms_may_arrive_in_any_order(desk):
    opened, resolved = trial_alarms("first")
    second = [
        alarm.model_copy(update={"id": f"2{alarm.id}", "episode": "second"}) for alarm in (opened, resolved)
    ]
    for alarm in (*second, resolved, opened):
        desk.start().service.runtime.raise_alarms([alarm])
    assert [case["status"] for case in desk.cases(open="false")] == ["resolved"] * 2


def test_a_repair_of_an_old_case_leaves_the_machines_later_case_alone(desk):
    desk.start(sensors=LIMITS).send(
        [*readings([11]), {"type": "reset", "asset": "A"}, *readings([11], start=60)]
    )
    desk.now += 86400
    later, earlier = desk.cases(open="false")
    desk.call("POST", f"/v1/cases/{earlier['id']}/repairs", {"sensors": "all"})
    assert [(case["status"], len(case["log"])) for case in desk.cases(open="false")] == [
        ("open", 0),
        ("resolved", 1),
    ]
    assert desk.http.post(f"/v1/cases/{later['id']}/repairs", json={"time": "2023-01-01"}).status_code == 422


def test_a_repaired_case_keeps_its_last_figures_and_dates_from_its_earliest_alarm(desk):
    desk.start(sensors=LIMITS).send(readings([11], start=3000 * 86400))
    desk.now += 3001 * 86400
    desk.send(dated_failures([*STEADY, *BURST, 1030, 1035]))
    desk.call("POST", f"/v1/cases/{desk.cases()[0]['id']}/repairs", {})
    (case,) = desk.cases(open="false", since=day(1100), until=day(1200))
    assert (case["status"], case["time"] < day(1030)) == ("resolved", True)
    assert any("7 failures" in episode["present"]["summary"] for episode in case["episodes"])


def test_an_outage_that_is_nearly_over_names_the_machine_that_is_still_silent(desk):
    silent_plant(desk, 3)
    desk.wait(1000)
    desk.send(
        [e for asset in ("M0", "M1") for s in "ab" for e in readings([1], asset=asset, sensor=s, start=1700)]
    )
    desk.wait(1)
    (case,) = desk.cases()
    assert (case["subject"], case["summary"][:27]) == ("M2", "M2 a has sent nothing since")


def test_the_present_sentence_follows_the_last_reading_and_a_changed_limit(desk):
    def sentence():
        return next(e for e in desk.cases()[0]["episodes"] if e["monitor"] == "limit_forecast")["present"][
            "summary"
        ]

    values = noise(1, 800) * 0.1 + 0.06 * np.maximum(np.arange(800) - 350, 0)
    desk.start(sensors=[{"upper_limit": 27.2}]).send(readings([*values, 27.5]))
    assert sentence().startswith("A s reads 27.5, and has been at or above its limit of 27.2")
    desk.call("PUT", "/v1/tuning", {"asset": "A", "sensor": "s", "upper_limit": 1000})
    assert "is 0% likely to reach its limit of 1,000" in sentence()


def test_analyze_puts_cases_in_the_consoles_order(desk, tmp_path):
    rules = [
        {"asset": "near*", "upper_limit": 20},
        {"asset": "past", "upper_limit": 5},
        {"report_silence": False},
    ]
    hours = np.arange(600)
    events = [
        event
        for seed, (name, onset, slope) in enumerate(
            [
                ("old", 400, 0.1),
                ("near2", 400, 0.05),
                ("new", 500, 0.1),
                ("past", 300, 0.1),
                ("near1", 400, 0.08),
            ]
        )
        for event in readings(noise(seed, 600) + slope * np.maximum(hours - onset, 0), asset=name)
    ]
    desk.start(sensors=rules).send(events)
    found = forewarn.analyze(write_events(tmp_path / "e.jsonl", events), config={"sensors": rules})
    wanted = ["past", "new", "old", "near1", "near2"]  # Three are critical.
    assert [case["severity"] for case in desk.cases()] == ["critical"] * 3 + ["warning"] * 2
    assert [case["subject"] for case in desk.cases()] == wanted
    assert [case.subject for case in found.cases if case.is_open] == wanted


def test_the_messages_of_a_case_are_those_of_its_ticket(desk):
    hours = np.arange(600)
    columns = {f"s{n}": noise(n, 600) + 0.1 * np.maximum(hours - 300 - 40 * n, 0) for n in range(3)}
    events, told = scans(columns), []
    desk.start(sensors=[{"upper_limit": 20, "follows": [], "report_silence": False}])
    for start in range(0, len(events), 15):
        desk.send(events[start : start + 15])
        told += desk.notifications("case")
    (case,) = gather(map(Alarm.model_validate, desk.get("/v1/alarms", limit=1000)["alarms"]))
    assert len(case.alarms) > len(case.messages) > 1
    assert [message[0].severity for message in case.messages] == [alarm.severity for alarm in told]


@pytest.mark.parametrize(
    ("later", "is_open"), [([1100, 1200, 1300, 1350, 1380], True), ([9000], True), (None, False)]
)
def test_a_machine_whose_records_stopped_years_ago_is_not_open_now(later, is_open):
    others = dated_failures(later or range(1100, 2500, 100), "B")
    found = forewarn.analyze(dated_failures(STEADY + BURST) + others)
    (case,) = found.cases
    assert (case.is_open, case.last_seen is None) == (is_open, is_open)
    assert ("the records of A (on 2026-10-22) stopped" in repr(found)) != is_open


def test_a_page_shows_each_order_once_and_none_of_a_retired_machine(desk):
    old, new = (
        dated_failures([1, 2, 3, 4], description="old"),
        dated_failures([6, 7, 8], description="<b>new"),
    )
    new[0] |= {"cost": 1250.5, "downtime": 7200, "component": "seal"}
    desk.start().send([*old, {"type": "retire", "asset": "A", "time": day(5)}, *new, *new])
    page = desk.get("/subject", name="A")
    assert (page.count("&lt;b&gt;new</td>"), page.count(">old<"), "3 failures from" in page) == (3, 0, True)
    assert all(f">{cell}</td>" in page for cell in ("1,250", "2 hours", "seal"))
