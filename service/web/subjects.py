"""What is known of one subject, now or as of an earlier date."""

import time
from datetime import datetime

from pydantic import BaseModel, Field

from service.alarms.model import Alarm, SeriesKey, Status
from service.events.base import Stream
from service.library.drawing import pictures_after
from service.pictures.figure import Picture
from service.pictures.series import pictures_of
from service.storage.alarms import latest_alarms_of
from service.storage.attention import OpenEpisode, muted_until, open_episodes
from service.storage.history import events_of
from service.storage.statuses import page_of_statuses, snapshot_of
from service.web.context import Context

_SENSORS_DRAWN = 6


class SubjectView(BaseModel):
    subject: str
    series: list[Status] = Field(description="As they stand now.")
    open: list[OpenEpisode]
    alarms: list[Alarm] = Field(description="The latest 200 transitions, newest first.")
    muted_until: float | None
    pictures: list[Picture] = Field(
        description="Of up to six sensors, those in alarm first, and of everything else."
    )


def subject_view(
    service: Context, subject: str, sensor: str | None, as_of: datetime | None
) -> SubjectView | None:
    database, now, until = service.database, time.time(), as_of.timestamp() if as_of else None
    series = [
        Status.model_validate_json(body) for _, body in page_of_statuses(database, 0, 5000, subject=subject)
    ]
    alarms = latest_alarms_of(database, subject, until, 200)
    if not (series or alarms):
        return None
    episodes = open_episodes(database, now, 200, subject=subject)[0]
    if as_of:
        latest = {alarm.episode: alarm for alarm in reversed(alarms)}
        episodes = [
            OpenEpisode(alarm=a, acknowledged=False, muted_until=None)
            for a in latest.values()
            if a.status != "resolved"
        ]
    sensors = sorted(
        (s for s in series if s.sensor and sensor in (None, s.sensor)), key=lambda s: -len(s.open_alarms)
    )
    drawn = [status.key for status in [*sensors[:_SENSORS_DRAWN], *(s for s in series if not s.sensor)]]
    pictures = [picture for key in drawn for picture in _pictures(service, key, until)]
    return SubjectView(
        subject=subject,
        series=series,
        open=episodes,
        alarms=alarms,
        muted_until=muted_until(database, subject, now),
        pictures=pictures,
    )


def _pictures(service: Context, key: SeriesKey, until: float | None) -> list[Picture]:
    if key.stream is not Stream.READINGS:
        return pictures_after(key, events_of(service.database, key, until), service.config, until)
    state = snapshot_of(service.database, key, until)
    return [] if state is None else pictures_of(key, state, service.config, until)
