"""Two replicas of `serve` with nothing going wrong. `tests/faults` has the rest."""

import re
from contextlib import closing

import pytest

from simulators import simulate_plant
from tests.support.broker import QUICK
from tests.support.data import ROOT
from tests.support.events import BURST, STEADY, failures
from tests.support.postgres import PASSWORD, Link
from tests.support.processes import wait_for
from tests.support.receiver import SECRET, Receiver, target


@pytest.fixture
def start(cluster, database_url):
    """They share even their data folder, as two that are started in one place do."""
    receiver, config = Receiver().start(), cluster.processes.folder / "c.toml"
    config.write_text(target("t", "webhook", receiver.url))
    env = QUICK | {"SECRET": SECRET, "FOREWARN_BLIND_AFTER": "1h", "FOREWARN_DATABASE": database_url}

    def start():
        return cluster.processes.serve("--config", config, *cluster.flags, env=env)

    start.receiver = receiver
    cluster.worker()
    yield start
    receiver.stop()


def test_each_message_goes_once_through_a_rolling_restart(start):
    replicas = [start(), start()]
    for turn in range(3):
        assert [each.metric("forewarn_leader") for each in replicas] == [1, 0]
        events = [event for number in range(40) for event in failures(STEADY + BURST, f"A{turn}-{number}")]
        replicas[1].post("/v1/events", json=events).raise_for_status()
        wait_for(lambda turn=turn: len(start.receiver.accepted) > 80 * turn, "delivery to begin")
        assert replicas[0].terminate() == 0
        assert PASSWORD not in replicas[0].output
        wait_for(lambda: replicas[1].metric("forewarn_leader"), "the other to lead")
        replicas[:] = replicas[1], start()
    wait_for(lambda: len({body["data"]["id"] for body in start.receiver.bodies}) == 240, "all of them")
    assert len(start.receiver.bodies) == 240
    assert [each.metric("forewarn_other_serves") for each in replicas] == [0, 0]


def test_the_follower_has_the_readings_and_the_outlook(start):
    leader, follower = start(), start()
    events = simulate_plant(worn=8).events
    for first in range(0, len(events), 5000):
        follower.post("/v1/events", json=events[first : first + 5000]).raise_for_status()
    last = next(event for event in reversed(events) if event["type"] == "reading")

    def outlook(replica):
        machines = replica.get("/v1/outlook", horizon="45d").json().get("machines", [])
        return {each["asset"]: (each["basis"], each["lives"], each["time"]) for each in machines}

    def agree():
        points = [
            each.get("/v1/readings", asset=last["asset"], sensor=last["sensor"]).text
            for each in (leader, follower)
        ]
        found = outlook(follower)
        return (
            points[0] == points[1]
            and found == outlook(leader)
            and [basis for basis, *_ in found.values()] == ["lives"] * 8
        )

    wait_for(agree, "the replicas to agree", 180)

    def charts(replica):
        return replica.get("/subject", name=last["asset"]).text.count("data-figure")

    wait_for(lambda: charts(leader) == charts(follower) > 0, "the same charts", 60)


def test_each_step_of_an_upload_may_go_to_another_replica(start):
    one, other = start(), start()

    def finished(replica):
        return wait_for(
            lambda: 'id="progress"' not in (text := replica.get("/load", id=name).text) and text, "the task"
        )

    content = (ROOT / "examples" / "pump_failures.csv").read_bytes()
    name = one.post("/uploads?name=pump.csv&more=true", content=content).json()["id"]
    assert "here already" in other.post(f"/uploads?name=again.csv&to={name}", content=content).text
    other.post(f"/uploads/{name}/inspect").raise_for_status()
    assert "Equipment" in finished(one)
    one.post(f"/uploads/{name}/analyze").raise_for_status()
    assert other.post(f"/uploads/{name}/load").status_code == 409
    finished(other)
    assert other.get("/report", id=name).raise_for_status().text == one.get("/report", id=name).text
    one.post(f"/uploads/{name}/load").raise_for_status()
    one.kill()
    assert "cut short" in finished(other)
    other.post(f"/uploads/{name}/load").raise_for_status()
    assert re.search(r"Loaded \d+ events", finished(other))


def test_without_its_database_a_replica_says_so_and_still_takes_events(cluster, postgres, database_url):
    with closing(Link(postgres.port)) as link:
        serve = cluster.processes.serve(*cluster.flags, "--database", link.through(database_url))
        link.cut()
        wait_for(lambda: not serve.is_ready("/readyz?of=console"), "it to notice", 30)
        page = serve.get("/")
        assert (page.status_code, "does not answer" in page.text, "<nav" in page.text) == (503, True, True)
        assert [serve.get(path).status_code for path in ("/static/console.css", "/healthz", "/v1/cases")] == [
            200,
            200,
            503,
        ]
        assert (serve.metric("forewarn_database_up"), serve.metric("forewarn_kafka_up")) == (0, 1)
        serve.post("/v1/events", json=failures(STEADY + BURST)).raise_for_status()
        cluster.worker()
        link.mend()
        wait_for(lambda: len(serve.get("/v1/alarms").json().get("alarms", [])) == 2, "the alarms")


def test_without_a_broker_a_second_serve_is_refused(processes, database_url):
    first = processes.serve("--database", database_url)
    second = processes.start("serve", "--data", processes.folder / "other", "--database", database_url)
    assert (second.child.wait(60), "replicas need --broker" in second.output) == (2, True)
    assert first.post("/v1/events", json=failures(STEADY + BURST)).json()["accepted"] == 15
    first.kill()
    assert len(processes.serve("--database", database_url).get("/v1/alarms").json()["alarms"]) == 2
