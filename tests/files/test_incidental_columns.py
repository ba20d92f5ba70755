"""A column that only resembles a mark, a count, a quality or a measurement does not change what a row means."""

from zoneinfo import ZoneInfo

import pytest

import forewarn
from tests.files.test_decided_by_contents import NOISE, at, series_of
from tests.files.test_no_silent_misread import read

HOURS = [0, 200, 290, 1000, 1130, 2400, 2500, 4000]


def log(header, cells):
    cells = cells.split("|")
    rows = [f"P{n % 2},{at(hours, '%F')},{cells[n % len(cells)]}" for n, hours in enumerate(HOURS)]
    return [f"asset,date,{header}", *rows]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Side", "Left|Right"),
        ("Failure side", "Left|Right"),
        ("Phase", "E|F|C"),
        ("Bearing type", "End|Thrust"),
        ("Status", "Repaired|Running"),
        ("Frequency", "50"),
        ("Failure count", "1|2|3|4|5|6|7|8"),
        ("Power", "7.5 kW|11 kW"),
        ("Voltage,Year built", "400,1998|690,2004"),
        ("Age (years)", "3.5|1.2|7.1"),
        ("Temp", "71.5|||"),
        ("MTTR", "02:30|11:15"),
        ("Outage", "02:30|11:15"),
        ("Clock", "02:30|night|11:15"),
        ("wonum,location", "7,Hall|8,Yard"),
    ],
)
def test_each_row_of_a_log_stays_one_failure_on_its_date(saved, header, cells):
    events, notes = read(saved(*log(header, cells)))
    assert [(e.type, e.asset, f"{e.time:%F %H}") for e in events] == [
        ("failure", f"P{n % 2}", at(hours, "%F 00")) for n, hours in enumerate(HOURS)
    ]
    assert repr(header.split(",")[0]) in notes


def test_machines_may_be_called_like_units_and_a_repeated_order_is_no_machine(saved):
    events, _ = read(saved("unit,date,cost", *(f"{'UVW'[n % 3]},{at(h)},9.5" for n, h in enumerate(HOURS))))
    assert {event.asset for event in events} == {"U", "V", "W"}
    events, _ = read(saved("order,date", *(f"{n // 4},{at(h)}" for n, h in enumerate(HOURS))))
    assert {event.asset for event in events} == {"plant"}


@pytest.mark.parametrize(
    ("header", "cells"),
    [("Status", "Good|Warning|Alarm"), ("Air Quality", "Good|Poor"), ("Health Status", "Good|Bad")],
)
def test_the_health_of_a_machine_is_not_the_quality_of_its_readings(saved, header, cells):
    cells = cells.split("|")
    rows = [f"{at(n)},{NOISE[n]},{cells[n % len(cells)]}" for n in range(6)]
    events, notes = read(saved(f"time,temp,{header}", *rows))
    assert ([event.good for event in events], "--where" in notes) == ([True] * 6, True)


def test_states_under_the_name_of_a_machine_are_no_assets(saved):
    events, _ = read(
        saved("time,Pump,temp", *(f"{at(n)},{['OK', 'Alarm'][n % 2]},{NOISE[n]}" for n in range(6)))
    )
    assert series_of(events) == [("plant", "temp")]


def test_wide_keeps_every_sensor_however_dead_or_oddly_named(saved):
    rows = [
        f"{n},{at(n)},n/a,Shutdown,{NOISE[n] if n < 9 else 'Fault 42'},{n * 37 % 101},{n},2026"
        for n in range(60)
    ]
    path = saved("level,time,a,b,c,Current Id,Row id,year", *rows)
    for columns in ({}, {"value": "c"}):
        events, _ = read(path, wide=True, columns=columns)
        assert {event.sensor for event in events} == {"level", "a", "b", "c", "Current Id"}
        assert not any(event.good for event in events if event.sensor in ("a", "b"))
    assert "'a', 'b'" in read(path)[1]


def test_a_tag_that_is_shut_down_throughout_is_a_sensor_of_bad_quality(saved):
    rows = [f"{at(n)},{tag},{value}" for n in range(3) for tag, value in (("a", 1.5), ("b", "Shutdown"))]
    events, _ = read(saved("time,sensor,value", *rows))
    assert [(event.sensor, event.good) for event in events] == [("a", True), ("b", False)] * 3


def test_a_tag_that_changes_begins_no_new_series(saved):
    rows = [f"P,2025-10-26 {clock},{n},{'xxyy'[n]}" for n, clock in enumerate(["02:00", "02:30"] * 2)]
    events, _ = read(saved("asset,time,value,tags.crew", *rows), zone=ZoneInfo("Europe/Berlin"))
    assert [f"{event.time:%H:%M}" for event in events] == ["00:00", "00:30", "01:00", "01:30"]
    events, _ = read(saved("asset,usage,value,tags.crew", "P,5,1,x", "P,5,2,y"), gaps=True)
    assert [event.usage for event in events] == [5, 10]


def test_one_column_with_spaces_in_it_stays_one(saved):
    assert [event.usage for event in read(saved("Operating Hours", "900", "1 200", "2 650"))[0]] == [
        900,
        1200,
        2650,
    ]


@pytest.mark.parametrize("header", ["Sold-To", "Sales Org", "Sales", "Tank Volume"])
def test_a_number_beside_each_unit_is_no_quantity(saved, header):
    def exposure(extra, cell):
        rows = [f"2025-01-0{n + 1},{'2025-03-01' * (n == 0)}{cell}" for n in range(5)]
        return forewarn.warranty(saved(f"ship date,failure date{extra}", *rows)).products[0]["exposure"]

    assert exposure(f",{header}", ",1000") == exposure("", "")
