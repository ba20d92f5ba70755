"""One suite for both runtimes, through the real processes: HTTP in, /v1/alarms out."""

import json

import pytest

from service.events.parse import parse_fields
from service.web.batches import in_order
from tests.support.broker import Cluster
from tests.support.events import (
    BURST,
    STEADY,
    alarms_of,
    dated_failures,
    day,
    failures,
    readings,
    subject_of,
    with_ids,
    write_events,
)
from tests.support.messy import messy_plant
from tests.support.processes import Processes, forewarn, wait_for


class Embedded:
    def __init__(self, processes):
        self.processes = processes
        self.serve = self.monitors = processes.serve()

    def settle(self):
        pass

    def crash_and_restart(self):
        self.serve.kill()
        self.__init__(self.processes)

    def dead_letters(self):
        letters = self.serve.get("/v1/dead-letters", limit=10_000).json()["dead_letters"]
        return [(letter["value"], letter["reason"]) for letter in letters]


class OnKafka:
    def __init__(self, cluster):
        self.cluster = cluster
        self.monitors = cluster.worker()
        self.serve = cluster.processes.serve(*cluster.flags)
        self.monitors.ready()

    def settle(self):
        self.cluster.settle()
        published = {json.loads(value)["id"] for value in self.cluster.alarm_bytes()}
        wait_for(lambda: published <= {alarm["id"] for alarm in all_alarms(self)}, "serve to read the alerts")

    def crash_and_restart(self):
        self.monitors.kill()
        self.serve.kill()
        self.__init__(self.cluster)

    def dead_letters(self):
        messages = self.cluster.read("dead-letters")
        return [
            (message.value().decode(), dict(message.headers())["forewarn-reason"].decode())
            for message in messages
        ]


@pytest.fixture(scope="module", params=["embedded", "kafka"])
def runtime(request, tmp_path_factory):
    with Processes(tmp_path_factory.mktemp(request.param)) as processes:
        if request.param == "embedded":
            yield Embedded(processes)
        else:
            yield OnKafka(Cluster(request.getfixturevalue("broker"), processes, "behaviour"))


def post(runtime, events):
    response = runtime.serve.post("/v1/events", json=events)
    assert response.status_code == 200, response.text


def all_alarms(runtime, **filters):
    return runtime.serve.get("/v1/alarms", limit=10_000, **filters).json()["alarms"]


def settled_alarms(runtime, **filters):
    runtime.settle()
    return all_alarms(runtime, **filters)


def expected(events):
    alarms = [json.loads(alarm.to_json()) for alarm in alarms_of(events)]
    assert alarms
    return alarms


def by_series(alarms):
    """Order is promised within a series."""
    return sorted(alarms, key=lambda alarm: (alarm["subject"], alarm["sensor"] or "", alarm["monitor"][:4]))


def test_a_messy_plant_gives_the_engines_alarms(runtime):
    events, taken = messy_plant(5), []
    for start in range(0, len(events), 997):
        post(runtime, batch := events[start : start + 997])
        taken += [batch[index] for index in in_order([parse_fields(event) for event in batch])]
    wanted = expected(taken)
    subjects = set(map(subject_of, events))
    assert by_series(a for a in settled_alarms(runtime) if a["subject"] in subjects) == by_series(wanted)


def test_an_accepted_event_survives_a_kill_and_counts_once(runtime):
    events = failures(STEADY + BURST + [1030, 1500, 1900], "killed")
    post(runtime, events[:13])
    runtime.crash_and_restart()
    post(runtime, events[13:])
    assert settled_alarms(runtime, subject="killed") == expected(events)


def test_a_batch_sent_twice_counts_once(runtime):
    events = with_ids(failures(STEADY + BURST, "twice"))
    runtime.settle()
    before = runtime.monitors.metric("forewarn_events_total", outcome="repeated")
    post(runtime, events + events)
    assert settled_alarms(runtime, subject="twice") == expected(events)
    assert runtime.monitors.metric("forewarn_events_total", outcome="repeated") == before + 15


def test_a_tick_for_everyone_resolves_on_every_partition(runtime):
    names = [f"quiet-{n}" for n in range(8)]
    post(runtime, [event for name in names for event in dated_failures(STEADY + BURST, name)])
    assert set(names) <= {alarm["subject"] for alarm in settled_alarms(runtime, open=True)}
    assert runtime.serve.metric("forewarn_open_alarms", monitor="failure_rate", severity="critical") >= 8
    post(runtime, {"type": "tick", "time": day(1500)})
    assert not set(names) & {alarm["subject"] for alarm in settled_alarms(runtime, open=True)}


def test_a_malformed_event_refuses_its_batch_unless_partial(runtime):
    events = failures(STEADY + BURST, "strict")
    lines = [json.dumps(event) for event in events]
    lines[3:3] = ['{"type":"failure","asset":"strict","usage":"soon"}', "{oops"]
    response = runtime.serve.post("/v1/events", content="\n".join(lines))
    assert (response.status_code, response.json()["accepted"]) == (422, 0)
    assert [(e["index"], e["reason"][:6]) for e in response.json()["errors"]] == [
        (3, "usage:"),
        (4, "not va"),
    ]
    assert settled_alarms(runtime, subject="strict") == []

    response = runtime.serve.post("/v1/events?partial=true", content="\n".join(lines))
    assert (response.status_code, response.json()["accepted"], response.json()["rejected"]) == (200, 15, 2)
    assert settled_alarms(runtime, subject="strict") == expected(events)
    assert set(lines[3:5]) <= {value for value, _ in runtime.dead_letters()}


@pytest.mark.parametrize(
    ("body", "status"),
    [(b"", 400), (b"[{]", 400), (b"[" * 100_000, 400), (b"\xff", 422), (b"7", 422)],
    ids=range(5),
)
def test_a_body_that_is_no_events_is_a_4xx(runtime, body, status):
    assert runtime.serve.post("/v1/events", content=body).status_code == status


def test_a_refused_event_is_a_dead_letter_and_stops_nothing(runtime):
    events = failures(STEADY + BURST, "axis")
    post(runtime, events[:5] + dated_failures([3], "axis") + events[5:])
    assert settled_alarms(runtime, subject="axis") == expected(events)
    assert any('"axis"' in value and "runs on usage" in reason for value, reason in runtime.dead_letters())


def test_alarms_come_in_pages(runtime):
    post(runtime, failures(STEADY + BURST + [1500, 1900], "a/b?c#d"))
    whole, paged, page = settled_alarms(runtime, subject="a/b?c#d"), [], {"cursor": 0, "more": True}
    while page["more"]:
        page = runtime.serve.get("/v1/alarms", subject="a/b?c#d", limit=2, after=page["cursor"]).json()
        paged += page["alarms"]
    assert paged == whole
    assert len(whole) > 2


def test_backfill_is_marked(runtime, tmp_path):
    path = write_events(tmp_path / "e", failures(STEADY + BURST, "old"))
    assert forewarn("send", path, "--url", runtime.serve.url, "--backfill").code == 0
    assert [alarm["backfill"] for alarm in settled_alarms(runtime, subject="old")] == [True, True]


def test_a_series_shows_its_warm_up_and_goes_when_retired(runtime):
    def series():
        return runtime.serve.get("/v1/series", subject="young").json()["series"]

    post(runtime, failures([1], "young"))
    assert wait_for(series, "the status")[0]["phase"] == "warming_up"
    post(runtime, {"type": "retire", "asset": "young"})
    wait_for(lambda: not series(), "the status to go")


def test_a_retire_sent_again_spares_the_next_series_and_its_readings(runtime):
    def kept():
        answer = runtime.serve.get("/v1/readings", asset="reused", sensor="s")
        return len(answer.json().get("points", []))

    retire = {"type": "retire", "asset": "reused", "id": "scrapped"}
    for events in (
        readings([1], asset="reused"),
        retire,
        readings([2, 3], asset="reused", start=9e4),
        retire,
    ):
        post(runtime, events)
    post(runtime, readings([4], asset="reused", start=9e4 + 7200))
    runtime.settle()
    wait_for(lambda: kept() == 3, "the three readings since the first retire", 20)
