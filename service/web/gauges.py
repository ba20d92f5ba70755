"""The metrics of `serve` that are worked out at each scrape."""

import math
import time

from service.jobs.context import Context
from service.kafka.bookmark import other_serve
from service.kafka.layout import Topics
from service.kafka.lookout import Sight
from service.storage import outbox
from service.storage.alarms import count_open
from service.storage.attention import open_episodes
from service.storage.database import UnavailableError
from service.storage.outlooks import expected_failures, likeliest
from service.storage.statuses import count_series


def refresh_gauges(service: Context) -> None:
    if service.sight:
        _from_sight(service, service.sight)
    metrics, term, is_up = service.metrics, service.leadership.term, service.leadership.is_connected
    metrics.leader.set(bool(term and term.is_sure))
    try:
        if is_up:
            _from_database(service)
    except UnavailableError:
        is_up = False
    metrics.database_up.set(is_up)


def _from_sight(service: Context, sight: Sight) -> None:
    metrics, now = service.metrics, time.monotonic()
    metrics.blind.set(bool(sight.blindness(now)))
    metrics.kafka_up.set(sight.is_kafka_up(now))
    metrics.workers.set(math.nan if sight.workers is None else sight.workers)
    for topic, stream in Topics(service.config.service.prefix).inputs.items():
        metrics.unjudged.labels(stream).set(sight.lag[topic])


def _from_database(service: Context) -> None:
    metrics, database, now = service.metrics, service.database, time.time()
    metrics.other_serves.set(bool(other_serve(database, now)))
    metrics.set_open_alarms(count_open(database))
    rows = count_series(database)
    metrics.set_series({(stream, phase): count for stream, phase, count, _, _ in rows})
    metrics.false_warnings.set(sum(row[4] for row in rows))
    backlog = outbox.backlog(database)
    for target in service.config.targets:
        pending, failed, oldest = backlog.get(target.name, (0, 0, now))
        metrics.outbox.labels(target.name, "pending").set(pending)
        metrics.outbox.labels(target.name, "failed").set(failed)
        metrics.outbox_age.labels(target.name).set(now - oldest)
    episodes, _ = open_episodes(database, now, service.config.service.most_alarm_series)
    metrics.set_episodes((item.alarm, item.acknowledged or item.muted_until is not None) for item in episodes)
    metrics.set_outlook(
        likeliest(database, service.config.service.most_alarm_series), expected_failures(database)
    )
