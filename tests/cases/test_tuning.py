"""One sensor's own settings: their preview, their effect, and their export."""

import tomllib

import numpy as np
import pytest

from service.config.model import Config
from service.monitors.sensors.rule import AssetRules
from tests.support.events import Engine, alarms_of, readings, scans
from tests.support.sensors import noise

HOURS = np.arange(900)
LOAD = 5 * np.sin(HOURS / 7) + noise(5, 900)
MACHINE = scans(
    {
        "load": 50 + LOAD,
        "s": LOAD + noise(1, 900) - 7 * ((HOURS > 400) & (HOURS < 480)) + 0.05 * np.maximum(HOURS - 600, 0),
    }
)
NAMES = {"asset": "A", "sensor": "s"}


def told(alarms):
    return [
        (alarm.monitor, alarm.status, alarm.time, alarm.summary) for alarm in alarms if alarm.sensor == "s"
    ]


@pytest.mark.parametrize(
    ("settings", "configured"),
    [
        ({"upper_limit": 18}, None),
        ({"harmful": "rising"}, None),
        ({"valid_max": 12}, None),
        ({"warning_every_days": 1e7}, {"warning_every": "10000000d"}),
    ],
)
def test_a_tuning_its_preview_and_its_export_all_act_as_the_same_rule_would(desk, settings, configured):
    rule = NAMES | (configured or settings)
    wanted = told(alarms_of(MACHINE, sensors=[rule]))
    assert told(alarms_of([{"type": "tune", **NAMES, "settings": settings}, *MACHINE])) == wanted
    desk.start().send(MACHINE)
    raised = desk.get("/v1/alarms")["alarms"]
    preview = desk.get("/v1/tuning/preview", **NAMES, **settings)
    assert [alarm["summary"] for alarm in preview["present"]] == [
        a["summary"] for a in raised if a["sensor"] == "s"
    ]
    assert [alarm["summary"] for alarm in preview["proposed"]] == [each[3] for each in wanted]
    assert (preview["proposed"] != preview["present"], desk.get("/v1/tuning")) == (True, "")
    desk.call("PUT", "/v1/tuning", NAMES | settings)
    assert tomllib.loads(desk.start().get("/v1/tuning")) == {"sensors": [rule]}


def test_it_outlasts_a_reset_and_ends_when_removed_or_retired(desk):
    def limit():
        return desk.get("/v1/series")["series"][0]["figures"]["upper_limit"]

    desk.start(sensors=[{"upper_limit": 9}]).send(readings([1]))
    for ending in ([], [{"type": "retire", **NAMES}, *readings([1])]):
        desk.call("PUT", "/v1/tuning", NAMES | {"upper_limit": 1234567.891})
        desk.send([{"type": "reset", "asset": "A"}])
        assert limit() == pytest.approx(1234567.891, rel=1e-5)
        assert "1234567.891" in desk.get("/v1/tuning")
        desk.send(ending) if ending else desk.call("PUT", "/v1/tuning", NAMES)
        assert (limit(), desk.get("/v1/tuning")) == (9, "")


def test_settings_that_cannot_hold_are_refused_with_their_cause(desk):
    desk.start(sensors=[{"upper_limit": 9}]).send(readings([1]))
    for body, status, cause in (
        ({"lower_limit": 10}, 422, "lower_limit (10) must be less than upper_limit (9)"),
        ({"valid_min": 2, "valid_max": 1}, 422, "valid_min must be less than valid_max"),
        ({"upper_limt": 1}, 422, "upper_limt"),
        ({"sensor": "none"}, 404, "no such sensor"),
    ):
        answer = desk.http.put("/v1/tuning", json=NAMES | body)
        assert (answer.status_code, cause in answer.text) == (status, True)


def test_a_later_configuration_that_crosses_a_tuning_leaves_the_sensor_watched():
    engine = Engine()
    engine.feed([{"type": "tune", **NAMES, "settings": {"lower_limit": 10}}])
    later = engine.reconfigured(sensors=[{"upper_limit": 5}])
    assert [alarm.evidence["limit"] for alarm in later.feed(readings([7, 7, 7]))] == [10]


def test_the_export_names_that_one_sensor_whatever_its_name(desk):
    names = {"asset": 'P[1]*"', "sensor": "a?\\"}
    desk.start().send(readings([1], **names))
    desk.call("PUT", "/v1/tuning", names | {"upper_limit": 5})
    config = Config.model_validate(tomllib.loads(desk.get("/v1/tuning")))
    limits = [AssetRules(config, asset).of(names["sensor"]).upper_limit for asset in (names["asset"], 'P1x"')]
    assert limits == [5, None]


def test_a_changed_rule_is_mentioned_until_the_next_event(desk):
    def page(name="A"):
        return desk.get("/subject", name=name)

    desk.start().send(readings([1]) + readings([1], asset="B"))
    desk.start(sensors=[{"asset": "A", "upper_limit": 5}])
    assert ("(upper_limit). It applies from the next reading" in page(), "It applies" in page("B")) == (
        True,
        False,
    )
    desk.send(readings([2], start=60))
    assert "It applies" not in page()
    desk.now += 1
    desk.call("PUT", "/v1/tuning", NAMES | {"harmful": "falling"})
    assert "was tuned. It applies from the next reading" in page()
    desk.send(readings([2], start=120))
    assert "It applies" not in page()
