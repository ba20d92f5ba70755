import contextlib
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from service.events.parse import EVENT_TYPES, EventError, parse_fields, parse_json
from service.files.layout import FIELDS

FAILURE = {"type": "failure", "asset": "A"}


@pytest.mark.parametrize(
    ("record", "message"),
    [
        (FAILURE, "time: missing"),
        (FAILURE | {"time": "2026-02-30"}, "time: not a real date"),
        (FAILURE | {"time": 2026}, "time: expected a time"),
        (FAILURE | {"time": "0001-01-01T00:00:00+05:00"}, "time: the year must be"),
        (FAILURE | {"time": "2199-12-31T23:00:00-05:00"}, "time: the year must be"),
        (FAILURE | {"usage": -1}, "usage: must be at least 0"),
        (FAILURE | {"usage": float("nan")}, "usage: "),
        (FAILURE | {"usage": 1e308}, "usage: "),
        (FAILURE | {"usage": True}, "usage: expected a number"),
        (FAILURE | {"usage": 1, "asset": "a\x1fb"}, "asset: holds a control character"),
        (FAILURE | {"usage": 1, "asset": " "}, "asset: "),
        ({"type": "failur"}, "type: expected one of failure"),
        ({"type": "reset"}, "names exactly one"),
        ({"type": "retract", "asset": "A"}, "id: missing"),
        ([], "expected a JSON object"),
    ],
)
def test_a_malformed_event_names_field_and_cause(record, message):
    with pytest.raises(EventError, match=message):
        parse_json(json.dumps(record))


def test_one_instant_is_one_event_however_written():
    times = ["2026-03-01", "2026-03-01T00:00:00Z", "2026-03-01t02:00:00+02:00", "2026-03-01 00:00"]
    assert len({parse_fields(FAILURE | {"time": time}).to_json() for time in times}) == 1


values = (
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=4) | st.datetimes().map(str)
)


@given(st.sampled_from(list(EVENT_TYPES)), st.dictionaries(st.sampled_from(FIELDS), values, max_size=3))
def test_whatever_is_accepted_survives_the_trip_through_kafka(kind, fields):
    with contextlib.suppress(EventError):
        event = parse_json(json.dumps({"asset": "A", "time": "2026-01-01", **fields, "type": kind}))
        assert parse_json(event.to_json()) == event


@given(st.binary(max_size=60))
def test_random_bytes_are_refused_politely(record):
    with pytest.raises(EventError):
        parse_json(record)
