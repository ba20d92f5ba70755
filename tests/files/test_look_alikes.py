"""Tables that look like another kind: logs that hold numbers, and readings that hold text."""

import json
import shlex

import pandas as pd
import pytest

import forewarn
from tests.files.test_decided_by_contents import NOISE, at, series_of
from tests.files.test_no_silent_misread import read
from tests.support.processes import forewarn as command


def answers_to(asked):
    return [shlex.split(line)[1:] for line in asked.err.splitlines() if line.startswith("  forewarn ")]


def test_numbers_with_their_unit_are_readings_in_the_first_cells_unit(saved):
    cells = [("59.4 °C", "980 W", "12%"), ("60 °C", "1.02 kW", "13%"), ("-1.5 °C", "7 mW", "14%")]
    path = saved("Time,Oil,Power,Load", *(f"{at(n)},{','.join(row)}" for n, row in enumerate(cells)))
    events, _ = read(path)
    assert [event.value for event in events] == [59.4, 980, 12, 60, 1020, 13, -1.5, 0.007, 14]
    assert [event.tags["unit"] for event in events[:3]] == ["°C", "W", "%"]


@pytest.mark.parametrize(("cells", "cause"), [("1 °C|2 °C|3 °F", "is in °C"), ("1|2|3 °F", "3 °F")])
def test_a_cell_in_another_unit_is_refused(saved, cells, cause):
    ran = command("inspect", saved("Time,Oil", *(f"{at(n)},{c}" for n, c in enumerate(cells.split("|")))))
    assert (ran.code, "line 4" in ran.err, cause in ran.err) == (2, True, True)


def test_a_log_of_stops_that_has_every_date_is_still_a_log(saved):
    rows = [
        f"{at(7 * n + n % 4, '%F,%H:%M')},{at(7 * n + 5, '%H:%M')},{['Filler', 'Capper'][n % 2]},"
        f"{'Breakdown' if n % 3 else 'Planned stop'},{n % 7 * 40},{n % 5 + 80}"
        for n in range(30)
    ]
    events, notes = read(saved("Date,Start Time,End Time,Machine,Reason,Units Lost,Scrap", *rows))
    assert {(e.type, e.asset) for e in events} == {("failure", "Filler"), ("failure", "Capper")}
    assert (events[1].time.hour, "--where Reason=Breakdown" in notes) == (8, True)
    assert read(saved("Date,x,y,Machine,Reason,Units Lost,Scrap", *rows))[0][0].type == "failure"


def test_numbered_systems_with_a_mark_of_retirement_are_no_readings(saved):
    rows = ["1,30,1", "1,95,1", "1,400,0", "2,12,1", "2,170,1", "2,210,1", "2,400,0"]
    events, notes = read(saved("System,Time,Retire", *rows))
    assert {(event.type, event.asset) for event in events} == {("failure", "1"), ("failure", "2")}
    assert "'Retire' says yes or no" in notes


def test_intervals_with_a_status_are_asked_about(saved):
    rows = ["1,0,219,1,1", "1,219,373,1,2", "1,373,414,0,3", "2,0,8,1,1", "2,8,26,1,2", "2,26,439,0,3"]
    asked = command("inspect", saved("id,tstart,tstop,status,enum", *rows), "--json")
    assert json.loads(command(*answers_to(asked)[0]).out)["events"] == {"failure": 4, "end": 2}


def test_a_life_table_asks_which_code_is_a_failure(saved):
    asked = command("warranty", saved("days,status", "30,1", "45,0", "80,0", "200,0"))
    told = [command(*answer).err for answer in answers_to(asked)]
    assert ["1 failure and 3 survivors" in told[0], "3 failures and 1 survivor" in told[1]] == [True, True]


@pytest.mark.parametrize(
    ("header", "row", "doubt"),
    [
        ("machineID,model,age", lambda n: f"{n},model{n % 3},{n * 7 % 20}", "only a list of the assets"),
        ("time,colour", lambda n: f"{at(n)},{['red', 'blue'][n % 2]}", "at an even pace"),
        ("Invoice date,Customer,Price", lambda n: f"{at(n * n)},Acme,{n}", "sales or claims"),
    ],
)
def test_rows_that_may_be_no_failures_are_doubted(saved, header, row, doubt):
    assert doubt in " ".join(forewarn.inspect(saved(header, *map(row, range(1, 31)))).doubts)


@pytest.mark.parametrize(
    ("header", "row", "footer"),
    [
        ("tagid,floatvalue,dataintegrity,t_stamp", "{tag},{value},{opc},{epoch}", []),
        (
            "VarName,TimeString,VarValue,Validity,Time_ms",
            "{tag},{time},{value},{flag},4{epoch}.5",
            ["$RT_COUNT$,9,,,"],
        ),
    ],
)
def test_a_historians_own_tables_have_their_sensors_values_and_quality(saved, header, row, footer):
    rows = [
        row.format(
            tag=tag, value=5 + NOISE[n], time=at(n), epoch=1780000000000 + 60_000 * n, flag=g, opc=192 * g
        )
        for n, g in enumerate([1, 1, 0, 1])
        for tag in (11, 12)
    ]
    events, _ = read(saved(header, *(f"T{each}" if footer else each for each in rows), *footer))
    assert (len(series_of(events)), [event.good for event in events[::2]]) == (2, [True, True, False, True])
    assert events[0].value == 5 + NOISE[0]


def test_a_running_total_is_named_though_the_machines_take_turns(saved):
    rows = [f"{at(n)},D{d},{1000 * (d % 2) + 3 * n},{NOISE[n + d]}" for n in range(20) for d in range(4)]
    assert (
        "'written' hardly ever falls" in forewarn.inspect(saved("time,device,written,temp", *rows)).doubts[0]
    )


def test_hours_of_labour_are_no_meter_among_several_dates(saved):
    rows = [f"Kiln,{at(300 * n)},{at(300 * n + 9)},{h}" for n, h in enumerate([2, 8, 1, 4, 3, 12, 2, 6, 1])]
    events, _ = read(saved("Asset,Created on,Completed on,Time (hours)", *rows))
    assert {(event.usage, event.time.hour % 12) for event in events} == {(None, 0)}


def test_an_index_with_gaps_is_no_sensor_and_a_clock_may_have_dots(saved):
    rows = [f"{10 * n},{at(n, '%d/%m/%Y,%H.%M.%S')},{NOISE[n]}" for n in range(5)]
    events, _ = read(saved(",Date,Time,CO", *rows))
    assert [(event.sensor, event.time.hour) for event in events] == [("CO", n) for n in range(5)]


def test_e_ends_an_observation_and_where_takes_a_header_that_has_a_sign(saved):
    path = saved("System,Event (F=Failure; E=End),Hours", "A,F,10", "A,F,45", "A,E,90")
    assert forewarn.inspect(path).events == {"failure": 2, "end": 1}
    assert forewarn.inspect(path, where="Event (F=Failure; E=End)=F").events == {"failure": 2}


def test_a_preamble_row_that_repeats_a_word_is_no_header(saved):
    head = ["Channels\t2\t", "X_Dimension\tTime\tTime", "X0\t0.0\t0.0", "***End_of_Header***\t\t"]
    events, _ = read(saved(*head, "X_Value\tForce\tGap", "0.0\t3.1\t0.7", "0.5\t3.3\t0.8"))
    assert series_of(events) == [("plant", "Force"), ("plant", "Gap")]


def test_a_duration_is_hours_of_usage_and_a_list_of_rows_is_a_table():
    frame = pd.DataFrame({"temp": NOISE[:4]}, index=pd.to_timedelta([0, 30, 60, 90], unit="min"))
    assert forewarn.inspect(frame).last == 1.5
    assert forewarn.inspect([{"time": at(n), "temp": NOISE[n]} for n in range(4)]).events == {"reading": 4}


def test_counts_are_found_under_the_headers_that_analysts_give_them(saved):
    chart = saved("Ship month,Qty Shipped,2025-02,2025-03", "2025-01,1000,1,2", name="chart.csv")
    assert forewarn.warranty(chart).products[0]["exposure"] == pytest.approx(3000, rel=0.02)
    life = saved("Number in State,State F or S,State End Time (days)", "2,F,30", "98,S,60", name="life.csv")
    assert "2 failures and 98 survivors" in command("warranty", life).err
    life = saved("Fans,State,Days", "2,F,30", "98,S,60", name="fans.csv")
    assert "--map count=Fans" in forewarn.warranty(life).doubts[0]


def test_a_claim_has_its_quantity_the_date_of_its_failure_and_the_product_of_its_sale():
    sales = {"Ship Date": ["2025-01-01"], "Model": ["Bike"], "Qty": [500]}
    claims = {"Ship Date": ["2025-01-01"], "Part": ["Chain"], "Qty Returned": [4]}
    claims |= {"Failure Date": ["2025-03-01"], "Claim Date": ["2025-04-01"]}
    found = forewarn.warranty([sales, claims])
    assert [(product["product"], product["claims"]) for product in found.products] == [("Bike", 4)]
    assert "time from 'Failure Date', reported from 'Claim Date'" in " ".join(found.notes)


def test_a_row_of_dashes_is_one_of_units_and_a_name_that_looks_like_another_is_doubted(saved):
    found = forewarn.inspect(saved("time,Machine,temp", ",,-", f"{at(0)},P 1,5.5", f"{at(1)},P\u00a01,5.6"))
    assert (found.events, "is kept apart from 'P 1'" in found.doubts[0]) == ({"reading": 2}, True)
