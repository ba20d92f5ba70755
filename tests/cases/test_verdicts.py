"""The sensors hear that their case was judged real."""

import numpy as np
import pytest

from service.errors import ForewarnError
from service.events.base import Stream
from service.events.parse import EventError, parse_fields
from service.jobs.verdicts import confirm_real_cases
from tests.support.events import readings
from tests.support.sensors import noise

CONFIRM = {"type": "confirm", "asset": "A"}


def drifting(sensor, seed):
    return readings(100 + noise(seed, 460) + 6 * (np.arange(460) >= 400), sensor=sensor)


@pytest.fixture
def heard(desk, monkeypatch):
    """Gives what has been sent since it was last called. Sensor s drifts, and calm does not."""
    desk.start().send(drifting("s", 1) + readings(noise(3, 460), sensor="calm"))
    sent, submit = [], desk.service.runtime.submit

    def listen(events, *more):
        sent.extend((each.asset, each.sensor, each.real) for each in events if each.type == "confirm")
        return submit(events, *more)

    monkeypatch.setattr(desk.service.runtime, "submit", listen)
    return lambda: [sent.pop(0) for _ in list(sent)]


def judge(desk, verdict):
    (case,) = desk.cases()
    return desk.http.put(f"/v1/cases/{case['id']}/verdict", json={"verdict": verdict}).status_code


def test_it_goes_only_to_sensors_and_begins_no_series(desk):
    assert (
        parse_fields(CONFIRM).streams == parse_fields(CONFIRM | {"sensor": "s"}).streams == (Stream.READINGS,)
    )
    with pytest.raises(EventError, match="asset: missing"):
        parse_fields({"type": "confirm", "product": "P"})
    desk.start().send([CONFIRM, CONFIRM | {"sensor": "s", "real": False}])
    assert desk.get("/v1/series")["series"] == []


def test_real_is_told_once_and_taken_back_when_the_verdict_changes(desk, heard):
    for verdict, told in [
        ("not_useful", []),
        ("real", [("A", "s", True)]),
        ("real", []),
        ("sensor_fault", [("A", "s", False)]),
        ("not_useful", []),
    ]:
        assert judge(desk, verdict) == 204
        confirm_real_cases(desk.service)
        assert heard() == told


def test_a_sensor_that_joins_a_real_case_is_told_too(desk, heard):
    judge(desk, "real")
    desk.send(drifting("later", 2))
    confirm_real_cases(desk.service)
    assert heard() == [("A", "s", True), ("A", "later", True)]


def test_a_verdict_that_cannot_be_sent_is_not_recorded(desk, heard, monkeypatch):
    def refuse(*_):
        raise ForewarnError("the broker is away")

    monkeypatch.setattr(desk.service.runtime, "submit", refuse)
    assert (judge(desk, "real"), desk.cases()[0]["verdict"]) == (503, None)


def test_a_minor_change_is_shown_but_is_in_no_case_until_it_warns(desk):
    hours = np.arange(900)
    events = readings(60 + noise(1, 900) - 3 * (hours >= 600) - 9 * (hours >= 800), sensor="oil_temp")
    desk.start().send(events[:800])
    assert (desk.cases(), desk.told(), desk.told("episode")) == ([], [], [])
    assert "Minor change" in desk.get("/subject", name="A")
    desk.send(events[800:])
    assert (len(desk.cases()), desk.told()) == (1, [("opened", "warning")])


def test_a_real_case_does_not_settle(desk):
    events = readings(100 + noise(1, 1400) + 4 * (np.arange(1400) >= 400))
    desk.start().send(events[:500])
    judge(desk, "real")
    desk.send(events[500:])
    assert len(desk.cases()) == 1
