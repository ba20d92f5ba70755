"""A machine's states in `serve`: kept, drawn, loaded and undone."""

import pytest

from service.events.parse import parse_fields
from service.pictures.figure import Picture
from service.pictures.states import MOST_BANDS, add_states
from service.storage.loads import load_numbered
from service.storage.states import Change
from service.web.batches import in_order
from tests.support.events import START, day, readings, scans
from tests.support.sensors import noise

MACHINE = scans({"temp": 60 + noise(1, 96), "flow": 5 + noise(2, 96)})


def state(name, days, **more):
    return {"type": "reading", "asset": "A", "sensor": "grade", "state": name, "time": day(days)} | more


def kept(desk):
    return [
        (each.usage if each.time is None else (each.time - START.timestamp()) / 86400, each.state)
        for each in desk.service.archive.changes("A")
    ]


def bands(desk, **more):
    pictures = desk.get("/v1/subject", name="A", **more)["pictures"]
    return {
        each["title"]: [s["name"] for s in each["figure"]["layout"].get("shapes", ()) if s["type"] == "rect"]
        if each["figure"]
        else each["sentence"]
        for each in pictures
    }


def test_changes_are_kept_and_drawn_on_every_sensor_as_of_any_date(desk):
    changes = [state("A", 0), state("A", 0.5), state("<i>B", 2), state("A", 3)]
    desk.start().send([*MACHINE, *changes])
    desk.send([state("C", 1), state("D", 2)])
    assert kept(desk.start()) == [(0, "A"), (1, "C"), (2, "<i>B"), (3, "A")]
    drawn = bands(desk)
    assert drawn["temp"] == drawn["flow"] == ["A", "C", "&lt;i&gt;B", "A"]
    assert drawn["grade"] == f"In state A since {day(3)[:10]}."
    assert bands(desk, as_of=day(1.5))["temp"] == ["A", "C"]
    assert "<i>" not in desk.get("/subject", name="A", as_of=day(2.5))
    assert "state 1" in desk.get("/tune", asset="A", sensor="temp", upper_limit=70, preview=1)
    desk.send([{"type": "reset", "asset": "A", "time": day(4)}])
    assert len(kept(desk)) == 4
    desk.send([{"type": "retire", "asset": "A"}])
    assert kept(desk) == []


def test_a_sensor_whose_rule_says_that_it_holds_codes_is_drawn_as_states(desk, monkeypatch):
    monkeypatch.setattr("service.web.subjects.has_codes", lambda rule: rule.sensor == "grade")
    desk.start(sensors=[{"sensor": "grade"}]).send(MACHINE + readings([1] * 48 + [2] * 48, sensor="grade"))
    assert bands(desk) == {
        "temp": ["1", "2"],
        "flow": ["1", "2"],
        "grade": f"In state 2 since {day(2)[:10]}.",
    }


def test_only_the_latest_are_kept_and_those_of_an_old_meter_go(desk):
    desk.start({"keep_readings": 100}).send([state("AB"[n % 2], 0, time=None, usage=n) for n in range(150)])
    assert [at for at, _ in kept(desk)] == list(range(50, 150))
    desk.send([{"type": "reset", "asset": "A"}, state("B", 0, time=None, usage=149)])
    assert len(kept(desk)) == 100
    desk.send([state("B", 0, time=None, usage=60)])
    assert kept(desk) == [(60, "B")]


def test_a_load_passes_over_states_that_are_there_and_can_be_undone(desk):
    def load(*events):
        history = [parse_fields(event | {"backfill": True}) for event in events]
        return desk.service.loader.load(["a.csv"], None, history)[0]

    first = [state("A", 0), *MACHINE[:48], state("B", 1), *MACHINE[48:96]]
    desk.start({"daily_tick": False})
    load(*first)
    load(state("B", 2), *MACHINE[96:])
    assert load(*first) == ["Nothing new was loaded.", "Passed over 98 that were there already."]
    desk.service.loader.undo(1, None, lambda _: None)
    assert load_numbered(desk.service.database, 1).undone_at
    assert kept(desk) == [(2, "B")]


def test_in_one_request_a_state_comes_before_the_values_of_its_time():
    assert in_order([parse_fields(event) for event in [MACHINE[0], state("A", 0), MACHINE[2]]]) == [1, 0, 2]


@pytest.mark.parametrize("count", [4, 1000])
def test_bands_lie_within_the_picture_name_every_state_and_are_few(count):
    layout = {"meta": {"axis": "usage", "extent": [0.5, count - 0.5]}, "shapes": [{"type": "line"}]}
    picture = Picture(title="t", sentence="", figure={"data": [], "layout": layout})
    changes = [Change("grade", None, at, "AB"[at % 2]) for at in range(count + 5)]
    add_states(picture, [*changes, Change("mode", None, 0, "Auto")])
    *drawn, mark = picture.figure["layout"]["shapes"]
    assert (len(drawn), drawn[-1]["x1"], mark) == (min(count, MOST_BANDS), count - 0.5, {"type": "line"})
    assert sorted(band["name"] for band in drawn if band["showlegend"]) == ["A, Auto", "B, Auto"]
    assert ("label" in drawn[0], "States are drawn from" in picture.sentence) == (count == 4, count > 4)
