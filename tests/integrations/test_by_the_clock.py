"""Silence and the end of a backfill, with the wall clock in the test's hands."""

import time
from unittest import mock

import pytest

from service.config.model import Config
from service.events.parse import parse_fields
from service.jobs.silence import check_silence
from service.storage import outbox
from service.storage.alarms import latest_alarms_of
from service.web.server import open_service
from tests.support.events import BURST, START, STEADY, failures, readings
from tests.support.sql import execute

NOW = START.timestamp()


@pytest.fixture
def service(tmp_path):
    config = {
        "service": {"data": tmp_path},
        "sensors": [
            {"sensor": "s", "silent_after": "1h", "gate_sensor": "rpm"},
            {"sensor": "rpm", "report_silence": False},
        ],
        "targets": [{"name": "t", "kind": "alertmanager", "url": "http://127.0.0.1:1"}],
    }
    with open_service(Config.model_validate(config)) as opened:
        yield opened


def at(service, minutes, events=()):
    """Take the events and do the housekeeping. Returns the sentences of the silence alarms so far."""
    with mock.patch.object(time, "time", return_value=NOW + 60 * minutes):
        service.runtime.submit([parse_fields(event) for event in events])
        check_silence(service, time.time(), NOW)
        service.dispatcher.dispatch(time.time())
    alarms = latest_alarms_of(service.database, "A", None, 10)[::-1]
    return [alarm.summary[4:].partition(" for")[0] for alarm in alarms if alarm.monitor == "silence"]


def test_time_gated_off_is_not_silence(service):
    at(service, 0, readings([1]) + readings([0], sensor="rpm"))
    assert at(service, 600, readings([1], sensor="rpm", start=36000)) == at(service, 650) == []
    assert at(service, 670) == ["has sent nothing"]


@pytest.mark.parametrize(
    ("kind", "ending"), [("reset", "was reset."), ("pause", "is paused, and need not report.")]
)
def test_silence_ends_for_its_true_reason_and_can_come_again(service, kind, ending):
    at(service, 0, readings([1]))
    at(service, 100)
    at(service, 101, [{"type": kind, "asset": "A"}])
    at(service, 102, [{"type": "resume", "asset": "A"}, *readings([1], start=6000)])
    assert at(service, 200) == ["has sent nothing", ending, "has sent nothing"]


def test_a_sensor_that_sends_only_bad_values_is_not_silent(service):
    for minutes in range(0, 200, 20):
        assert at(service, minutes, [readings([1], start=60 * minutes)[0] | {"good": not minutes}]) == []


def test_hearing_of_a_status_again_is_not_hearing_the_sensor(service):
    at(service, 0, readings([1]))
    at(service, 100)
    execute(service.database, f"UPDATE statuses SET heard_at = {NOW + 6060}")
    assert at(service, 300) == ["has sent nothing"]


def test_a_slow_load_of_history_pages_no_one_until_it_is_over(service):
    at(service, 0, failures(STEADY + BURST, backfill=True))
    for minutes in range(5, 40, 5):
        at(service, minutes, failures([1025 + minutes], backfill=True))
    assert outbox.waiting(service.database, 9) == []
    at(service, 50)
    assert [notification.alarm.status for notification in outbox.waiting(service.database, 9)] == [
        "escalated"
    ]


def test_a_dead_sensor_on_a_machine_that_often_stops_is_one_episode(service):
    at(service, 0, readings([1]))
    for minutes in range(0, 600, 10):
        told = at(service, minutes, readings([minutes % 60], sensor="rpm", start=60 * minutes))
    assert told == ["has sent nothing"]
