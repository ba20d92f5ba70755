"""The alarm that says that no other alarm can be raised, and the heartbeat for when even that one cannot."""

import logging
import threading
import time

import httpx

from service.alarms import wording
from service.alarms.episodes import transition_id
from service.alarms.model import Alarm, digest
from service.jobs.context import Context
from service.kafka.lookout import Sight, Trouble
from service.kafka.publisher import PublishError
from service.kafka.runtime import BrokerRuntime
from service.network.http import http_client, trouble
from service.storage.alarms import blind_alarms, save_alarms
from service.storage.database import Database, set_mark

_log = logging.getLogger(__name__)
SUBJECT = "Forewarn"
_PUBLISHED = "blindness_published"
_PAUSE_SECONDS, _WAKING_SECONDS = 3.0, 5.0
_REMEDIES = {
    "kafka": "Events that are sent over HTTP are refused until it is back.",
    "no_workers": "Start forewarn worker; it will catch up.",
    "stuck": "Read the workers' logs, and restart them.",
}


def explained(found: Trouble, now: float, waiting: int) -> str:
    since = wording.moment((now - found.seconds) // 60 * 60, True)
    lag = f" {wording.counted(waiting, 'record')} waiting." * bool(waiting and found.cause != "kafka")
    return f"Forewarn is blind. {found.text} since {since}, so machines are not being watched.{lag}"


def remedy_for(found: Trouble) -> str:
    return _REMEDIES[found.cause]


def watch_sight(service: Context, sight: Sight, stop: threading.Event) -> None:
    """After this process has been paused, nothing has been heard for a while, and that says nothing of Kafka."""
    looked_at = awake_since = time.monotonic()
    while not stop.wait(0.5):
        before, looked_at = looked_at, time.monotonic()
        if looked_at - before > _PAUSE_SECONDS:
            awake_since = looked_at
        if looked_at - awake_since > _WAKING_SECONDS:
            check_sight(service.database, sight, looked_at, time.time())


def check_sight(database: Database, sight: Sight, clock: float, now: float) -> None:
    """Its alarms are stored before they are published, since Kafka may be what is missing."""
    were_open = [alarm for _, alarm in blind_alarms(database, only_open=True)]
    alarms = []
    if (found := sight.blindness(clock)) and not were_open:
        alarms = [_opened(found, now, sight.lag.total())]
    elif sight.is_clear(clock):
        alarms = [_resolved(alarm, now) for alarm in were_open]
    if alarms:
        _log.warning("%s", alarms[0].summary)
        with database.transaction() as connection:
            save_alarms(connection, alarms)


def publish_blindness(service: Context, runtime: BrokerRuntime, stop: threading.Event) -> None:
    """For those who read the alerts topic themselves."""
    database = service.database
    while not stop.wait(1):
        rows = blind_alarms(database, database.mark(_PUBLISHED) or 0)
        if not rows or runtime.unready():
            continue
        try:
            runtime.publish_alarms([alarm for _, alarm in rows])
        except PublishError:
            continue
        with database.transaction() as connection:
            set_mark(connection, _PUBLISHED, rows[-1][0])


def _opened(found: Trouble, now: float, waiting: int) -> Alarm:
    episode = digest("blind", now)
    return Alarm(
        id=transition_id(episode, "opened", "critical"),
        episode=episode,
        status="opened",
        severity="critical",
        monitor="blind",
        subject=SUBJECT,
        subject_kind="fleet",
        sensor=None,
        tags={},
        time=wording.time_at(int(now)),
        usage=None,
        p_value=None,
        backfill=False,
        summary=explained(found, now, waiting),
        evidence={
            "cause": found.cause,
            "onset": wording.position_field(int(now - found.seconds), timed=True),
            "waiting": waiting,
        },
        advice=remedy_for(found),
    )


def _resolved(alarm: Alarm, now: float) -> Alarm:
    changes = {
        "id": transition_id(alarm.episode, "resolved", alarm.severity),
        "status": "resolved",
        "time": wording.time_at(int(now)),
        "summary": "Forewarn sees again: the workers are judging events, beginning with those that waited.",
    }
    return alarm.model_copy(update=changes)


def send_heartbeats(service: Context, url: str, stop: threading.Event) -> None:
    """Only while alarms are being routed, which takes the database. The address may be secret, so is not logged."""
    every, last_problem, pause = service.config.service.heartbeat_every, None, 0.0
    with http_client(min(every, 10.0)) as client:
        while not stop.wait(pause):
            pause = 0.2
            if time.monotonic() - service.dispatcher.dispatched_at > min(every, 10.0):
                continue
            try:
                with client.stream("GET", url) as response:
                    problem = None if response.is_success else f"HTTP {response.status_code}"
            except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
                problem = trouble(error)
            if problem and problem != last_problem:
                _log.warning("The heartbeat was not taken: %s", problem)
            service.metrics.heartbeats.labels("failed" if problem else "delivered").inc()
            last_problem, pause = problem, min(every, 10.0) if problem else every
