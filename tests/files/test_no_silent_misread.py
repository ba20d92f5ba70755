"""Files that are easy to read wrongly are read rightly, or the doubt is said."""

import json
from datetime import date

import openpyxl
import pytest

from service.files.history import read_history
from service.files.layout import Condition, Layout
from tests.support.processes import forewarn


def read(path, text=None, **layout):
    notes = []
    if text is not None:
        path.write_text(text)
    return [
        item.event for item in read_history([path], Layout(tell=notes.append, **layout), lambda _: None)
    ], " ".join(notes)


def test_repeated_sensor_columns_are_kept_and_a_row_counter_is_not(tmp_path):
    events, notes = read(tmp_path / "f", ",time,Temp,Temp\n0,2026-01-01,60,50\n", wide=True)
    assert [(event.sensor, event.value) for event in events] == [("Temp", 60), ("Temp (2)", 50)]
    assert "seems to count the rows" in notes


@pytest.mark.parametrize("condition", ["Date>=2025-01-01", "Date>31/12/2024", "Down>5"])
def test_where_compares_dates_and_numbers_as_the_column_writes_them(tmp_path, condition):
    text = "asset;Date;Down\nA;25/02/2024;2,5\nB;05/03/2025;10,5\nC;14/04/2025;1.012,5\n"
    events, _ = read(
        tmp_path / "f", text, conditions=[Condition.parse(condition)], constants={"type": "failure"}
    )
    assert [event.asset for event in events] == ["B", "C"]


def test_pooling_rows_into_one_asset_names_the_columns_that_might_part_them(tmp_path):
    assert "If 'Maszyna' tells them apart" in read(tmp_path / "f", "Maszyna,Date\nP-1,2024-01-01\n")[1]


def test_several_sheets_and_merged_cells(tmp_path):
    book = openpyxl.Workbook()
    for year in (2024, 2025):
        sheet = book.create_sheet(str(year))
        for row in (["Equipment", "Date"], [f"P{year}", date(year, 1, 1)], [None, date(year, 2, 1)]):
            sheet.append(row)
        sheet.merge_cells("A2:A3")
    book.save(tmp_path / "f.xlsx")
    events, _ = read(tmp_path / "f.xlsx", sheets=["2024", "2025"])
    assert [event.asset for event in events] == ["P2024", "P2024", "P2025", "P2025"]


@pytest.mark.parametrize("indent", [None, 2])
def test_records_wrapped_in_an_answer(tmp_path, indent):
    answer = {"count": 2, "asset": "A", "results": [{"date": "2024-01-01"}, {"date": "2024-02-01"}]}
    events, _ = read(tmp_path / "f", json.dumps(answer, indent=indent))
    assert [(event.asset, event.time.month) for event in events] == [("A", 1), ("A", 2)]


def test_a_row_per_unit_is_shipments_and_claims(tmp_path):
    events, _ = read(
        tmp_path / "f", "Product,Ship Date,Failure Date\nX,2024-01-01,2024-03-01\nX,2024-01-02,\n"
    )
    assert [event.type for event in events] == ["shipment", "shipment", "claim"]


@pytest.mark.parametrize(
    ("text", "rules", "message"),
    [
        (
            "asset,date,type\nA,2024-01-01,failure\nA,2024-01-02,Corrective\n",
            "",
            "--recode type:WORD=failure",
        ),
        ("Work Order,asset,date,Value\n1,A,2024-01-01,5\n", "", "work orders or readings?"),
        ("asset,date\nA,2024-01-01\nB,\n", "", "--skip-bad"),
        ("asset,sensor,date,value\nA,Temp,2024-01-01,1\n", "[[sensors]]\nsensor='temp'", "no sensor matches"),
        ("asset,sensor,date,value\nA,Temp,2024-01-01,1\n", "[[sensors]]\ngate_sensor='rpm'", "gates nothing"),
        ("asset,date\nA,2024-01-01\n", "[[assets]]\nasset='a'", "no asset matches"),
    ],
)
def test_the_remedy_is_named(tmp_path, text, rules, message):
    (tmp_path / "f").write_text(text)
    (tmp_path / "rules.toml").write_text(rules)
    assert message in forewarn("analyze", tmp_path / "f", "--config", tmp_path / "rules.toml").err


def test_a_records_own_list_and_stray_headers_do_not_change_what_it_is(tmp_path):
    order = json.dumps({"asset": "A", "date": "2024-01-01", "notes": [{"date": "2024-02-01"}] * 3})
    assert [len(read(tmp_path / "f", "\n".join([order] * n))[0]) for n in (1, 2)] == [1, 2]
    assert read(tmp_path / "f", "asset,Time (h)\nA,21000\n")[0][0].usage == 21000
    text = "Asset,Ship date,Date,ISO 14224 code\nA,2020-01-01,2024-01-01,BRD\n"
    assert read(tmp_path / "f", text)[0][0].type == "failure"


@pytest.mark.parametrize(
    ("marks", "preset"), [(("Good", "Bad"), "pi"), (("192", "0"), None), (("good", "Uncertain"), None)]
)
def test_a_quality_column_is_heeded(tmp_path, marks, preset):
    text = "Tag,Timestamp,Value,Quality\nP.T,2025-01-01,60,{}\nP.T,2025-01-02,0,{}\n".format(*marks)
    assert [event.good for event in read(tmp_path / "f", text, preset=preset)[0]] == [True, False]


def test_maximos_sites_stay_apart_and_a_preset_takes_joined_columns(tmp_path):
    text = "WONUM,ASSETNUM,SITEID,REPORTDATE\n1,7,A,2024-01-01\n1,7,B,31.01.2024 24:00:00\nTotal,,,\n"
    assert [(event.asset, event.time.month) for event in read(tmp_path / "f", text, preset="maximo")[0]] == [
        ("A/7", 1),
        ("B/7", 2),
    ]
    assert read(tmp_path / "f", preset="maximo", columns={"asset": "ASSETNUM+SITEID"})[0][0].asset == "7 A"


def test_next_months_chart_repeats_this_months_ids_and_empty_months_have_not_passed(tmp_path):
    head = "ship month,units,202501,202502,202503\n"
    first, _ = read(tmp_path / "f", head + "2025-01,100,5,,\n")
    second, _ = read(tmp_path / "f", head + "2025-01,100,5,5,\n2025-02,100,,5,\n")
    assert first[:2] == second[:2]
    assert (len({event.id for event in second[:-1]}), second[-1].time.month) == (5, 3)
