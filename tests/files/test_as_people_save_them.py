"""One small table in many forms must give the same events, or a message that names the flag."""

import gzip
import json
import subprocess
from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import openpyxl
import pyarrow
import pyarrow.parquet
import pytest

from service.errors import InputError
from service.files import history, sorting
from service.files.history import read_history
from service.files.layout import Layout
from tests.support.events import BURST, STEADY, failures, write_events
from tests.support.processes import COMMAND, forewarn

TEXT = "asset,sensor,time,value\n007,température,2024-02-01 08:00,1234.5\n007,température,2024-02-13 20:30,-0.25\n"
ROWS = [
    ("007", "température", datetime(2024, 2, 1, 8, tzinfo=UTC), 1234.5),
    ("007", "température", datetime(2024, 2, 13, 20, 30, tzinfo=UTC), -0.25),
]
RECORDS = [dict(zip(("asset", "sensor", "time", "value"), row, strict=True)) for row in ROWS]


@pytest.fixture
def read(tmp_path):
    def read(content, **layout):
        path = tmp_path / "pump.csv"
        if content is not None:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return [item.event for item in read_history([path], Layout(**layout), lambda _: None)]

    return read


def summary(events):
    return [(event.asset, event.sensor, event.time, event.value) for event in events]


def with_times(first, second):
    return TEXT.replace("2024-02-01 08:00", first).replace("2024-02-13 20:30", second)


FORMS = {
    "plain": TEXT,
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "gzip": gzip.compress(TEXT.encode("utf-16")),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "tabs": TEXT.replace(",", "\t"),
    "decimal commas": TEXT.replace(",", ";").replace("1234.5", "1.234,5").replace("0.25", "0,25"),
    "thousands": TEXT.replace("1234.5", '"1,234.5"'),
    "spaced thousands": TEXT.replace("1234.5", "1\u00a0234.5").replace("-0.25", "\u22120.25"),
    "sep line": "sep=|\n" + TEXT.replace(",", "|"),
    "titles and empty rows": "Export of plant 7\nBy,someone\n,,,\n" + TEXT.replace("\n", "\n\n"),
    "headers": TEXT.replace("asset,sensor,time,value", " Equipment , SENSOR,Time Stamp,Reading "),
    "joined files": TEXT.replace("5\n007", "5\nasset,sensor,time,value\n007"),
    "excel text": TEXT.replace("007", '="007"'),
    "day first": with_times("01/02/2024 08:00", "13/02/2024 20:30"),
    "month first": with_times("2/1/24 8:00 AM", "2/13/24 8:30 PM"),
    "names of months": with_times("1 Feb 2024 08:00", '"February 13, 2024 8:30 pm"'),
    "zones": with_times("2024-02-01T09:00:00+01:00", "2024/02/13 20:30:00+00"),
    "epoch": with_times("1706774400", "1707856200000"),
    "excel serial": with_times("45323.3333333", "45335.8541667"),
    "date and time columns": TEXT.replace("time", "date,time").replace(" ", ","),
    "json array": json.dumps(RECORDS, default=str, indent=2),
    "json lines": "\n".join(json.dumps(record | {"type": "reading"}, default=str) for record in RECORDS),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_the_same(read, form):
    assert summary(read(FORMS[form])) == ROWS


def test_excel_and_parquet(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("data")
    for row in [["Title"], [], list(RECORDS[0]), *([a, s, t.replace(tzinfo=None), v] for a, s, t, v in ROWS)]:
        sheet.append(row)
    book.save(tmp_path / "pump.csv")
    assert summary(read(None)) == ROWS
    pyarrow.parquet.write_table(pyarrow.Table.from_pylist(RECORDS), tmp_path / "pump.csv")
    assert summary(read(None)) == ROWS


@pytest.mark.parametrize(
    ("text", "message", "answer"),
    [
        (with_times("01/02/2024", "03/02/2024"), "--dates dmy", {"dates": "dmy"}),
        ("time;value\n2024-01-01;1,234\n2024-01-02;5,678\n", "--decimal", {"decimal": ","}),
        ("time,a\n2024-01-01,1\n", "--set type=reading", {"constants": {"type": "reading"}}),
        (
            "asset,date,timestamp\nA,2024-01-01,2024-01-02\n",
            "--map time=COLUMN",
            {"columns": {"time": "date"}},
        ),
    ],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(read, text, message, answer):
    with pytest.raises(InputError, match=message):
        read(text)
    assert read(text, **answer)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (with_times("13/02/2024", "02/14/2024"), "line 3: time: month must be"),
        ("time;value\n2024-01-01;1,5\n2024-01-02;2.5\n", "line 3: value: the column's decimal mark"),
        (with_times("2024-02-01 08:00 CST", "x"), "--timezone"),
        (with_times("13.02.2024 08:" + "9" * 32, "x"), "line 2: time"),
        ("asset,time\nA,2024-01-01\nA,2024-01-02\nA,250\n", "go in usage"),
        ("asset,time,Time\nA,1,2\n", "two columns are called"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-20], "ended before"),
    ],
)
def test_what_is_inconsistent_is_an_error_not_a_guess(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_column_is_decided_by_a_cell_far_below(read):
    events = read("time;value\n" + "2024-01-01;1.234\n" * 500 + "2024-01-02;2,5\n")
    assert {event.value for event in events} == {1234, 2.5}


@pytest.mark.parametrize("order", [1, -1])
def test_the_hour_that_came_twice_is_placed_by_row_order(read, order):
    clocks = ["01:00", "01:30", "02:00", "02:30", "02:00", "02:30", "03:00", "03:30"]
    rows = [f"2024-10-27 {clock},{index}\n" for index, clock in enumerate(clocks)][::order]
    events = read("time,value\n" + "".join(rows), zone=ZoneInfo("Europe/Berlin"))
    assert (
        [(event.time.timestamp() - events[0].time.timestamp()) / 1800 for event in events]
        == [e.value for e in events]
        == [*range(8)]
    )
    with pytest.raises(InputError, match="never happened"):
        read("time,value\n2024-03-31 02:30,1\n", zone=ZoneInfo("Europe/Berlin"))


def test_wide_tables_gaps_and_what_was_assumed(read):
    said = []
    wide = read("Timestamp,temp,rpm\n2024-01-01,1.5,\n2024-01-02,Shutdown,3\n", wide=True, tell=said.append)
    assert [(e.asset, e.sensor, e.value, e.good) for e in wide] == [
        ("pump", "temp", 1.5, True),
        ("pump", "temp", None, False),
        ("pump", "rpm", 3, True),
    ]
    assert "time from 'Timestamp'" in said[0]
    assert [(e.asset, e.usage) for e in read("asset,TBF\nA,0.1\nB,5\nA,0.2\n")] == [
        ("A", 0.1),
        ("A", 0.3),
        ("B", 5),
    ]


def test_presets(read):
    sap = (
        "QMNUM;EQUNR;AUSVN;AUZTV;QMDAT;MSAUS\n01;000000000010001234;20240105;073000;20240106;X\n"
        "02;000000000010001234;00000000;000000;20240201;X\n03;1;20240301;0;20240301;\n"
    )
    assert [(e.asset, e.id, e.time.isoformat()[:16]) for e in read(sap, preset="sap-pm")] == [
        ("10001234", "1", "2024-01-05T07:30"),
        ("10001234", "2", "2024-02-01T00:00"),
    ]
    maximo = (
        "SITEID,WONUM,ASSETNUM,FAILDATE,REPORTDATE,ISTASK,WORKTYPE,STATUS\nS,1,007,,2024-01-02,0,CM,CLOSE\n"
        "S,2,007,,2024-01-03,1,CM,CLOSE\nS,3,007,,2024-01-04,0,PM,CLOSE\nS,4,007,,2024-01-05,0,CM,CAN\n"
    )
    assert [(e.asset, e.id, e.time.date()) for e in read(maximo, preset="maximo")] == [
        ("S/007", "S/1", date(2024, 1, 2))
    ]
    pi = (
        "Tag,Timestamp,Value,Good\nP1.TEMP,05-Jan-24 07:30:00,61.5,True\n"
        "P1.TEMP,05-Jan-24 07:31:00,I/O Timeout,False\n"
    )
    assert [(e.asset, e.sensor, e.value, e.time.year) for e in read(pi, preset="pi")] == [
        ("P1", "TEMP", 61.5, 2024),
        ("P1", "TEMP", None, 2024),
    ]


def test_a_history_sorted_on_disk_is_the_one_sorted_in_memory(read, monkeypatch):
    text = "asset,usage\n" + "".join(f"A{n},{n * 37 % 11}\n" for n in range(100))
    expected = read(text)
    monkeypatch.setattr(history, "_EVENTS_IN_MEMORY", 5)
    monkeypatch.setattr(sorting, "IN_MEMORY", 7)
    assert read(text) == expected


def test_bad_rows_can_be_skipped_to_a_file_that_holds_no_formula(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "=t").write_text("asset,usage\nA,1\n=cmd(),soon\nA,2,3\nA,4\n")
    ran = forewarn("analyze", "=t", "--skip-bad", "bad.csv")
    assert (ran.code, "2 events" in ran.out, "Skipped 2 bad rows" in ran.err) == (0, True, True)
    assert (tmp_path / "bad.csv").read_text().splitlines()[1].startswith("'=t,3,")
    assert "holds something else" in forewarn("analyze", "=t", "--skip-bad", "=t").err


def test_standard_input_and_a_configuration_saved_by_notepad(tmp_path):
    events = write_events(tmp_path / "e", failures(STEADY + BURST))
    (tmp_path / "c").write_bytes('[[Assets]]\r\nMTBF = "100"\r\nwarning-every = 200'.encode("utf-16"))
    printed = subprocess.check_output(
        [*COMMAND, "analyze", "-", "--json", "--config", tmp_path / "c"],
        input=gzip.compress(events.read_bytes()),
    )
    assert json.loads(printed.splitlines()[0])["evidence"]["mtbf_known"]


@pytest.mark.parametrize("cell", ["1.200E+03", "1,200E+03", "\uff11\uff12\uff10\uff10"])
def test_a_count_with_an_exponent_or_in_wide_digits(read, cell):
    (event,) = read(f"type;product;vintage;units\nshipment;psu;2025-01-01;{cell}\n")
    assert event.units == 1200


def test_names_that_look_alike_and_files_with_no_rows_are_pointed_out(tmp_path):
    (tmp_path / "a.csv").write_text("asset,time\nP-1,2024-01-01\np-1.,2024-02-01\n")
    (tmp_path / "b.csv").write_text("asset,time\n")
    notes = " ".join(forewarn("analyze", tmp_path / "a.csv", tmp_path / "b.csv").err.split())
    assert "asset 'p-1.' is kept apart from 'P-1'" in notes
    assert "b.csv has no rows" in notes


def test_a_return_month_in_an_absurd_year_is_refused(tmp_path):
    (tmp_path / "chart.csv").write_text("vintage,units,2024-02,4048-01\n2024-01,10,1,2\n")
    ran = forewarn("warranty", tmp_path / "chart.csv")
    assert (ran.code, "4048-01" in ran.err) == (2, True)
