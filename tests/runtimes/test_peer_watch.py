"""Classes in `serve`: the same alarms as `analyze`, published once, and mended when the past changes."""

import itertools
import json
import threading
import time

import numpy as np
import pytest

from service.config.load import load_config
from service.events.parse import parse_fields
from service.jobs import publishing
from service.jobs.peer_watch import PeerWatch
from service.peers.judge import Walk
from service.peers.kept import PERIODS_BEHIND
from service.storage import peers
from service.storage.history import forget_old
from service.web.server import open_service
from simulators import class_events
from tests.support.events import day, write_events
from tests.support.processes import forewarn, wait_for
from tests.support.sql import query

EVENTS = class_events(np.random.default_rng(1), 30, days=900, worse={7: 10}, rise=(600, 3))
TICK = {"type": "tick", "time": day(910)}
CLOCK = itertools.count(0, 10_000)


def of_peers(bodies):
    return {body for body in bodies if json.loads(body)["monitor"] in ("bad_actor", "class_rate")}


def analyzed(tmp_path, events):
    found = of_peers(
        forewarn("analyze", write_events(tmp_path / "e", events), "--json").out.encode().splitlines()
    )
    assert {json.loads(body)["monitor"] for body in found} == {"bad_actor", "class_rate"}
    return found


def settled(service, watch, events=()):
    """All that it has published, once these have settled."""
    service.runtime.submit([parse_fields(event) for event in events])
    for _ in range(2):
        watch.look(next(CLOCK), threading.Event())
    return of_peers(body for (body,) in query(service.database, "SELECT body FROM alarms"))


def still_open(service, monitor="bad_actor"):
    sql = (
        f"SELECT a.episode FROM open_episodes JOIN alarms a ON sequence = latest WHERE monitor = '{monitor}'"
    )
    return [episode for (episode,) in query(service.database, sql)]


def test_events_in_batches_give_what_analyze_does_and_a_restart_adds_nothing(tmp_path):
    expected = analyzed(tmp_path, [*EVENTS, TICK])
    with open_service(load_config(data=tmp_path / "data")) as service:
        watch = PeerWatch(service)
        for first in range(0, len(EVENTS), 40):
            assert settled(service, watch, EVENTS[first : first + 40]) <= expected
        assert settled(service, watch, [TICK]) == expected
        with service.database.transaction() as connection:
            forget_old(connection, time.time() + 1, 0)
    with open_service(load_config(data=tmp_path / "data")) as service:
        assert settled(service, PeerWatch(service)) == expected
        assert still_open(service)


def test_a_changed_past_keeps_withdraws_or_succeeds_an_episode(tmp_path):
    own = [event for event in EVENTS if (event["asset"], event["type"]) == ("pump-7", "failure")]
    with open_service(load_config(data=tmp_path)) as service:
        watch = PeerWatch(service)
        settled(service, watch, [event for event in EVENTS if event not in own[:6]])
        (first,) = still_open(service)
        settled(service, watch, own[:6])
        assert still_open(service) == [first]
        moved = {"type": "tick", "asset": "pump-7", "time": day(899)}
        settled(service, watch, [own[-1] | {"time": day(898), "tags": {"class": "other"}}])
        assert still_open(service) == []
        settled(service, watch, [moved | {"tags": {"class": "pump"}}])
        assert len(set(still_open(service)) - {first}) == 1


@pytest.mark.parametrize("weeks", [100, 500])
def test_one_more_failure_reads_one_member_and_looks_at_a_few_weeks(tmp_path, monkeypatch, weeks):
    events = class_events(np.random.default_rng(1), 30, days=7 * weeks, worse={7: 10})
    events = [event for event in events if event["asset"] != "pump-7" or event["time"] < day(400)]
    events += [{"type": "end", "asset": "pump-7", "time": day(400)}]
    failure = {"type": "failure", "asset": "pump-3"}

    def calls(owner, name):
        made, function = [], getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *arguments: made.append(arguments) or function(*arguments))
        return made

    with open_service(load_config(data=tmp_path)) as service:
        watch = PeerWatch(service)
        before = settled(service, watch, [*events, failure | {"time": day(7 * weeks + 1)}])
        assert "resolved" in {json.loads(body)["status"] for body in before}
        parsed, looks, asked = calls(peers, "parse_json"), calls(Walk, "look"), calls(publishing, "published")
        assert settled(service, watch, [failure | {"time": day(7 * weeks + 8)}]) == before
    assert {json.loads(body)["asset"] for (body,) in parsed} == {"pump-3"}
    assert (len(looks), asked) == (PERIODS_BEHIND + 1, [])


def test_late_records_that_make_an_opening_critical_escalate_it(tmp_path):
    surge = [{"type": "failure", "asset": f"pump-{n % 30}", "time": day(896 + n / 9)} for n in range(120)]
    with open_service(load_config(data=tmp_path)) as service:
        watch, quiet = PeerWatch(service), class_events(np.random.default_rng(1), 30, days=896)
        before = settled(service, watch, [*quiet, *surge[::8], TICK])
        after = settled(service, watch, surge) - before
    assert [[json.loads(body)["severity"] for body in each] for each in (before, after)] == [
        ["warning"],
        ["critical"],
    ]


def test_a_rule_that_ends_the_comparison_leaves_no_orphan(tmp_path):
    with open_service(load_config(data=tmp_path)) as service:
        settled(service, PeerWatch(service), EVENTS)
    (tmp_path / "off.toml").write_text('[[assets]]\npeers_by = ""')
    with open_service(load_config(tmp_path / "off.toml", data=tmp_path)) as service:
        assert still_open(service, "class_rate")
        settled(service, PeerWatch(service))
        assert still_open(service) + still_open(service, "class_rate") == []


def test_a_class_across_partitions_reaches_the_alerts_topic(cluster, tmp_path):
    expected = analyzed(tmp_path, [*EVENTS, TICK])
    cluster.send(tmp_path / "e")
    worker = cluster.worker()
    cluster.processes.serve(*cluster.flags)
    wait_for(lambda: of_peers(cluster.alarm_bytes()) >= expected, "the class's alarms")
    worker.ready()
    cluster.settle()
    assert cluster.alarm_bytes() == set(
        forewarn("analyze", tmp_path / "e", "--json").out.encode().splitlines()
    )
