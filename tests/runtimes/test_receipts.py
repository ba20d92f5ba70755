"""What a request's answer, and a file's summary, say of errors, of dropped details and of held records."""

import gzip
import json
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

import forewarn
from service.engine.submitted import Tally
from service.events.parse import parse_fields
from service.sources import splitting
from tests.support.processes import Processes
from tests.support.processes import forewarn as command

pytestmark = pytest.mark.xdist_group("receipts")
FAILURE = {"type": "failure", "asset": "P", "time": "2025-01-01"}
STOPPED = "Reading stopped after 1,000 errors."


@pytest.fixture(scope="module")
def serve(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("receipts")) as processes:
        yield processes.serve()


@pytest.mark.parametrize(
    "path", ["events", "events?partial=true", "sources/telegraf", "sources/cloudevents", "sources/influx"]
)
@pytest.mark.parametrize(
    "body", [b"[" + b"{},\n" * 500_000 + b"{}]", b"{}\n" * 500_000], ids=["array", "lines"]
)
def test_a_request_is_read_no_further_than_its_first_thousand_errors(serve, path, body):
    response = serve.post(f"/v1/{path}", content=gzip.compress(body))
    answer = response.json()
    assert (response.status_code, answer["rejected"], len(answer["errors"])) == (422, 1000, 1000)
    assert answer["detail"].startswith(f"{STOPPED} Nothing was stored")


def test_many_errors_among_more_good_events_stop_nothing_where_a_part_is_taken(serve):
    reading = {"type": "reading", "asset": "many", "sensor": "s", "value": 1}
    events = [each for n in range(1500) for each in (reading | {"usage": n}, {})]
    answer = serve.post("/v1/events?partial=true", json=events).json()
    assert (answer["accepted"], answer["rejected"], STOPPED in answer["detail"]) == (1500, 1500, False)
    lines = "".join(f"many t=1 {1_700_000_000 + n}\nbad\n" for n in range(1500))
    assert serve.post("/v1/sources/influx", content=lines).json()["accepted"] == 1500
    assert serve.post("/v1/events", json=events).json()["rejected"] == 1000


def test_what_influx_did_not_read_is_kept(serve):
    response = serve.post("/write", content="pump t=1\n" + "bad\n" * 1500 + "pump unread=2\n")
    assert (response.status_code, STOPPED in response.json()["error"]) == (400, True)
    assert response.json()["error"].startswith("partial write: 1 readings taken")
    last = serve.get("/v1/dead-letters", limit=10_000).json()["dead_letters"][-1]
    assert last["value"] == "bad\n" * 499 + "pump unread=2\n"


@pytest.mark.parametrize(
    ("form", "body"),
    [("telegraf", b'{"metrics":[' + b"{}," * 3_000_000 + b"{}]}"), ("sparkplug", b"\x12\x00" * 2_000_000)],
    ids=["json", "protobuf"],
)
def test_one_document_of_millions_of_objects_is_not_parsed(serve, form, body):
    answer = serve.post(f"/v1/sources/{form}", content=gzip.compress(body)).json()
    assert "send it in parts" in answer["errors"][0]["reason"]


TEXTS = st.text('\\",[]{} a')
JSON = st.recursive(
    st.integers() | TEXTS, lambda inner: st.lists(inner) | st.dictionaries(TEXTS, inner), max_leaves=6
)


@given(st.lists(JSON), st.integers(1, 30))
def test_a_long_array_is_cut_only_between_its_items(items, size):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(splitting, "PIECE_BYTES", size)
        arrays = list(splitting.arrays_of(json.dumps(items).encode()))
    assert [item for array in arrays for item in json.loads(array)] == items


def test_a_detail_that_is_dropped_is_remarked_on(serve):
    details = [
        {"cost": "TBD"},
        {"cost": "", "downtime": None},
        {"downtime": -1, "component": [], "description": {}},
    ]
    answer = serve.post("/v1/events", json=[FAILURE | each for each in details]).json()
    assert answer["accepted"] == 3
    assert [(each["index"], each["reason"].split(":")[0]) for each in answer["remarks"]] == [
        (0, "cost"),
        (2, "component"),
        (2, "description"),
        (2, "downtime"),
    ]
    assert "cost: expected a number (got 'TBD'), so it is left out" in answer["detail"]
    cloud = {"specversion": "1.0", "id": "1", "type": "failure", "data": FAILURE | details[0]}
    assert serve.post("/v1/sources/cloudevents", json=cloud).json()["remarks"] == answer["remarks"][:1]


def test_send_remarks_on_dropped_details(serve, tmp_path):
    (tmp_path / "f").write_text(
        json.dumps(FAILURE | {"cost": "TBD", "component": "x" * 300, "description": [1]})
    )
    ran = command("send", tmp_path / "f", "--url", serve.url)
    for remark in ("cost: 'TBD' is not", "component: must have at most 256", "description: expected text"):
        assert (ran.code, remark in ran.err) == (0, True), ran.err


def test_a_bad_parameter_is_explained_in_plain_words(serve):
    assert serve.get("/v1/alarms", limit=10**6).json() == {
        "detail": [{"loc": ["query", "limit"], "msg": "must be at most 10,000", "type": "less_than_equal"}]
    }


def day_shifts(asset, sensors=("oil",), days=6):
    start = datetime(2025, 4, 1, 9, tzinfo=UTC)
    times = [start + timedelta(day, minutes=10 * n) for day in range(days) for n in range(24)]
    return [
        {
            "type": "reading",
            "asset": asset,
            "sensor": sensor,
            "time": time.isoformat(),
            "value": 50 + n * 7 % 11,
        }
        for n, time in enumerate(times)
        for sensor in sensors
    ]


def unused(path, events):
    path.write_text("\n".join(map(json.dumps, events)))
    return {reason[:15]: count for reason, count in forewarn.analyze(path).inspection.unused.items()}


@pytest.mark.parametrize("has_ids", [False, True])
def test_only_a_record_that_nothing_bears_out_counts_as_unused(tmp_path, has_ids):
    events = [
        each | ({"id": str(n)} if has_ids else {}) for n, each in enumerate(day_shifts("A", ("oil", "air")))
    ]
    assert unused(tmp_path / "f", events) == unused(tmp_path / "f", events[:-46]) == {}
    assert unused(tmp_path / "f", [*events, {"type": "retire", "asset": "A", "time": "2025-05-01"}]) == {}
    assert unused(tmp_path / "f", [*events, events[0] | {"time": "2052-01-01", "id": "x"}]) == {
        "dated far ahead": 1
    }


@pytest.mark.parametrize("record", [FAILURE, {"type": "claim", "product": "X", "vintage": "2019-12"}])
def test_the_same_holds_for_failures_and_claims(tmp_path, record):
    days = [*(f"2020-01-{day:02}" for day in range(1, 20)), "2020-08-01", "2020-08-02"]
    events = [record | {"time": day} for day in days]
    assert unused(tmp_path / "f", events) == {}
    assert unused(tmp_path / "f", [*events, record | {"time": "2028-01-01"}]) == {"dated far ahead": 1}


def test_a_reading_that_a_later_request_bears_out_is_not_counted(serve):
    events, tally = day_shifts("B"), Tally()
    assert serve.post("/v1/events", json=day_shifts("C", ("oil", "air"))).json()["unused"] == {}
    for batch, held in ((events[:49], [48]), ([*events[49:], events[0] | {"time": "2052-01-01"}], [95])):
        receipt = serve.post("/v1/events", json=batch).json()
        assert (receipt["unused"], receipt["held"]) == ({"held": 1}, held)
        tally.add(list(map(parse_fields, batch)), receipt)
    assert tally.unused == {"held": 1}
