"""The metrics of `serve` that are read from the database at each scrape."""

import time

from service.jobs.context import Context
from service.storage import outbox
from service.storage.alarms import count_open
from service.storage.attention import open_episodes
from service.storage.outlooks import expected_failures, likeliest
from service.storage.statuses import count_series


def refresh_gauges(service: Context) -> None:
    metrics, database, now = service.metrics, service.database, time.time()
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
