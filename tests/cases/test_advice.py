"""A rule's line of advice reaches whoever is told of its alarms, and changes nothing else."""

import json
from collections import Counter

import numpy as np
import pytest
from markupsafe import escape

from service.config.load import load_config
from service.delivery.formats import Courier
from service.delivery.trial import trial_alarms
from service.engine.series import dump_series
from service.jobs.peer_watch import PeerWatch
from simulators import class_events, simulate_plant
from tests.cases.test_messages import MAIL, deliver, smtp_server
from tests.outlook.test_live import season
from tests.runtimes.test_peer_watch import settled
from tests.support.events import BURST, START, STEADY, Engine, day, failures, readings
from tests.support.lives import pumps
from tests.support.nuisance import SOUND, excursions

ADVICE = "check the <b>oil</b> cooler & [fan](http://x.example)"
SECTIONS = {"assets": "P-", "sensors": "WT-", "products": "psu-", "fleets": "cable-"}


def test_each_kind_of_rule_advises_its_own_alarms_and_changes_none():
    events = simulate_plant(assets=1, sensors=1, products=1, fleets=1, faulty=1).events
    plain, advised = Engine(), Engine(**{name: [{"advice": name}] for name in SECTIONS})
    without, alarms = plain.feed(events), advised.feed(events)
    assert {(a.advice, a.subject.startswith(SECTIONS[a.advice])) for a in alarms} == {
        (n, True) for n in SECTIONS
    }
    assert [alarm.model_copy(update={"advice": None}) for alarm in alarms] == without
    for key, series in advised.shard.series.items():
        series.episodes = plain.shard.series[key].episodes
        assert dump_series(key, series) == dump_series(key, plain.shard.series[key])


def test_a_case_has_each_line_once_in_its_ticket_and_its_pages(desk):
    rules = [{"advice": "call Bo"}, {"sensor": "a", "advice": ADVICE}]
    desk.start(sensors=rules).send(excursions(a=[30], b=[6], c=[6])[: 3 * (SOUND + 50)])
    (case,) = desk.cases()
    assert sorted(case["advice"].split("; ")) == ["call Bo", ADVICE]
    assert [each.advice for each in desk.notifications("case")] == [case["advice"]]
    told = {each.sensor: each.advice for each in desk.notifications("episode")}
    assert told == {"a": ADVICE, "b": "call Bo", "c": "call Bo"}
    for page in (desk.get("/"), desk.get("/subject", name="A")):
        assert (escape(ADVICE) in page, "<b>oil" in page) == (True, False)


@pytest.mark.parametrize(("own", "of_class"), [(None, "all"), ("its own", None)])
def test_a_bad_actor_has_its_own_and_a_class_what_all_its_members_share(desk, own, of_class):
    events = class_events(np.random.default_rng(1), 30, days=900, worse={7: 10}, rise=(600, 3))
    worst = Counter(each["asset"] for each in events).most_common(1)[0][0]
    desk.start(assets=[{"advice": "all"}, *[{"asset": worst, "advice": own}] * bool(own)])
    desk.now += 1000 * 86400
    settled(desk.service, PeerWatch(desk.service), [*events, {"type": "tick", "time": day(910)}])
    found = {(each["monitor"], each["advice"]) for each in desk.get("/v1/alarms", limit=1000)["alarms"]}
    assert {each for each in found if each[0] != "failure_rate"} == {
        ("bad_actor", own or "all"),
        ("class_rate", of_class),
    }


@pytest.mark.parametrize(("rules", "advice"), [([], "sensor's"), ([{"advice": "asset's"}], "asset's")])
def test_a_likely_failure_has_its_machines_or_else_its_sensors(desk, rules, advice):
    desk.start(assets=rules, sensors=[{"advice": "sensor's"}]).send(simulate_plant(worn=3, end=START).events)
    desk.judge_classes()
    alarms = desk.get("/v1/alarms", monitor="failure_risk", status="opened")["alarms"]
    assert {each["advice"] for each in alarms} == {advice}


def test_what_a_class_finds_in_a_sensor_has_that_sensors(desk):
    desk.start(sensors=[{"advice": ADVICE}]).send(pumps(shift=season))
    desk.judge_classes()
    alarms = desk.get("/v1/alarms", limit=1000)["alarms"]
    assert {(each["monitor"], each["subject_kind"], each["advice"]) for each in alarms} == {
        ("drift", "asset", ADVICE),
        ("drift", "fleet", ADVICE),
        ("unlike_siblings", "asset", ADVICE),
    }


def test_a_silence_has_its_sensors_advice(desk):
    desk.start(sensors=[{"advice": ADVICE}]).send(readings(range(30), step=60, start=-1800))
    desk.wait(3600)
    assert [(e["monitor"], e["advice"]) for e in desk.cases()[0]["episodes"]] == [("silence", ADVICE)]


def test_new_advice_is_for_new_alarms_and_nothing_waits_for_it(desk):
    desk.start(assets=[{"advice": "old"}]).send(failures(STEADY + BURST[:3]))
    before = desk.get("/v1/alarms")["alarms"]
    assert [(each["severity"], each["advice"]) for each in before] == [("warning", "old")]
    desk.start(assets=[{"advice": "new"}])
    assert "The rule for" not in desk.get("/subject", name="A")
    desk.send(failures(BURST[3:]))
    first, second = desk.get("/v1/alarms")["alarms"]
    assert ([first], second["episode"], second["advice"]) == (before, first["episode"], "new")


@pytest.mark.parametrize(
    ("kind", "place"),
    [
        ("webhook", lambda body: body["data"]["advice"]),
        ("alertmanager", lambda body: body[0]["annotations"]["advice"]),
        ("pagerduty", lambda body: body["payload"]["summary"][:1024]),
        ("servicenow", lambda body: body["records"][0]["description"][:4000]),
    ],
)
def test_a_ticket_has_it_however_long_the_summary(kind, place, monkeypatch):
    monkeypatch.setenv("SECRET", "whsec_c2VjcmV0")
    target = {"name": "t", "kind": kind, "url": "http://127.0.0.1:1", "user": "u", "secret_env": "SECRET"}
    alarm = trial_alarms("x")[0].model_copy(update={"summary": "hot " * 2000, "advice": ADVICE})
    request = Courier(load_config({"targets": [target]}).targets[0], "http://console").request(alarm, 0, 0)
    assert ADVICE in place(json.loads(request.content))


def test_an_e_mail_has_it_until_the_case_is_over():
    with smtp_server() as (box, address):
        for alarm in trial_alarms("x"):
            assert not deliver(
                MAIL | {"url": f"smtp://{address}"}, alarm.model_copy(update={"advice": ADVICE})
            )
    assert [f"Advice: {ADVICE}" in each.get_content() for each in box.messages] == [True, False]
