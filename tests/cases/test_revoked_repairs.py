"""A repair is asked about if its date looks wrong, and one that is taken back is as if it had not been."""

import numpy as np
import pytest

from service.config.rules import AssetRule
from service.engine.series import dump_series, load_series
from service.events.parse import parse_fields
from service.lives import lives_of
from tests.cases.test_loads import DAY, FLEET, warranty
from tests.support.events import BURST, STEADY, Engine, dated_failures, day, scans
from tests.support.sensors import noise

RISE = 6 * (np.arange(800) >= 400)
MACHINE = scans({"hot": 60 + noise(0, 800) + RISE, "loud": 9 + noise(1, 800) + RISE})
BAD_LOT = [{"type": "claim", "product": "W", "vintage": "2023-11", "time": "2023-12-22", "count": 60}]


def steering(kind, subject, days, **fields):
    return {"type": kind, **subject, "id": "fix", "time": day(days), "keep_models": True} | fields


def stored_and_loaded(engine):
    for key, series in list(engine.shard.series.items()):
        engine.shard.put(key, load_series(key, dump_series(key, series)))
    return engine


@pytest.mark.parametrize(
    ("subject", "before", "since"),
    [
        ({"asset": "A"}, dated_failures(STEADY + BURST), dated_failures([1031, 1033])),
        ({"product": "W"}, warranty(range(1, 13)) + BAD_LOT, warranty([12])),
        ({"fleet": "F"}, [*FLEET[:-2], FLEET[-2] | {"failures": 900}], [FLEET[-1] | {"failures": 950}]),
    ],
)
def test_a_history_whose_repair_is_revoked_is_as_if_there_had_been_none(subject, before, since):
    plain, mended = Engine(), Engine()
    plain.feed(before + since)
    mended.feed([*before, steering("reset", subject, 1026), *since])
    assert mended.status.reason != plain.status.reason
    stored_and_loaded(mended).feed([steering("revoke", subject, 1034)] * 2)
    assert mended.status.figures == plain.status.figures
    assert (
        [a.severity for a in mended.status.open_alarms]
        == [a.severity for a in plain.status.open_alarms]
        != []
    )


def test_an_alarm_that_a_misdated_repair_raises_is_dated_by_its_failures():
    engine = Engine()
    engine.feed(dated_failures(STEADY + BURST))
    ended, opened = engine.feed([steering("reset", {"asset": "A"}, 150)])
    assert (ended.status, opened.status, opened.time.isoformat()) == ("resolved", "opened", day(1025))


def test_lives_agree_with_the_monitor_about_a_revoked_repair():
    machine, log = {"asset": "A"}, dated_failures(STEADY)
    events = [*log[:5], steering("reset", machine, 550), *log[5:], steering("revoke", machine, 1001)]
    lives = [lives_of(map(parse_fields, each), AssetRule()) for each in (log, events, events[:-1])]
    assert lives[0] == lives[1] != lives[2]


def test_a_sensor_goes_back_and_its_siblings_go_on():
    plain, mended, hot = Engine(), Engine(), {"asset": "A", "sensor": "hot"}
    plain.feed(MACHINE)
    mended.feed([*MACHINE[:1000], steering("reset", hot, 20.9), *MACHINE[1000:1400]])
    assert {
        alarm.sensor for key in mended.shard.live() for alarm in mended.shard.status(key).open_alarms
    } == {"loud"}
    reopened = stored_and_loaded(mended).feed([steering("revoke", {"asset": "A"}, 29.2)])
    assert [(alarm.sensor, alarm.status, alarm.backfill) for alarm in reopened] == [("hot", "opened", False)]
    assert [alarm for alarm in mended.feed(MACHINE[1400:]) if alarm.status == "resolved"] == []
    counts = [mended.shard.status(key).figures["readings"] for key in mended.shard.live()]
    assert counts == [600, 800]
    (hot_key, _) = mended.shard.live()
    assert mended.shard.status(hot_key).reason.split()[:3] == plain.shard.status(hot_key).reason.split()[:3]


@pytest.mark.parametrize(
    "since",
    [[{"type": "tick", "time": day(days)} for days in (1027, 1058)], dated_failures(range(1027, 2029))],
    ids=["days", "records"],
)
def test_it_is_refused_once_it_is_too_late(since):
    engine, machine = Engine(), {"asset": "A"}
    engine.feed([*dated_failures(STEADY), steering("reset", machine, 1026), *since])
    engine.feed([steering("revoke", machine, 2100)])
    assert "can be taken back for 30 days, or 1,000 records" in engine.refusals[0]
    assert all(not series.before.packed for series in engine.shard.series.values())


def marks(desk, kind):
    figure = desk.get("/v1/subject", name="A", sensor="hot")["pictures"][0]["figure"]
    return [x[:10] for trace in figure["data"] if trace.get("name") == kind for x in trace["x"]]


@pytest.fixture
def path(desk):
    desk.now += 60 * DAY
    desk.start().send(MACHINE[:1000])
    return f"/v1/cases/{desk.cases()[0]['id']}"


def test_a_repair_from_before_the_fault_is_asked_about_but_a_program_is_not_asked(desk, path):
    answer = desk.http.post(f"{path}/repairs", json={"time": "2024-01-05", "ask": True})
    assert (answer.status_code, len(desk.cases())) == (409, 1)
    assert "before the fault began on 2024-01-1" in answer.json()["detail"]["question"]
    desk.call("POST", f"{path}/repairs", {"time": "2024-01-05"})
    assert desk.cases() == []


def test_a_repair_is_marked_after_the_last_reading_and_no_longer_once_it_is_taken_back(desk, path):
    desk.call("POST", f"{path}/repairs", {"time": "2024-02-20", "ask": True})
    assert (marks(desk, "Repair"), desk.cases()) == (["2024-02-20"], [])
    (entry,) = desk.get(path)["log"]
    desk.start().call("DELETE", f"{path}/repairs/{entry['number']}")
    assert (marks(desk, "Repair"), desk.cases()[0]["episode_count"]) == ([], 2)
    assert [(each["kind"], each["effect"]) for each in desk.get(path)["log"]] == [
        ("repair", "taken_back"),
        ("revoked", None),
    ]
    assert (desk.service.archive.points("A", "hot")[:, 3] == 1).all()
    assert desk.http.delete(f"{path}/repairs/{entry['number']}").status_code == 409


def test_a_repair_that_changed_nothing_is_not_marked_as_one_that_did(desk, path):
    desk.call("POST", f"{path}/repairs", {"time": "2024-01-20", "sensors": []})
    assert (marks(desk, "Repair"), marks(desk, "Only logged"), len(desk.cases())) == ([], ["2024-01-20"], 1)


def test_only_the_latest_repair_is_taken_back_even_if_two_have_one_date(desk, path):
    for sensor in ("hot", "loud"):
        desk.call("POST", f"{path}/repairs", {"sensors": [sensor], "time": "2024-01-25"})
    first, second = (f"{path}/repairs/{entry['number']}" for entry in desk.get(path)["log"])
    assert "latest repair" in desk.http.delete(first).text
    desk.call("DELETE", second)
    assert [each["alarm"]["sensor"] for each in desk.get("/v1/episodes")["episodes"]] == ["loud"]


@pytest.mark.parametrize(
    "since", [[{"type": "reset", "asset": "A"}], [{"type": "tick", "time": day(days)} for days in (61, 92)]]
)
def test_a_repair_that_the_monitors_can_no_longer_take_back_is_not_offered(desk, path, since):
    desk.call("POST", f"{path}/repairs", {})
    page = f"/case?id={path.rpartition('/')[2]}"
    assert "Take it back" in desk.http.get(page).text
    desk.send(since)
    assert "Take it back" not in desk.http.get(page).text
    assert "30 days" in desk.http.delete(f"{path}/repairs/{desk.get(path)['log'][0]['number']}").text
