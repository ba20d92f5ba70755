"""Whatever the bytes, every parser gives events or its own error; and what was written is what is read."""

import contextlib
import json
from datetime import UTC, datetime

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from service.errors import InputError
from service.files.layout import Layout
from service.files.numbers import NumberColumn
from service.files.times import TimeColumn
from tests.files.targets import SEEDS, SHEET, TARGETS, parquet
from tests.support.sizes import sized


@st.composite
def damaged(draw, seeds):
    data = bytearray(draw(st.sampled_from(seeds)))
    for _ in range(draw(st.integers(0, 4))):
        at = draw(st.integers(0, len(data)))
        data[at : at + draw(st.integers(0, 6))] = draw(
            st.binary(max_size=3)
            | st.sampled_from([b'"', b",", b"\n", b"null", b"[]", b"{}", b"1e999", b"9" * 30])
        )
    return bytes(data)


@pytest.mark.parametrize("name", TARGETS)
def test_the_first_seed_is_valid(name):
    assert TARGETS[name](SEEDS[name][0])


@pytest.mark.parametrize("name", TARGETS)
@settings(max_examples=sized(200, 0.4))
@given(data=st.data())
def test_damage_is_refused_politely(name, data):
    with contextlib.suppress(InputError):
        TARGETS[name](data.draw(damaged(SEEDS[name])))


@given(
    st.lists(st.integers(-(10**11), 10**11), min_size=1, max_size=5),
    st.sampled_from([",.", ".,", " ,", "'."]),
)
def test_numbers_survive_any_convention(hundredths, marks):
    cells = [f"{value / 100:,.2f}".translate(str.maketrans(",.", marks)) for value in hundredths]
    column = NumberColumn("value", lambda: cells, None, lambda _: None)
    assert [float(column(cell)) for cell in cells] == [value / 100 for value in hundredths]


@given(
    st.lists(st.integers(10**9, 3 * 10**9), min_size=1, max_size=5),
    st.sampled_from(
        [
            "%d/%m/%Y %H:%M:%S",
            "%m/%d/%Y %I:%M:%S %p",
            "%d.%m.%y %H:%M:%S",
            "%Y%m%d%H%M%S",
            "%d-%b-%Y %H:%M:%S",
        ]
    ),
)
def test_times_survive_any_convention_or_are_called_ambiguous(seconds, form):
    times = [datetime.fromtimestamp(value, UTC) for value in seconds]
    cells = [time.strftime(form) for time in times]
    column = TimeColumn("time", lambda: cells, Layout())
    if "/" in form and all(time.day <= 12 for time in times):
        with pytest.raises(InputError, match="--dates"):
            column(cells[0])
    else:
        assert [column(cell) for cell in cells] == times


@pytest.mark.parametrize("cell", ["1 Feb 2024 8:00 +24", "1 Feb 2024 8:" + "9" * 32])
def test_absurd_parts_of_a_time_are_refused(cell):
    with pytest.raises(InputError):
        TimeColumn("time", lambda: [cell], Layout())(cell)


def test_a_digit_that_is_no_number_is_refused():
    with pytest.raises(InputError, match="good: expected true or false"):
        TARGETS["table"]("asset,time,value,good\nA,2024-01-01,1,³\n".encode())


@pytest.mark.parametrize(
    ("name", "field", "rest"),
    [
        ("json_rows", "count", {"asset": "A", "time": "2024-01-01"}),
        ("warranty", "exposure", {"vintage": "2024-01", "failures": 1}),
        ("warranty", "age", {"age_unit": "years", "status": "failed"}),
    ],
)
def test_a_whole_number_past_any_float_is_refused(name, field, rest):
    with pytest.raises(InputError, match=f"line 1: {field}: expected"):
        TARGETS[name](json.dumps([rest | {field: 10**400}]).encode())


def test_records_with_no_fields_are_refused():
    with pytest.raises(InputError, match="no fields"):
        TARGETS["json_rows"](b"[{}]")


@pytest.mark.parametrize("cell", [b's="1"><v>-1e300', b's="2"><v>-1e300', b's="2"><v>1e10'])
def test_a_date_or_a_duration_that_a_workbook_cannot_hold_is_refused(cell):
    with pytest.raises(InputError, match="sheet s: not a readable workbook"):
        TARGETS["xlsx"](SHEET.replace(b's="1"><v>45292.5', cell))


@pytest.mark.parametrize(
    "times",
    [
        pa.array([19723, 2**31 - 1], pa.date32()),
        pa.array([1704067200 * 10**6, -(2**63) + 1], pa.timestamp("us", "UTC")),
        pa.array([1704067200_000, 2**61 + 1704067200_000], pa.timestamp("ms")),
    ],
)
def test_infinity_in_parquet_is_an_error_only_in_a_column_that_is_used(times):
    assert len(TARGETS["parquet"](parquet(asset=["A", "B"], time=["2024-01-01"] * 2, valid_to=times))) == 2
    with pytest.raises(InputError, match=r"line 2: time: .*out of range"):
        TARGETS["parquet"](parquet(asset=["A", "B"], time=times))


@pytest.mark.parametrize("cells", [pa.array([2**31 - 1], pa.date32()), pa.array([b"\xff"]).view(pa.string())])
def test_a_list_in_parquet_that_cannot_be_read_is_refused_by_its_name(cells):
    with pytest.raises(InputError, match="the column 'parts' cannot be read"):
        TARGETS["parquet"](
            parquet(asset=["A"], time=["2024-01-01"], parts=pa.ListArray.from_arrays([0, 1], cells))
        )
