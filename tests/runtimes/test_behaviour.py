"""One suite for both runtimes, through the real processes: HTTP in, /v1/alarms out."""

import json

import numpy as np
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
from tests.support.sensors import noise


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


def open_cases(runtime, subject, count):
    def found():
        return runtime.serve.get("/v1/cases", subject=subject).json()["cases"]

    runtime.settle()
    wait_for(lambda: len(found()) == count, f"{count} open cases")
    return found()


def test_a_repair_is_taken_back_across_a_crash(runtime):
    drifting = 60 + noise(0, 500) + 6 * (np.arange(500) >= 400)
    post(runtime, [*dated_failures(STEADY + BURST, "revoked"), *readings(drifting, asset="revoked")])
    path = f"/v1/cases/{open_cases(runtime, 'revoked', 1)[0]['id']}"
    runtime.serve.post(f"{path}/repairs", json={"time": day(1026)}).raise_for_status()
    open_cases(runtime, "revoked", 0)
    runtime.crash_and_restart()
    (entry,) = runtime.serve.get(path).json()["log"]
    runtime.serve.request("DELETE", f"{path}/repairs/{entry['number']}").raise_for_status()
    wait_for(lambda: open_cases(runtime, "revoked", 1)[0]["episode_count"] == 2, "both alarms to open again")


def test_a_load_is_passed_over_the_second_time_and_is_undone(runtime):
    def series():
        return runtime.serve.get("/v1/series", subject="undone").json()["series"]

    def page_after(answer):
        address = f"/{answer.json()['next']}"
        return wait_for(
            lambda: 'id="progress"' not in (text := runtime.serve.get(address).text) and text, "it"
        )

    text = "asset,time\n" + "".join(f"undone,{day(days)}\n" for days in STEADY + BURST)
    page_after(answer := runtime.serve.post("/uploads", content=text))
    path = f"/uploads/{answer.json()['id']}/load"
    assert "Loaded 15 events" in page_after(runtime.serve.post(path))
    open_cases(runtime, "undone", 1)
    assert "Passed over 15 that" in page_after(runtime.serve.post(path))
    runtime.serve.post("/loads/1/undo").raise_for_status()
    wait_for(lambda: not series(), "the machine to go")
    open_cases(runtime, "undone", 0)
    assert "Loaded 15 events" in page_after(runtime.serve.post(path))
    assert open_cases(runtime, "undone", 1)[0]["severity"] == "critical"


def test_send_warns_of_records_with_no_id_and_can_give_them_one(runtime, tmp_path):
    claim = {"type": "claim", "product": "nameless", "vintage": "2024-01", "time": "2024-02-03"}
    shipment = {"type": "shipment", "product": "nameless", "vintage": "2024-01", "units": 90}
    path, url = write_events(tmp_path / "f", [shipment, claim, claim]), runtime.serve.url
    for _ in range(2):
        ran = forewarn("send", path, "--url", url, "--skip-repeats")
        assert (ran.code, "no id" in ran.err) == (0, False), ran.err
    assert "--skip-repeats" in forewarn("send", write_events(path, [claim]), "--url", url).err
    post(runtime, [{"type": "tick", "product": "nameless", "time": "2024-04-01"}])
    runtime.settle()

    def figures():
        return [
            each["figures"] for each in runtime.serve.get("/v1/series", subject="nameless").json()["series"]
        ]

    wait_for(lambda: figures() and figures()[0].get("claims") == 3, "three claims")
