"""`serve` says when no alarm could be raised."""

import time

import pytest
from kafka import TopicPartition

from service.config.settings import Settings
from service.jobs.blindness import check_sight
from service.kafka.lookout import Progress, Sight
from tests.support.broker import QUICK, Broker, killable_cluster
from tests.support.desk import BY_CASE, BY_EPISODE
from tests.support.events import BURST, STEADY, failures
from tests.support.processes import forewarn, wait_for
from tests.support.receiver import SECRET, Receiver, target

ONE, OTHER = TopicPartition("f.readings", 0), TopicPartition("f.readings", 1)


class Watched:
    """A sight that is told each second how things stand."""

    def __init__(self):
        self.sight, self.now, self.committed, self.end = Sight(Settings(broker="k:1"), 0.0), 0, 0, 0

    def run(self, seconds, workers=2, sent=10, judged=True):
        for _ in range(seconds):
            self.now += 1
            self.committed, self.end = self.end if workers and judged else self.committed, self.end + sent
            self.sight.note_answer(self.now)
            self.sight.note(
                self.now, workers, {ONE: Progress(self.committed, self.end), OTHER: Progress(5, 5)}
            )
        return self.state

    @property
    def state(self):
        found = self.sight.blindness(self.now)
        return found.cause if found else "clear" if self.sight.is_clear(self.now) else "unsure"


def test_a_restart_of_the_workers_is_no_alarm_and_their_death_is():
    plant = Watched()
    assert [plant.run(600), plant.run(50, workers=0), plant.run(5)] == ["clear", "unsure", "clear"]
    assert [plant.run(59, workers=0, sent=0), plant.run(1, workers=0, sent=0)] == ["unsure", "no_workers"]


def test_workers_that_join_and_judge_nothing_do_not_end_it():
    plant = Watched()
    assert [plant.run(5), plant.run(70, workers=0)] == ["clear", "no_workers"]
    states = [plant.run(100, judged=False), plant.run(200, judged=False), plant.run(2)]
    assert states == ["unsure", "stuck", "clear"]


def test_one_stuck_partition_is_named_and_an_idle_plant_is_not_stuck():
    plant = Watched()
    assert [plant.run(1000, sent=0), plant.run(300, judged=False), plant.run(10, judged=False)] == [
        "clear",
        "clear",
        "stuck",
    ]
    assert plant.sight.trouble(plant.now).text.endswith("no progress on f.readings/0")


def test_one_alarm_reaches_every_target_that_has_not_declined_it(desk):
    narrow = BY_EPISODE | {"monitors": ["warranty_rate"], "subjects": ["psu-*"], "tags": {"site": "x"}}
    desk.start(targets=[BY_CASE, narrow, BY_EPISODE | {"name": "declined", "report_blindness": False}])
    plant = Watched()
    plant.run(5)
    for seconds, workers, wanted in [(70, 0, ["opened"]), (600, 0, []), (5, 1, ["resolved"])]:
        plant.run(seconds, workers)
        check_sight(desk.service.database, plant.sight, plant.now, desk.now)
        assert desk.told() == desk.told("episode") == [(status, "critical") for status in wanted]
        assert desk.told("declined") == []
        for path in ("/", "/history", "/subject?name=Forewarn", "/scorecard", "/weekly"):
            desk.call("GET", path)


@pytest.fixture
def receiver():
    yield (started := Receiver().start())
    started.stop()


def serve_for(cluster, receiver):
    config = cluster.processes.folder / "c.toml"
    config.write_text(target("t", "webhook", receiver.url, 'monitors = ["drift"]'))
    env = QUICK | {"SECRET": SECRET, "FOREWARN_BLIND_AFTER": "8s", "FOREWARN_CONNECT_TIMEOUT": "3s"}
    return cluster.processes.start(
        "serve", "--data", config.parent / "d", "--config", config, *cluster.flags, env=env
    )


def told(receiver):
    return [(body["data"]["status"], body["data"]["evidence"]["cause"]) for body in receiver.bodies]


def test_with_every_worker_dead_it_pages_once_and_resolves_when_one_returns(cluster, receiver):
    worker = cluster.worker().ready()
    serve = serve_for(cluster, receiver).ready()
    wait_for(lambda: serve.metric("forewarn_workers") == 1, "the worker to be seen")
    assert "is blind" not in serve.get("/").text
    worker.kill()
    serve.post("/v1/events", json=(events := failures(STEADY + BURST))).raise_for_status()
    wait_for(lambda: told(receiver), "the alarm")
    assert (serve.metric("forewarn_blind"), serve.metric("forewarn_unjudged_events")) == (1, len(events))
    assert "No worker has been running" in serve.get("/delivery").text
    cluster.worker()
    wait_for(lambda: len(told(receiver)) > 1, "its end")
    assert told(receiver) == [("opened", "no_workers"), ("resolved", "no_workers")]
    assert ("is blind" in serve.get("/delivery").text, serve.metric("forewarn_blind")) == (False, 0)
    wait_for(lambda: sum(b'"blind"' in alarm for alarm in cluster.alarm_bytes()) == 2, "the alerts topic")


@pytest.mark.slow
def test_without_kafka_the_console_stays_up_even_through_a_restart_and_says_so(processes, receiver):
    with killable_cluster(Broker, processes, "down") as cluster:
        broker = cluster.broker
        worker = cluster.worker().ready()
        serve = serve_for(cluster, receiver).ready()
        broker.stop()
        wait_for(lambda: "has not answered" in serve.get("/").text, "the banner", 30)
        worker.kill()
        serve.kill()
        serve = serve_for(cluster, receiver).ready("/readyz?of=console")
        wait_for(lambda: told(receiver), "the alarm")
        assert (serve.get("/readyz").status_code, serve.metric("forewarn_kafka_up")) == (503, 0)
        refused = serve.post("/v1/events", json=failures(STEADY))
        assert (refused.status_code, "nothing was stored" in refused.text) == (503, True)
        env = {"FOREWARN_CONNECT_TIMEOUT": "1s"}
        stranger = processes.start("serve", "--data", processes.folder / "new", *cluster.flags, env=env)
        assert (stranger.child.wait(60), "cannot reach" in stranger.output) == (2, True)
        broker.start()
        cluster.worker()
        wait_for(lambda: told(receiver)[-1][0] == "resolved", "its end")
        assert len({body["data"]["episode"] for body in receiver.bodies}) == 1
        serve.ready().post("/v1/events", json=failures(STEADY)).raise_for_status()


def test_the_heartbeat_goes_on_after_a_refusal_and_its_address_is_never_logged(processes):
    receiver = Receiver(500).start()
    env = {"FOREWARN_HEARTBEAT_URL": f"{receiver.url}/ping/s3cret", "FOREWARN_HEARTBEAT_EVERY": "0.5s"}
    serve = processes.serve(env=env)
    wait_for(lambda: len(receiver.accepted) >= 3, "heartbeats", 30)
    assert serve.terminate() == 0
    count = len(receiver.accepted)
    time.sleep(1)
    receiver.stop()
    assert [path for path, _, _ in receiver.accepted] == ["/ping/s3cret"] * count
    assert ("HTTP 500" in serve.output, "s3cret" in serve.output) == (True, False)


def test_a_wrong_heartbeat_address_is_not_repeated(monkeypatch):
    monkeypatch.setenv("FOREWARN_HEARTBEAT_URL", "hc.example/s3cret")
    ran = forewarn("serve")
    assert (ran.code, "FOREWARN_HEARTBEAT_URL" in ran.err, "s3cret" in ran.err) == (2, True, False)
