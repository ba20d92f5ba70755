"""What a target is told of a case, and when."""

import random

import pytest

from tests.support.desk import BY_CASE, BY_EPISODE, Desk, twelve_sensors
from tests.support.events import BURST, STEADY, failures, readings
from tests.support.processes import wait_for
from tests.support.receiver import SECRET, Receiver, target
from tests.support.sql import execute

LIMITS = [{"upper_limit": 10, "limit_readings": 1, "report_silence": False}]
OPENED, WORSE = ("opened", "warning"), ("escalated", "critical")
RESET = {"type": "reset", "asset": "A"}


@pytest.mark.parametrize("where", ["embedded", "kafka"])
def test_twelve_sensors_are_one_case_and_one_ticket_across_kills(where, processes, request):
    receiver, flags = Receiver().start(), []
    (config := processes.folder / "c.toml").write_text(
        target("t", "webhook", receiver.url, 'group_by = "case"\ngroup_wait = "2s"')
    )
    if where == "kafka":
        cluster = request.getfixturevalue("cluster")
        flags = cluster.flags
        cluster.worker()

    def start():
        return processes.serve("--config", config, *flags, env={"SECRET": SECRET})

    def cases():
        return serve.get("/v1/cases", open="false").json()["cases"]

    def told(count):
        wait_for(lambda: len({body["data"]["id"] for body in receiver.bodies}) >= count, "the ticket")

    serve, (drifting, worse, sound) = start(), twelve_sensors()
    serve.post("/v1/events", json=drifting).raise_for_status()
    (case,) = wait_for(lambda: [case for case in cases() if case["episode_count"] == 12], "the case")
    serve.kill()  # While it is still gathering.
    serve = start()
    told(1)
    serve.request("PUT", f"/v1/cases/{case['id']}/acknowledgement", auth=("Ana", "")).raise_for_status()
    serve.post("/v1/events", json=worse).raise_for_status()
    told(2)
    serve.kill()
    serve = start()
    serve.post("/v1/events", json=sound).raise_for_status()
    told(3)
    # A kill may repeat the last request, under the same id.
    notifications = list({body["data"]["id"]: body["data"] for body in receiver.bodies}.values())
    assert [(each["status"], each["severity"]) for each in notifications] == [
        OPENED,
        WORSE,
        ("resolved", "critical"),
    ]
    assert ({each["episode"] for each in notifications}, len(notifications[0]["evidence"]["episodes"])) == (
        {case["id"]},
        12,
    )
    assert [(each["id"], each["status"], each["log"][0]["who"]) for each in cases()] == [
        (case["id"], "resolved", "Ana")
    ]
    assert receiver.bodies[0]["url"].endswith(f"/case?id={case['id']}")

    def measured():
        return serve.get("/v1/readings", asset="A", sensor="s3", points=1000).json()["points"]

    wait_for(lambda: len(measured()) >= 650, "the readings")
    assert [point["mean"] for point in measured()] == [e["value"] for e in (drifting + worse + sound)[3::12]]

    serve.request(
        "PUT", "/v1/tuning", json={"asset": "A", "sensor": "s3", "upper_limit": 150}
    ).raise_for_status()
    wait_for(lambda: "150" in serve.get("/v1/tuning").text, "the tuning to take effect", 20)
    serve.post("/v1/events", json=readings([151, 152, 151], sensor="s3", start=650 * 3600)).raise_for_status()
    told(4)
    assert "above its limit of 150" in receiver.bodies[-1]["data"]["summary"]


@pytest.mark.parametrize("how", ["episodes", "cases"])
def test_an_escalation_gets_through_an_acknowledgement_to_every_target(desk, how):
    desk.start().send(failures(STEADY + BURST[:3]))
    assert (desk.told(), desk.told("episode")) == ([OPENED], [OPENED])
    desk.call("PUT", f"/v1/{how}/{desk.cases()[0]['id']}/acknowledgement")
    assert desk.cases()[0]["owner"] == "Ana"
    desk.send(failures(BURST[3:]))
    assert (desk.told(), desk.told("episode")) == ([WORSE], [WORSE])
    assert not desk.get("/v1/episodes")["episodes"][0]["acknowledged"]
    assert "Worse since Ana took it" in desk.get("/")


def test_more_of_the_same_is_no_news_but_a_new_kind_of_trouble_is(desk):
    desk.start(sensors=LIMITS).send(readings([11], sensor="a"))
    assert (desk.told(after=9), desk.told(after=2)) == ([], [("opened", "critical")])
    path = f"/v1/cases/{desk.cases()[0]['id']}"
    desk.call("PUT", f"{path}/acknowledgement")
    desk.send(readings([11], sensor="b") + failures(STEADY + BURST[:3]))
    assert (desk.told(), desk.get(path)["acknowledged"]) == ([], True)
    desk.send(failures(BURST[3:]))
    assert (desk.told(), desk.get(path)["acknowledged"]) == ([WORSE], False)
    desk.send([RESET | {"sensor": name} for name in "ab"])
    assert desk.told() == []
    desk.send(readings([11], sensor="a", start=60))
    assert desk.told() == [WORSE], (
        "the failures kept the case open, and must not hide a limit that is passed again"
    )


def test_an_episode_that_comes_and_goes_within_the_wait_is_not_lost(desk):
    desk.start(sensors=LIMITS).send([*readings([11]), RESET])
    assert desk.told() == [("opened", "critical"), ("resolved", "critical")]


def test_a_targets_filters_choose_the_episodes_that_count(desk):
    desk.start(sensors=LIMITS, targets=[BY_CASE | {"min_severity": "critical"}]).send(
        failures(STEADY + BURST[:3])
    )
    assert desk.told() == []
    for start in (0, 60):
        desk.send(readings([11], start=start))
        (opened,) = desk.notifications("case")
        desk.send([RESET | {"sensor": "s"}])
        (ended,) = desk.notifications("case")
        assert (opened.status, opened.sensor, ended.status, ended.episode) == (
            "opened",
            "s",
            "resolved",
            opened.episode,
        )


def test_mutes_and_loaded_history_hold_a_case_back(desk):
    desk.start().call("POST", "/v1/mutes", {"subject": "A", "hours": 1})
    desk.send(failures(STEADY + BURST) + failures(STEADY + BURST, "B", backfill=True))
    desk.send(failures([*STEADY, *BURST, 1500, 1900], "over", backfill=True))
    assert desk.told() == []
    for subject, seconds in (("B", 600), ("A", 3000)):
        desk.wait(seconds)
        assert [
            (notification.subject, notification.status) for notification in desk.notifications("case")
        ] == [(subject, "opened")]


def test_changing_group_by_leaves_no_ticket_open(desk):
    def kept(notifications):
        return [(notification.status, notification.sensor) for notification in notifications]

    desk.start(sensors=LIMITS, targets=[BY_EPISODE]).send(readings([11], sensor="a"))
    (old,) = desk.notifications("episode")
    desk.start(sensors=LIMITS, targets=[BY_CASE | {"name": "episode"}]).send(readings([11], sensor="b"))
    (new,) = desk.notifications("episode")
    desk.send([RESET | {"sensor": "a"}])
    assert (new.episode != old.episode, kept(desk.notifications("episode"))) == (True, [("resolved", "a")])
    desk.start(sensors=LIMITS, targets=[BY_EPISODE])
    assert kept(desk.notifications("episode")) == [("resolved", "b"), ("opened", "b")]


@pytest.mark.parametrize("seed", range(4))
def test_whatever_happens_each_ticket_is_well_formed_and_ends_as_its_case_does(tmp_path, seed):
    choose, notifications, count = random.Random(seed), [], 0
    with Desk(tmp_path) as desk:
        desk.start(sensors=LIMITS)
        for step in range(120):
            asset, sensor, action = choose.choice("AB"), choose.choice("xy"), choose.randrange(12)
            if action < 4:
                desk.send(
                    [readings([11], asset=asset, sensor=sensor, start=step)[0] | {"backfill": not action}]
                )
            elif action < 7:
                desk.send([{"type": "reset", "asset": asset, "sensor": sensor if action < 6 else None}])
            elif action == 7:
                desk.call("POST", "/v1/mutes", {"subject": asset, "hours": choose.choice([0, 0.01])})
            elif action == 8:
                desk.start(sensors=LIMITS, targets=choose.choice([[], [BY_CASE], [BY_CASE]]))
            else:
                notifications += desk.notifications("case", choose.choice([1, 11, 700]))
        desk.start(sensors=LIMITS).wait(700)
        notifications += desk.notifications("case")
        held = set()
        for notification in notifications:
            assert (notification.episode in held) == (notification.status != "opened")
            held, count = (
                held - {notification.episode}
                if notification.status == "resolved"
                else held | {notification.episode},
                count + 1,
            )
        assert (held, len({notification.id for notification in notifications})) == (
            {case["id"] for case in desk.cases()},
            count,
        )
        assert count > 3


def test_a_ticket_resolves_though_its_machine_has_left_the_targets_area(desk):
    desk.start(sensors=LIMITS, targets=[BY_CASE | {"tags": {"area": "x"}}])
    desk.send([readings([11])[0] | {"tags": {"area": "x"}}])
    assert len(desk.told()) == 1
    desk.send([readings([11], start=60)[0] | {"tags": {"area": "y"}}, RESET])
    assert desk.told() == [("resolved", "critical")]


def test_an_escalation_after_a_restart_still_names_the_whole_case(desk):
    desk.start().send(twelve_sensors()[0])
    desk.told()
    desk.call("PUT", f"/v1/cases/{desk.cases()[0]['id']}/acknowledgement")
    desk.start().send(failures(STEADY + BURST))
    assert [notification.evidence["episode_count"] for notification in desk.notifications("case")] == [13]


def test_an_episode_that_takes_over_its_cases_key_waits_for_that_to_resolve(desk):
    desk.start(sensors=LIMITS).send(readings([11]))
    desk.told()
    database = desk.start(sensors=LIMITS, targets=[BY_EPISODE | {"name": "case"}]).service.database
    execute(database, f"UPDATE outbox SET due = {desk.now + 60} WHERE target = 'case'")
    assert (desk.told(), desk.told(after=60)) == ([], [("resolved", "critical"), ("opened", "critical")])
    desk.send([RESET])
    assert desk.told() == [("resolved", "critical")]
