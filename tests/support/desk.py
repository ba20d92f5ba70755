"""`serve` in this process, with its routes, and with delivery and the clock in the test's hands."""

import threading
import time
from contextlib import ExitStack
from unittest import mock

import numpy as np
from fastapi.testclient import TestClient

from service.config.model import Config
from service.jobs.silence import check_silence
from service.storage import outbox
from service.web.app import create_app
from service.web.server import open_service
from tests.support.events import START, scans
from tests.support.sensors import noise

BY_CASE = {"name": "case", "kind": "alertmanager", "url": "http://127.0.0.1:1", "group_by": "case"}
BY_EPISODE = BY_CASE | {"name": "episode", "group_by": "episode"}


def twelve_sensors(asset="A"):
    """Healthy; drifting together; far worse; and then sound again."""
    level = np.concatenate([np.zeros(400), np.full(60, 5.0), np.full(30, 60.0), np.zeros(160)])
    events = scans({f"s{n}": 100 + noise(n, level.size) + level for n in range(12)}, asset=asset)
    return [events[12 * start : 12 * end] for start, end in ((0, 460), (460, 490), (490, level.size))]


class Desk:
    """Its clock starts with the test events' first day."""

    def __init__(self, folder, database=None):
        self.folder, self.now, self._stack = folder, START.timestamp(), ExitStack()
        self._clock = mock.patch.object(time, "time", new=self._time)
        self._looked, self.database_url = 0.0, database

    def _time(self):
        return self.now

    def __enter__(self):
        self._clock.start()
        self._cold = mock.patch("service.web.server.warm_up")  # It would cost more than most of these tests.
        self._cold.start()
        return self

    def __exit__(self, *_):
        self._stack.close()
        self._clock.stop()
        self._cold.stop()

    def start(self, service=None, **config):
        """Or start again, with other settings."""
        self._stack.close()
        self.now += 1
        config = {
            "targets": [BY_CASE, BY_EPISODE],
            "service": {"data": self.folder, "database": self.database_url} | (service or {}),
        } | config
        self.service = self._stack.enter_context(
            open_service(Config.model_validate(config), "http://console")
        )
        self.http = TestClient(create_app(self.service), base_url="http://localhost")
        self.http.auth = ("Ana", "")
        return self

    def call(self, method, path, body=None):
        answer = self.http.request(method, path, json=body)
        assert answer.is_success, answer.text
        return answer

    def send(self, events):
        self.now += 0.001
        assert not self.call("POST", "/v1/events", events).json()["rejected"]

    def get(self, path, **parameters):
        answer = self.http.get(path, params=parameters)
        assert answer.is_success, answer.text
        return answer.json() if "json" in answer.headers["content-type"] else answer.text

    def cases(self, **parameters):
        return self.get("/v1/cases", **parameters)["cases"]

    def wait(self, seconds):
        self.service.dispatcher.dispatch(self.now)
        self.now += seconds
        check_silence(self.service, self.now, 0)
        self.service.dispatcher.dispatch(self.now)

    def judge_classes(self):
        """As the background job does once their news has settled."""
        for _ in range(2):
            self._looked += 1000
            self.service.classes.look(self._looked, threading.Event())
        assert self.service.classes.is_up_to_date()

    def notifications(self, target, after=11):
        """Those that it has been sent by then, since the last call."""
        self.wait(after)
        found = []
        while notification := outbox.next_notification(self.service.database, target, self.now):
            found.append(notification.alarm)
            with self.service.database.transaction() as connection:
                outbox.delivered(connection, notification)
        return found

    def told(self, target="case", after=11):
        return [(alarm.status, alarm.severity) for alarm in self.notifications(target, after)]
