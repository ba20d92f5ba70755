"""A work order's cost, downtime, component and text."""

import pytest

from service.events.parse import parse_fields
from service.files.layout import Layout
from service.library.reading import read_files


def read(path, **flags):
    layout = Layout(**flags)
    return [item.event for item in read_files([path], layout)], layout.notes


@pytest.mark.parametrize(
    ("headers", "cells", "hours"),
    [
        ("Date,Downtime", "2026-01-05,2.5", 2.5),
        ("Date,downtime", "2026-01-05,2:30", 2.5),
        ("Date,Down time", "2026-01-05,150 min", 2.5),
        ("Date,Outage (min)", "2026-01-05,150", 2.5),
        ("Date,Duration days", "2026-01-05,2", 48),
        ("Malfunction start,Malfunction end", "2026-01-05 22:00,2026-01-06 04:00", 6),
        ("Down from,Down to,Planned end", "2026-01-05 22:00,2026-01-06 04:00,2026-02-01 00:00", 6),
        ("Start date,Start time,End date,End time", "2026-01-05,22:00,2026-01-06,04:00", 6),
        ("Date,Breakdown dur.", "2026-01-05,2.5", 2.5),
        ("Date,Repair finished", "2026-01-05,2026-01-07", 48),
        ("type,Date,downtime", "failure,2026-01-05,9000", 2.5),
        ("Start date,Start time,End date", "2026-01-05,22:00,2026-01-06", None),
        ("Malfunction start,Malfunction end", "2026-01-05,2062-01-05", None),
        ("Date,Run hours at breakdown", "2026-01-05,150", None),
        ("Date,Days since last breakdown", "2026-01-05,150", None),
        ("Date,Contract end", "2026-01-05,2026-06-01", None),
        ("Date,Downtime cost", "2026-01-05,150", None),
        ("Date,Warranty end", "2026-01-05,2027-01-01", None),
    ],
)
def test_downtime(saved, headers, cells, hours):
    (failure,), _ = read(saved(f"Equipment,Failure,{headers}", f"P-1,leak,{cells}"))
    assert (failure.time.day, failure.downtime) == (5, hours and hours * 3600)


def test_cost_component_and_text(saved):
    headers = "Equipment,Equipment description,Date,Labour cost,Total cost,Cost centre,Failed part,Short text"
    (failure,), _ = read(
        saved(headers, 'P-1,Feed pump,2026-01-05,100,"$1,250.50",4711,seal,"Leaks\n  badly"')
    )
    assert (failure.cost, failure.component, failure.description) == (1250.5, "seal", "Leaks badly")


def test_a_detail_that_cannot_be_read_costs_only_itself(saved):
    rows = ["P-1,2026-01-05,2026-01-06,10", "P-1,2026-02-05,2026-01-01,4k", "P-1,2026-03-05,open,ask Bob"]
    failures, notes = read(
        saved("Equipment,Failure start,Failure end,Cost", *rows, rows[0].replace("-01-", "-04-"))
    )
    assert [(each.cost, each.downtime) for each in failures[:3]] == [(10, 86400), (None, None), (None, None)]
    assert [note.rpartition(" ")[2] for note in notes if "such failures" in note] == ["cost", "downtime"]


def test_a_row_of_several_failures_has_its_cost_once(saved):
    failures, _ = read(saved("Equipment,Date,Count,Cost", "P-1,2026-01-05,3,900"))
    assert [each.cost for each in failures] == [900, None, None]


def test_readings_keep_their_columns_of_these_names(saved):
    rows = (f"P-1,2026-01-{day:02},{day % 3}.5,{day % 4}.25" for day in range(1, 29))
    events, _ = read(saved("Equipment,Date,temp,component", *rows))
    assert {each.sensor for each in events} == {"temp", "component"}


def test_sap(saved):
    headers = "QMNUM,EQUNR,MSAUS,AUSVN,AUZTV,AUSBS,AUZTB,QMTXT"
    rows = ["1,77,X,20260105,220000,20260106,040000,Leak", "2,77,X,20260205,220000,00000000,000000,"]
    failures, _ = read(saved(headers, *rows))
    assert [(each.downtime, each.description) for each in failures] == [(6 * 3600, "Leak"), (None, None)]


def test_a_producers_own_use_of_these_fields_does_not_cost_it_the_failure():
    odd = {"cost": "n/a", "downtime": {"h": 2}, "component": ["a"], "description": "x" * 5000}
    failure = parse_fields({"type": "failure", "asset": "A", "usage": 1} | odd)
    assert (failure.cost, failure.downtime, failure.component, len(failure.description)) == (
        None,
        None,
        None,
        1000,
    )
