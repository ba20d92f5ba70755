"""Two things are never one series, and a thing that is alone keeps its usual name."""

import json

from hypothesis import given
from hypothesis import strategies as st

from service.sources.memory import LocalLog
from tests.support.sources import Feed, SharedLog, spark


def names(feed, *messages, **parts):
    return [(asset, sensor) for message in messages for asset, sensor, _ in feed.read(message, **parts)]


def test_the_first_keeps_its_name_and_a_later_one_says_how_it_differs():
    one, two = (f"modbus,host=gw,name=pump{n},type=register temp=1" for n in (1, 2))
    feed, later = Feed("influx", SharedLog(records := [])), "modbus.temp (name=pump2)"
    assert names(feed, one, two) == [("gw", "modbus.temp"), ("gw", later)]
    assert later in feed.decoded.notes[0]
    assert names(Feed("influx", SharedLog(records)), two, one) == [("gw", later), ("gw", "modbus.temp")]
    as_json = {
        "name": "modbus",
        "tags": {"type": "register", "name": "pump2", "host": "gw"},
        "fields": {"temp": 1},
    }
    assert names(Feed("telegraf", SharedLog(records)), as_json) == [("gw", later)]
    assert names(Feed("influx"), f"{one}\n{two}") == [("gw", "modbus.temp (name=pump1)"), ("gw", later)]


def test_tags_that_tell_nothing_apart_change_no_name():
    lines = [
        "opcua,host=h,id=1,quality=Good Temp=1",
        "opcua,host=h,id=2 Flow=1",
        "opcua,quality=Bad,id=1,host=h Temp=1",
    ]
    assert names(Feed("influx"), *lines) == [("h", "opcua.Temp"), ("h", "opcua.Flow"), ("h", "opcua.Temp")]
    batches = [f"m,asset=P,batch={n} t=1" for n in range(3)]
    assert len(set(names(Feed("influx", SharedLog(records := [])), *batches))) == 3
    assert set(names(Feed("influx", SharedLog(records), ignore_tags=["batch"]), *batches)) == {("P", "m.t")}
    assert set(names(Feed("influx", asset="{asset}", sensor="{field}"), *batches)) == {("P", "t")}


def test_a_series_may_move_to_a_bucket_but_two_buckets_are_two_series():
    feed = Feed("influx")
    found = [
        name for bucket in ("north", "", "south") for name in names(feed, "m,asset=P t=1", bucket=bucket)
    ]
    assert found == [("P", "m.t"), ("P", "m.t"), ("P", "m.t (_bucket=south)")]


def test_only_one_bucket_takes_over_a_series_that_had_none():
    feed = Feed("influx", SharedLog(records := []))
    found = [name for bucket in ("", "north", "south") for name in names(feed, "m t=1", bucket=bucket)]
    assert found == [("m", "t"), ("m", "t"), ("m", "t (_bucket=south)")]
    assert names(Feed("influx", SharedLog(records)), "m t=1", bucket="south") == found[2:]


def test_tags_called_field_or_measurement_and_any_topic_tell_series_apart():
    lines = [f"soil,{tag}={where} t=1" for tag in ("field", "measurement") for where in ("north", "south")]
    assert len(set(names(Feed("influx"), *lines))) == 4
    topics = ["a/spBv1.0/g/DDATA/n/p", "b/spBv1.0/g/DDATA/n/p", "b/spBv1.0/g/DCMD/n/p", "line/1", "line/2"]
    messages = [{"topic": topic, "metrics": [{"name": "Motor/t", "value": 1}]} for topic in topics]
    assert [asset for asset, _ in names(Feed("sparkplug"), *messages)] == [
        "p",
        "b/g/n/p",
        "Motor",
        "line/2/Motor",
    ]


def test_devices_of_one_id_are_two_machines():
    paths = [
        "g/DBIRTH/line1/PLC",
        "g/DDATA/line2/PLC",
        "h/DDATA/line2/PLC",
        "g/NDATA/PLC",
        "g/DDATA/line1/PLC",
    ]
    messages = [spark(path, {"name": f"t{n}", "value": 1}) for n, path in enumerate(paths)]
    assets = [asset for asset, _ in names(Feed("sparkplug"), *messages)]
    assert assets == ["PLC", "line2/PLC", "h/line2/PLC", "g/PLC", "PLC"]
    same = [spark(f"g/DDATA/line1/{device}", {"name": "t", "value": 1}) for device in "ab"]
    assert len(set(names(Feed("sparkplug", asset="{node}"), *same))) == 2


def test_of_two_workers_that_claim_a_name_at_once_one_has_it():
    records = []
    first, second = Feed("influx", SharedLog(records)), Feed("influx", log := SharedLog(records))
    log.before_append = [lambda: first.read("m,asset=P,end=drive t=1")]
    assert names(second, "m,asset=P,end=fan t=1", "m,asset=P,end=drive t=1") == [
        ("P", "m.t (end=fan)"),
        ("P", "m.t"),
    ]


WORDS = st.sampled_from(["a", "b", "a.b", "value", "x" * 250])
SERIES = st.tuples(
    WORDS, st.dictionaries(st.sampled_from(["asset", "host", "device", "field", "measurement"]), WORDS), WORDS
)


@given(st.lists(st.tuples(st.integers(0, 2), st.lists(SERIES, max_size=4)), max_size=10))
def test_whichever_worker_reads_what_each_series_has_one_name_of_its_own(batches):
    records, pairs = [], set()
    workers = [Feed("telegraf", SharedLog(records)) for _ in range(3)]
    for worker, batch in batches * 2:
        metrics = [
            {"name": name, "tags": tags, "fields": {field: n}} for n, (name, tags, field) in enumerate(batch)
        ]
        found = workers[worker].read(metrics)
        assert len(found) + len(workers[worker].reasons) == len(batch)
        pairs |= {(json.dumps(batch[int(n)], sort_keys=True), (asset, sensor)) for asset, sensor, n in found}
        workers.append(workers.pop(0))
    assert len(pairs) == len(dict(pairs)) == len({name for _, name in pairs})


def test_with_nowhere_to_store_names_a_second_series_is_refused_and_not_merged():
    feed = Feed("influx", LocalLog("the topic is missing"))
    assert names(feed, "m,asset=P,end=a t=1\nm,asset=P,end=b t=1") == [("P", "m.t")]
    assert feed.reasons == ["'P m.t' is the name of another series, and the topic is missing"]
