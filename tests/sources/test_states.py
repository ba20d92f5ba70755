"""A source's `states`, in each format."""

import pytest
from pydantic import ValidationError

from service.config.sources import Source
from tests.support.sources import MS, Feed, spark


def told(feed, body):
    return [(e.asset, e.sensor, e.state or e.value) for e in feed.events(body)]


@pytest.mark.parametrize(
    ("line", "state"),
    [
        ('m,asset=P temp=61.5,grade="B"', "B"),
        ("m,asset=P temp=61.5,grade=3i", "3"),
        ("m,asset=P,grade=B temp=61.5", "B"),
    ],
)
def test_a_field_or_a_tag_comes_before_the_values(line, state):
    feed = Feed("influx", states=["grade"], fields=["temp"])
    assert told(feed, line) == [("P", "m.grade", state), ("P", "m.temp", 61.5)]
    assert told(feed, line.replace("B", "C"))[1] == ("P", "m.temp", 61.5)
    assert (feed.skipped, feed.reasons) == ({}, [])


def test_a_state_of_bad_quality_is_passed_over_and_one_too_long_is_a_dead_letter():
    feed = Feed("telegraf", states=["gr*"])
    metric = {"name": "P", "timestamp": MS, "fields": {"grade": "B", "note": "hello"}}
    assert (told(feed, metric), feed.skipped) == ([("P", "grade", "B")], {"text": 1})
    assert told(feed, metric | {"fields": {"grade": "B", "Quality": "Bad"}}) == []
    assert told(feed, metric | {"fields": {"grade": "B" * 101, "temp": 1.0}}) == [("P", "temp", 1.0)]
    assert feed.reasons[0].startswith("state: must have at most 100 characters")


def test_sparkplug_gives_text_and_codes_by_name_or_alias():
    feed = Feed("sparkplug", states=["Grade", "Recipe"])
    metrics = [
        {"name": "Temp", "alias": 1, "dataType": "Double", "value": 61.5},
        {"name": "Grade", "alias": 2, "dataType": "String", "value": "B"},
        {"name": "Recipe", "alias": 3, "dataType": "Int32", "value": 7},
    ]
    assert told(feed, spark("g/DBIRTH/n/P", *metrics)) == [
        ("P", "Grade", "B"),
        ("P", "Recipe", "7"),
        ("P", "Temp", 61.5),
    ]
    (old,) = feed.events(spark("g/DDATA/n/P", {"alias": 2, "string_value": "C", "is_historical": True}))
    assert (old.state, old.backfill) == ("C", True)
    assert told(feed, spark("g/DDATA/n/P", {"alias": 2, "is_null": True})) == []


@pytest.mark.parametrize(
    ("settings", "record", "expected"),
    [
        ({"states": ["grade"]}, {"t": 1.5, "grade": 3}, [("grade", "3"), ("t", 1.5)]),
        ({"map": {"state": "job.grade"}}, {"t": 1.5, "job": {"grade": 3}}, [("job.grade", "3"), ("t", 1.5)]),
        (
            {"map": {"state": "grade"}},
            {"sensor": "t", "value": 1.5, "grade": "B"},
            [("grade", "B"), ("t", 1.5)],
        ),
        ({"map": {"state": "text"}}, {"sensor": "grade", "value": None, "text": "B"}, [("grade", "B")]),
        ({"states": ["grade"], "map": {"sensor": "tag"}}, {"tag": "grade", "value": "B"}, [("grade", "B")]),
        ({"states": ["grade"], "map": {"sensor": "tag"}}, {"tag": "t", "value": 1.5}, [("t", 1.5)]),
        (
            {"states": ["grade"], "sensor": "x.{field}"},
            {"t": 1.5, "grade": "B"},
            [("x.grade", "B"), ("x.t", 1.5)],
        ),
        ({"states": ["grade"]}, {"sensor": "grade", "value": "B", "quality": "Bad"}, []),
        ({"states": ["*.grade"]}, {"t": 1.5, "job": {"grade": "B", "quality": "Bad"}}, [("t", 1.5)]),
        ({}, {"sensor": "grade", "state": "B"}, [("grade", "B")]),
        ({}, {"sensor": "t", "value": 1.5, "state": "on"}, [("t", 1.5)]),
        ({}, {"sensor": "t", "value": None, "state": "on"}, [("t", None)]),
        ({}, {"t": 1.5, "state": 2}, [("t", 1.5), ("state", 2)]),
    ],
)
def test_json_gives_a_state_where_it_is_named_or_stands_in_for_the_value(settings, record, expected):
    feed = Feed("json", type="reading", **settings)
    assert [each[1:] for each in told(feed, record | {"asset": "P", "time": MS})] == expected
    assert not feed.reasons


def test_cloudevents_carry_their_own():
    with pytest.raises(ValidationError, match="states: only for the format"):
        Source(name="s", format="cloudevents", states=["grade"])
