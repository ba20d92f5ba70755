"""A column or a sensor of words as the machine's state, and those that must not be taken for one."""

import json

import numpy as np
import pandas as pd
import pytest

import forewarn
from service.errors import InputError
from service.events.columns import RECORD
from service.events.parse import EventError, parse_fields, parse_json
from service.files import sorting
from service.files.history import read_history
from service.files.layout import Layout

ROWS = 60
TIMES = pd.date_range("2026-01-01", periods=ROWS, freq="h", tz="UTC")
READING = {"type": "reading", "asset": "A", "sensor": "grade", "usage": 1}


def spells(*names):
    return np.repeat(np.array(names, object), ROWS // len(names))


def wide(**columns):
    temp = 60 + np.random.default_rng(1).normal(size=ROWS).round(2)
    return pd.DataFrame(columns | {"temp": temp, "asset": "A", "time": TIMES})


def long(**columns):
    return wide(**columns).melt(["asset", "time"], var_name="sensor")


@pytest.fixture
def read(tmp_path):
    """Gives the events. Its `layout` has the notes."""

    def read(*tables, **how):
        paths = [tmp_path / f"plant{number}.csv" for number in range(len(tables))]
        for table, path in zip(tables, paths, strict=True):
            table.to_csv(path, index=False)
        read.layout = Layout(**how)
        read.history = read_history(paths, read.layout, lambda _: None)
        return [item.event for item in read.history]

    return read


def states(events):
    return [(e.sensor, TIMES.get_loc(e.time), e.state) for e in events if getattr(e, "state", None)]


GRADES = [("grade", 0, "A"), ("grade", 20, "B"), ("grade", 40, "A")]


@pytest.mark.parametrize(
    ("given", "name"), [(" B ", "B"), (3.0, "3"), (3, "3"), (2.5, "2.5"), (False, "false")]
)
def test_a_state_is_text(given, name):
    reading = parse_json(json.dumps(READING | {"state": given}))
    assert (reading.state, reading.value, parse_json(reading.to_json())) == (name, None, reading)


@pytest.mark.parametrize(
    ("fields", "error"),
    [
        ({"state": "B" * 101}, "state: must have at most 100 characters"),
        ({"state": ""}, "state: must not be empty"),
        ({"state": "a\nb"}, "state: holds a control character"),
        ({"state": ["B"]}, "state: expected text"),
        ({"state": None}, "value: missing"),
    ],
)
def test_a_bad_state_is_named(fields, error):
    with pytest.raises(EventError, match=error):
        parse_fields(READING | fields)


@pytest.mark.parametrize("state", [None, "", "OK", 3, True, {"pump": "on"}, "x" * 200])
def test_a_state_beside_a_value_is_still_ignored(state):
    sent = parse_fields(READING | {"value": 1, "state": state}).to_json()
    assert sent == b'{"type":"reading","usage":1.0,"asset":"A","sensor":"grade","value":1.0}'
    assert parse_fields(READING | {"good": False, "state": "B"}).state is None


@pytest.mark.parametrize("how", [{}, {"wide": True}])
@pytest.mark.parametrize(
    "order", [np.arange(ROWS), np.arange(ROWS)[::-1], np.random.default_rng(0).permutation(ROWS)]
)
def test_a_column_of_grades_gives_its_changes_each_before_its_values(read, how, order):
    events = read(wide(grade=spells("A", "B", "A")).iloc[order], **how)
    assert (states(events), len(events), len(read.history)) == (GRADES, ROWS + 3, ROWS + 3)
    assert [at for at, event in enumerate(events) if event.state] == [0, 21, 42]
    assert all(event.good and (event.value is None) == bool(event.state) for event in events)
    assert "'grade' is taken for the machine's state" in "".join(read.layout.notes)
    assert not read.layout.doubts
    (block,) = read.history.blocks()
    assert [block.labels[label].state for label in block.records["label"]] == [e.state for e in events]


@pytest.mark.parametrize(
    ("header", "names", "is_doubted"),
    [
        ("mode", ("Normal", "Eco"), False),
        ("Recipe no", ("R-1", "R-2", "R-3"), False),
        ("product", ("PE 100", "PE 80"), False),
        ("state", ("Running", "Shutdown", "Running"), True),
        ("Sorte", ("fein", "grob", "fein"), True),
    ],
)
def test_other_ways_of_running_are_taken_and_an_unknown_header_is_doubted(read, header, names, is_doubted):
    assert [state for *_, state in states(read(wide(**{header: spells(*names)})))] == list(names)
    assert any("--map state=none" in doubt for doubt in read.layout.doubts) == is_doubted


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("machine_status", ("NORMAL", "BROKEN", "NORMAL")),
        ("mode", ("Auto", "Fault", "Auto")),
        ("status", ("OK", "Check", "OK")),
        ("alarm", ("on", "off", "on")),
        ("hot", ("yes", "no", "yes")),
        ("vibration", ("low", "high", "low")),
        ("operator", ("Ana", "Ben", "Ana")),
        ("shift", ("A", "B", "A")),
        ("period", ("Day", "Night", "Day")),
        ("batch", ("X1", "X2", "X1")),
        ("stage", ("early", "middle", "late")),
        ("comment", ("greased", "cleaned", "greased")),
        ("seen", ("all as it should be", "a little oil on the floor", "all as it should be")),
        ("wind", ("NE", "SW") * 30),
        ("site", ("Leeds", "York", "Leeds")),
        ("quality", ("Good", "Bad", "Good")),
        ("flow", ("Bad", "I/O Timeout", "Bad")),
        ("grade", ("A",)),
    ],
)
@pytest.mark.parametrize("shape", [wide, long])
def test_health_people_and_what_never_comes_again_are_not_taken(read, shape, header, names):
    if (shape, header) != (long, "wind"):  # A long table may have a row only for each change.
        assert not states(read(shape(**{header: spells(*names)})))


def test_a_column_that_differs_only_between_assets_is_not_taken(read):
    assert not states(read(pd.concat([wide(grade="A"), wide(grade="B").assign(asset="B")])))


@pytest.mark.parametrize("shape", [wide, long])
def test_a_code_is_a_state_when_named_and_none_is_when_that_is_said(read, shape):
    codes = shape(grade=spells(1.0, 2.0, 1.0))
    assert {event.sensor for event in read(codes) if event.value} == {"grade", "temp"}
    assert shape is long or "--map state=grade" in read.layout.doubts[0]
    events = read(codes, columns={"state": "grade"}, recodes={("state", "2"): "B"})
    assert ([state for *_, state in states(events)], len(events)) == (["1", "B", "1"], ROWS + 3)
    assert len(read(shape(grade=spells("A", "B", "A")), columns={"state": "none"})) == ROWS
    with pytest.raises(InputError, match=r"plant0.csv: --map state: no column or sensor is called 'grde'"):
        read(codes, columns={"state": "grde"})


def test_a_column_of_codes_that_is_not_used_is_pointed_out(read):
    assert not states(read(wide(grade_code=spells(100, 200, 100))))
    assert any("--map state=grade_code" in doubt for doubt in read.layout.doubts)


def test_what_is_named_is_taken_whatever_it_holds(read):
    table = wide(shift=spells("A", "B"), status=spells("NORMAL", "BROKEN"))
    assert len(states(read(table, columns={"state": "shift+status"}))) == 4
    table.loc[7, "shift"] = "x" * 101
    with pytest.raises(InputError, match="line 9: state: must have at most 100 characters"):
        read(table, columns={"state": "shift"})
    with pytest.raises(InputError, match="'n' has over 1,000 different values"):
        read(pd.DataFrame({"usage": range(1500), "n": range(1500), "temp": 1.5}), columns={"state": "n"})


@pytest.mark.parametrize("shape", [wide, long])
def test_a_state_holds_across_gaps_and_a_numeric_sensors_markers_stay_bad(read, shape):
    grade, flow = spells("A1", "B1", "A1"), np.linspace(1, 2, ROWS).astype(object)
    grade[[5, 6, 7, 8]], flow[[5, 6, 7]] = [None, "Bad", "I/O Timeout", "n/a"], ["Bad", "I/O Timeout", "n/a"]
    events = read(shape(grade=grade, flow=flow))
    assert states(events) == [(sensor, at, f"{state}1") for sensor, at, state in GRADES]
    assert [event.sensor for event in events if not event.good] == ["flow"] * 3


def test_a_long_table_may_have_a_column_of_states_too(read):
    table = long().assign(state=spells("A", "B", "A"))
    assert not states(read(table))
    assert not states(read(table.assign(type="reading")))
    assert [state for *_, state in states(read(table, columns={"state": "state"}))] == ["A", "B", "A"]
    own = pd.DataFrame({"asset": "A", "time": TIMES[[0, 20, 40]], "sensor": "grade", "state": list("ABA")})
    for each in (pd.concat([long(), own]), pd.concat([long(), own]).assign(type="reading")):
        events = read(each)
        assert (states(events), events[0].state, all(event.good for event in events)) == (GRADES, "A", True)
    assert states(read(own, columns={"state": "state"})) == GRADES
    assert len(read(wide(grade=spells("A", "B", "A")).drop(columns="temp"), columns={"state": "grade"})) == 3


def test_numbers_under_state_or_real_are_sensors_as_ever(read):
    table = wide(state=spells(1, 2, 1), real=np.linspace(0, 1, ROWS))
    assert {event.sensor for event in read(table) if event.value} == {"state", "real", "temp"}


def test_the_order_holds_across_files_and_on_disk(read, monkeypatch):
    tables = wide().rename(columns={"temp": "flow"}), wide(grade=spells("A", "B", "A"))
    events = read(*tables)
    assert [at for at, event in enumerate(events) if event.state] == [0, 41, 82]
    monkeypatch.setattr(sorting, "IN_MEMORY", 7)
    assert read(*tables) == events
    alone = sorting.Sorter()
    alone.add_ahead(np.zeros(2, RECORD))
    assert [len(block) for block in alone.blocks()] == [alone.count] == [2]


def test_a_report_draws_them_on_each_sensor_and_a_backtests_rivals_ignore_them(tmp_path):
    table = wide(grade=spells("A", "<b>B", "A"), flow=np.linspace(1, 2, ROWS))
    (section,) = forewarn.analyze(table)._report(40).sections
    drawn = {
        picture.title: picture.figure
        and [s["name"] for s in picture.figure["layout"]["shapes"] if "name" in s]
        for picture in section.pictures
    }
    assert drawn == {"grade": None} | dict.fromkeys(["temp", "flow"], ["A", "&lt;b&gt;B", "A"])  # noqa: RUF024
    failures = pd.DataFrame({"asset": ["A"], "failure date": TIMES[[50]]})
    found, plain = (
        forewarn.backtest([table, failures], window="1d", map={"state": state}) for state in ("grade", "none")
    )
    assert found._survey.sensors == {"A": ["flow", "temp"]}
    assert found._card.rivals == plain._card.rivals
