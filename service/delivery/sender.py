"""Emptying one target's outbox. Each target has its own thread, so a dead one holds up no other."""

import random
import sqlite3
import threading
import time

from service.config.targets import MESSAGE_KINDS, Target
from service.delivery.formats import Courier
from service.delivery.messages import Messenger
from service.metrics import Metrics
from service.storage import outbox
from service.storage.database import Database, set_mark

_IDLE_SECONDS = 0.2
_RENEWED_AT_ONCE = 200
_PAUSES = {"pagerduty": 0.5, "slack": 1.0, "teams": 1.0}
"""Seconds between notifications. PagerDuty takes about 120 calls a minute, and Slack one message a second."""

Carrier = Courier | Messenger


def carrier_for(target: Target, public_url: str) -> Carrier:
    return (Messenger if target.kind in MESSAGE_KINDS else Courier)(target, public_url)


class Sender:
    def __init__(self, courier: Carrier, database: Database, metrics: Metrics) -> None:
        self._courier, self._target, self._database, self._metrics = (
            courier,
            courier.target,
            database,
            metrics,
        )
        self._renewed_at, self._failures = 0.0, 0
        self._was_down, self._hastened = True, 0
        for outcome in ("delivered", "failed"):
            metrics.deliveries.labels(self._target.name, outcome)

    def run(self, stop: threading.Event) -> None:
        while not stop.wait(self._turn()):
            pass

    def _turn(self) -> float:
        """Returns how long to pause."""
        target, database, now = self._target, self._database, time.time()
        if target.kind == "alertmanager" and now - self._renewed_at >= target.resend_every:
            self._renew(now)
        notification = outbox.next_notification(database, target.name, now)
        is_resting = now < (database.mark(outbox.resting_mark(target.name)) or 0)
        if notification is None or is_resting or database.mark(outbox.disabled_mark(target.name)):
            return _IDLE_SECONDS
        before = outbox.told(database, target.name, notification.ticket)
        failure = self._courier.deliver(notification.alarm, notification.queued_at, now, before)
        self._metrics.deliveries.labels(target.name, "failed" if failure else "delivered").inc()
        with database.transaction() as connection:
            if failure is None:
                outbox.delivered(connection, notification)
                self._answered(connection)
                return _PAUSES.get(target.kind, 0.0)
            self._failures, self._was_down = self._failures + (not failure.hopeless), True
            given_up = (
                failure.hopeless or failure.disables or now - notification.queued_at > target.give_up_after
            )
            due = time.time() + max(failure.wait, self._back_off(notification.attempts))
            outbox.postpone(connection, notification, failure.error, due, given_up)
            set_mark(connection, outbox.resting_mark(target.name), time.time() + failure.wait)
            if failure.disables:
                set_mark(connection, outbox.disabled_mark(target.name), 1)
        # The target itself rests too, but never for long: the trouble may be with this one notification.
        return min(self._back_off(self._failures - 1), 10.0)

    def _renew(self, now: float) -> None:
        assert isinstance(self._courier, Courier)
        self._renewed_at, firing = now, outbox.told(self._database, self._target.name)
        for start in range(0, len(firing), _RENEWED_AT_ONCE):
            if self._courier.renew(firing[start : start + _RENEWED_AT_ONCE], now):
                self._metrics.deliveries.labels(self._target.name, "failed").inc()
                return
        if firing and self._was_down:
            with self._database.transaction() as connection:
                self._answered(connection)

    def _answered(self, connection: sqlite3.Connection) -> None:
        """The backlog goes at once. Each is hastened only once, lest one that is always refused hold up the rest."""
        if self._was_down:
            self._hastened = outbox.hasten(connection, self._target.name, self._hastened)
        self._failures, self._was_down = 0, False

    def _back_off(self, attempts: int) -> float:
        return min(2.0 ** min(attempts, 30), self._target.longest_wait) * random.uniform(0.5, 1)
