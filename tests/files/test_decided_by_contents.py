"""Files shaped like those that plants export are read rightly with no flag, or the doubt is said."""

import json
import shlex
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import forewarn
from tests.files.test_no_silent_misread import read
from tests.support.processes import forewarn as command

T0 = datetime(2026, 5, 25, tzinfo=UTC)
NOISE = np.random.default_rng(0).normal(0, 0.1, 400).round(2).tolist()


def at(hours, form="%Y-%m-%d %H:%M"):
    return (T0 + timedelta(hours=hours)).strftime(form)


def series_of(events):
    return sorted({(event.asset, event.sensor) for event in events})


def test_a_logger_with_the_year_first_a_row_number_and_its_zone_in_the_header(saved):
    rows = [
        f"{n + 1},{at(2 * n, '%y/%m/%d %H:%M:%S')},{4 + NOISE[n] + 3 * (n >= 120):.3f}" for n in range(144)
    ]
    found = forewarn.analyze(saved('"Plot Title: Freezer"', '"#","Date Time, GMT-05:00","Air, °C"', *rows))
    assert (found.inspection.first, found.inspection.last) == (
        T0 + timedelta(hours=5),
        T0 + timedelta(hours=291),
    )
    assert (found.inspection.series, f"{found.alarms[0].time:%m-%d}") == (1, "06-04")
    assert "year first" in found.doubts[0]


@pytest.mark.parametrize(
    ("dates", "expected"),
    [
        (["14/03/21", "02/11/22", "27/06/23", "09/01/24"], "2021-03-14"),
        (["99/12/30", "99/12/31"], "1999-12-30"),
        (["24/11/28", "24/12/03", "25/01/17"], "2024-11-28"),
        ([f"0{day}/02/2025 08:00" for day in range(1, 6)], "2025-02-01"),
        (["31/12/20", "31/12/21", "31/12/22"], "2020-12-31"),
        ([f"01.{month:02}.{year}" for year in (19, 20, 21) for month in range(1, 13)], "2019-01-01"),
        ([f"15/{month:02}/{year} 00:00" for year in range(19, 25) for month in (1, 7)], "2019-01-15"),
        (["25/03/30", "24/11/02", "25/01/17", "24/12/21"], "2024-11-02"),
        (["01/01/2025", "01/02/2025", "01/03/2025", "01/04/2025"], None),
    ],
)
def test_the_order_of_a_date_is_decided_by_the_whole_column_or_asked(saved, dates, expected):
    ran = command("inspect", saved("date", *dates), "--json")
    assert json.loads(ran.out)["first"][:10] == expected if expected else "--dates dmy" in ran.err


@pytest.mark.parametrize(
    ("header", "failed", "running"),
    [("State", "F", "S"), ("Censored", "0", "1"), ("Outcome", "Failed", "Censored")],
)
def test_a_life_table_is_sent_to_the_command_that_reads_it(saved, header, failed, running):
    rows = [f"30,{failed},2", f"45,{running},60", f"80,{failed},3", f"200,{running},35"]
    path = saved(f"Days,{header},Count", *rows, name="my life.csv")
    refused = command("analyze", path)
    assert (refused.code, "life table" in refused.err) == (2, True)
    ran = command(*shlex.split(refused.err.splitlines()[-1])[1:], "--json")
    (product,) = json.loads(ran.out)["products"]
    assert "5 failures and 95 survivors" in ran.err
    assert product["exposure"] == pytest.approx((2 * 30 + 60 * 45 + 3 * 80 + 35 * 200) / 30.4375, rel=0.01)
    assert forewarn.inspect(path).events["claim"] == 2


def test_an_end_row_closes_the_observation_and_a_count_counts(saved):
    rows = ["Bus 1,900,2,Repair,a", "Bus 1,1500,0,Repair,b", "Bus 1,2100,1,End,c", "Bus 2,400,1,Repair,d"]
    events, _ = read(saved("Vehicle,Miles,Count,Event,Order", *rows))
    assert [(e.asset, e.type, e.id) for e in events] == [
        ("Bus 2", "failure", "d"),
        ("Bus 1", "failure", "a"),
        ("Bus 1", "failure", "a#2"),
        ("Bus 1", "end", "c"),
    ]


def test_days_with_no_failure_are_none_and_end_nothing(saved):
    events, _ = read(saved("date,machine,failure", *(f"{at(24 * n)},M,{int(n % 4 == 1)}" for n in range(8))))
    assert [event.type for event in events] == ["tick", "failure", "tick", "tick"] * 2


@pytest.mark.parametrize(
    ("header", "good", "other"),
    [("work_category", "CM", "PM"), ("Art", "Breakdown", "Inspection"), ("type", "Unplanned", "Planned")],
)
def test_planned_work_is_named_with_the_where_that_drops_it(saved, header, good, other):
    rows = [f"J{n},{other if n > 4 else good},Fan 2,{at(200 * n)}" for n in range(8)]
    path = saved(f"event_id,{header},equipment_no,event_time", *rows)
    (doubt,) = forewarn.inspect(path).doubts
    assert f"'{header}' holds 5 {good} and 3 {other}" in doubt
    kept = json.loads(command("inspect", path, "--json", *shlex.split(doubt[doubt.index("--where") :])).out)
    assert (kept["events"], kept["doubts"], sum(kept["unused"].values())) == ({"failure": 5}, [], 3)


def test_a_word_among_values_is_bad_quality_a_switch_is_a_state_and_other_text_is_no_sensor(saved):
    states = {"sensor.oil": ["unknown", "41.5", "41.7"], "switch.fan": ["on", "off", "on"]}
    states["sensor.door_alarm"] = ["off", "on", "off"]
    rows = [f"{name},{state},{at(n)}" for name, own in states.items() for n, state in enumerate(own)]
    events, notes = read(saved("entity_id,state,last_changed", *rows, f"sensor.oil,41.9,{at(3)}"))
    values = [(event.sensor, event.good) for event in events if not event.state]
    assert values == [("sensor.oil", n > 0) for n in range(4)]
    assert [event.state for event in events if event.sensor == "switch.fan"] == states["switch.fan"]
    assert "'sensor.door_alarm' never has a number" in notes


def test_an_influx_export_has_its_sensors_in_a_column(saved):
    head = ["#datatype,string,long,dateTime:RFC3339,double,string,string,string"]
    head.append(",result,table,_time,_value,_field,_measurement,host")
    tables = [
        [
            f",,{n},{at(h, '%FT%TZ')},{9 + NOISE[h + 99 * n] + 5 * n * (h > 180):.2f},{name},fans,F1"
            for h in range(200)
        ]
        for n, name in enumerate(["amps", "heat"])
    ]
    found = forewarn.analyze(saved(*head, *tables[0], "", *head, *tables[1]))
    assert [(alarm.subject, alarm.sensor) for alarm in found.alarms] == [("F1", "heat")]
    assert (found.inspection.series, found.inspection.unused, found.doubts) == (2, {}, [])


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("flags", [{}, {"wide": True}])
def test_readings_that_share_a_date_are_all_used_in_row_order_and_text_is_no_sensor(saved, order, flags):
    rows = [f"{at(24 * (n // 4), '%d-%m-%Y')},Press 1,Bay C,{n + 0.5}" for n in range(12)][::order]
    events, notes = read(saved("Date,Machine,Area,Force", *rows), **flags)
    assert [(e.time, e.value) for e in events] == [(T0 + timedelta(hours=6 * n), n + 0.5) for n in range(12)]
    assert (events[0].tags, "spread evenly" in notes) == ({"area": "Bay C"}, True)


def test_a_numbered_machine_is_an_asset(saved):
    days = {machine: [30 * n + machine for n in range(9)] for machine in range(1, 6)}
    days[4] += [245, 246, 247, 248]
    rows = [f"{at(24 * day)},{machine},comp{day % 3}" for machine in days for day in days[machine]]
    found = forewarn.analyze(saved("datetime,machineID,failure", *rows))
    assert (found.inspection.subjects, [case.subject for case in found.cases]) == (5, ["4"])


@pytest.mark.parametrize(("header", "names"), [("Anlage", ["Nord", "Süd"]), ("rig", [7, 9]), ("id", [1, 2])])
def test_a_column_that_parts_readings_of_one_time_names_the_asset(saved, header, names):
    rows = [f"{at(n)},{name},{50 + NOISE[n]},{1480 + n % 3}" for n in range(20) for name in names]
    events, _ = read(saved(f"time,{header},temp,rpm", *rows))
    assert series_of(events) == [(str(name), sensor) for name in names for sensor in ("rpm", "temp")]


def test_one_name_at_two_sites_is_two_machines_or_is_pointed_out(saved):
    rows = [f"{at(n)},{site},Pump 1" for n in range(20) for site in ("Leeds", "York")]
    events, _ = read(saved("time,Site,Machine,temp", *(f"{row},{NOISE[n]}" for n, row in enumerate(rows))))
    assert {event.asset for event in events} == {"Leeds Pump 1", "York Pump 1"}
    assert "--map asset=Site+Machine" in read(saved("time,Site,Machine", *rows))[1]


def test_a_replaced_meter_carries_on_and_is_said(saved):
    hours = [500, 1010, 1490, 2020, 180, 700]
    path = saved("asset,date,usage", *(f"Loader,{at(900 * n, '%F')},{each}" for n, each in enumerate(hours)))
    assert "usage falls while dates rise" in forewarn.inspect(path).doubts[0]
    found = forewarn.analyze(path)
    assert "carry on from 2,020" in found.doubts[0]
    assert found.statuses[0].figures["mtbf"] == pytest.approx(2720 / 6)


def test_the_hours_that_a_job_took_are_no_meter(saved):
    rows = [f"Kiln,{at(300 * n, '%F')},{hours}" for n, hours in enumerate([2, 8, 1, 4, 3, 12, 2, 6, 1])]
    events, notes = read(saved("asset,raised,hours", *rows))
    assert ({event.usage for event in events}, "--map usage=hours" in notes) == ({None}, True)


@pytest.mark.parametrize("sensors", [2, 10])
def test_a_loggers_preamble_and_rows_of_units_are_passed_over_and_the_units_kept(saved, sensors):
    head = ['"TOA5","Pit","CR1000","5","Std.32","CPU:pit.CR1","9","Hourly"']
    head.append('"TIMESTAMP","RECORD"' + "".join(f',"Soil{n}"' for n in range(sensors)))
    head += ['"TS","RN"' + ',"kPa"' * sensors, '"",""' + ',"Avg"' * sensors]
    events, _ = read(
        saved(*head, *(f'"{at(n)}",{n}' + f",{NOISE[n]}" * sensors for n in range(6)), name="pit.dat")
    )
    assert (len(events), len(series_of(events))) == (6 * sensors, sensors)
    assert {event.tags["unit"] for event in events} == {"kPa"}


def test_a_preamble_that_has_dates_and_times_is_no_header_and_a_flag_names_the_line(saved):
    head = ["LabVIEW Measurement\t", "Date\t2026/01/05", "Time\t09:30:00", "***End_of_Header***", ""]
    head += [
        "Date\t2026/01/05\t2026/01/05",
        "Delta_X\t0.5\t0.5",
        "***End_of_Header***",
        "X_Value\tForce\tGap\tComment",
    ]
    path = saved(*head, "0.0\t3.1\t0.7", "0.5\t3.3\t0.8", name="rig.lvm")
    for layout in ({}, {"header": 9}):
        assert [(e.sensor, e.usage) for e in read(path, **layout)[0]][1:3] == [("Gap", 0), ("Force", 0.5)]
    assert "--header 5: that line is empty" in command("inspect", path, "--header", 5).err


def test_a_file_with_no_header_says_so_and_its_columns_go_by_number(saved):
    path = saved(
        *(f" {unit}  {cycle} {NOISE[cycle]} 7.{unit} " for unit in (1, 2, 3) for cycle in range(1, 7))
    )
    found = forewarn.inspect(path)
    assert (found.events, found.subjects, found.last) == ({"reading": 36}, 3, 6)
    assert "there is no header" in found.doubts[0]
    events, _ = read(path, columns={"asset": "1", "usage": "2", "value": "4"})
    assert (len(events), events[0].value) == (18, 7.1)


def test_a_bad_row_is_never_taken_for_the_header(saved):
    ran = command("inspect", saved("Anlage,Datum", "A,2026-01-01", "B,soon", "A,2026-02-01", "A,2026-03-01"))
    assert (ran.code, "line 3: time" in ran.err) == (2, True)


def test_unknown_headers_are_told_by_their_words_and_their_contents(saved):
    events, _ = read(saved("equipment_number,raised_on", "HX-4,1/30/2026", "HX-9,2/3/2026"))
    assert [(event.asset, event.time.month) for event in events] == [("HX-4", 1), ("HX-9", 2)]
    events, _ = read(
        saved("Year,Month,Day,Hour,PM10", "2026,5,25,0,11.5", "2026,5,25,1,12.5", "2026,5,25,2,12.1")
    )
    assert [(event.time, event.sensor) for event in events] == [
        (T0 + timedelta(hours=n), "PM10") for n in range(3)
    ]


def test_a_unit_of_measure_is_no_asset_and_each_sensor_may_have_its_quality(saved):
    events, _ = read(saved("tag,time,value,unit", f"TT1,{at(0)},61.5,degC", f"PT1,{at(0)},2.5,bar"))
    assert [(e.asset, e.sensor, e.tags["unit"]) for e in events] == [
        ("plant", "TT1", "degC"),
        ("plant", "PT1", "bar"),
    ]
    events, _ = read(saved("time,Oil,Oil_Quality,Air", f"{at(0)},1.5,192,2.5", f"{at(1)},0,0,2.5"))
    assert [(e.sensor, e.good) for e in events] == [
        ("Oil", True),
        ("Air", True),
        ("Oil", False),
        ("Air", True),
    ]


def test_a_machines_state_is_named(saved):
    rows = [f"{at(n)},{NOISE[n]},{'Stopped' if n == 3 else 'Running'}" for n in range(6)]
    assert "--where Pump=Running" in forewarn.inspect(saved("time,vibration,Pump", *rows)).doubts[0]


def test_maximo_keeps_only_failures_and_a_location_stands_in_for_the_asset(saved):
    orders = ["1,77,L1,CM,", "2,77,L1,CAL,", "3,77,L1,CP,", "4,77,L1,,900", "5,,L2,EM,", "6,77,L1,XYZ,"]
    path = saved(
        "WONUM,ASSETNUM,LOCATION,WORKTYPE,PMNUM,REPORTDATE", *(f"{row},2026-01-05" for row in orders)
    )
    for layout in ({}, {"preset": "maximo"}):
        events, notes = read(path, **layout)
        assert [(event.id, event.asset) for event in events] == [("1", "77"), ("5", "L2"), ("6", "77")]
        assert "--where 'WORKTYPE!=XYZ'" in notes
    assert forewarn.inspect(path).unused == {"planned work": 3}


def test_in_sap_the_functional_location_stands_in_for_the_equipment(saved):
    path = saved("QMNUM;EQUNR;TPLNR;MSAUS;QMDAT", "1;0042;W-A;X;14.01.2026", "2;;W-B;X;15.01.2026")
    assert [event.asset for event in read(path, preset="sap-pm")[0]] == ["42", "W-B"]


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("tag,time,value,status", "0", "-246"),
        ("Tag,Timestamp,Value,Good,Questionable", "True,False", "True,True"),
    ],
)
def test_pi_exports_and_their_marks_of_quality(saved, header, good, bad):
    events, _ = read(saved(header, f"K1.OIL,{at(0)},55.5,{good}", f"K1.OIL,{at(1)},9999,{bad}"), preset="pi")
    assert [(event.asset, event.sensor, event.good) for event in events] == [
        ("K1", "OIL", True),
        ("K1", "OIL", False),
    ]


@pytest.mark.parametrize(
    "rows",
    [
        ["asset,date,size", "A,2026-01-01,3.5", "A,2026-01-09,1.5"],
        ["asset,logged,fixed", "A,2026-01-01,2026-01-02"],
        ["asset,when", "A,01/02/2026"],
        ["asset,hours,status", "A,10,1", "A,25,0"],
        ["asset,flow,temp", "A,5.5,7.5", "A,5.1,7.7"],
    ],
)
def test_what_is_truly_ambiguous_gives_whole_commands_that_work(saved, rows):
    asked = command("inspect", saved(*rows, name="it's; here.csv"), "--json")
    answers = [
        command(*shlex.split(line)[1:]) for line in asked.err.splitlines() if line.startswith("  forewarn ")
    ]
    assert (asked.code, len(answers) > 1) == (2, True)
    assert len({json.dumps(answer.records) for answer in answers}) == len(answers)
