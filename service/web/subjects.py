"""What is known of one subject, now or as of an earlier date."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

from pydantic import BaseModel, Field

from service.alarms.episodes import left_open
from service.alarms.model import Alarm, SeriesKey, Status
from service.alarms.wording import in_own_unit
from service.events.fields import seconds_of
from service.jobs.context import Context
from service.jobs.measurements import measurements
from service.library.drawing import pictures_after
from service.monitors.sensors.rule import rule_or_none
from service.pictures.figure import Picture
from service.pictures.marks import Mark, failure_mark, marks_of
from service.pictures.sensors import Chart, on_one_axis
from service.pictures.series import picture_of_sensor
from service.pictures.states import add_states, has_codes, state_picture
from service.storage.alarms import latest_alarms_of
from service.storage.attention import OpenEpisode, muted_until, open_episodes
from service.storage.cases.log import entries_of_subject
from service.storage.history import events_of, lives_of_asset
from service.storage.states import Change, changes_in_codes
from service.storage.statuses import page_of_statuses, snapshot_of, statuses_of

_SENSORS_DRAWN = 6
_ALARMS_MARKED = 2000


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
        episodes = [
            OpenEpisode(alarm=alarm, acknowledged=False, muted_until=None)
            for alarm in left_open(reversed(alarms))
        ]
    sensors = sorted(
        (s for s in series if s.sensor and sensor in (None, s.sensor)), key=lambda s: -len(s.open_alarms)
    )
    pictures = sensor_pictures(service, sensors[:_SENSORS_DRAWN], until)
    pictures += [
        picture for s in series if not s.sensor for picture in method_pictures(service, s.key, until)
    ]
    return SubjectView(
        subject=subject,
        series=series,
        open=episodes,
        alarms=alarms,
        muted_until=muted_until(database, subject, now),
        pictures=pictures,
    )


def method_pictures(service: Context, key: SeriesKey, until: float | None) -> list[Picture]:
    """Of a series that is no sensor."""
    return pictures_after(key, events_of(service.database, key, until), service.config, until)


def sensor_pictures(
    service: Context, sensors: Sequence[Status], until: float | None, start: float = -math.inf
) -> list[Picture]:
    """Of one machine, on one axis. `start` is a time."""
    if not sensors:
        return []
    database, asset, pictures = service.database, sensors[0].subject, []
    alarms = latest_alarms_of(database, asset, until, _ALARMS_MARKED)
    in_alarm = {alarm.sensor for alarm in left_open(reversed(alarms))}
    lives = lives_of_asset(database, service.config, asset, until)
    failures = [failure_mark(incident) for life in lives for incident in life.incidents]
    changes = state_changes(service, asset)
    for status in sensors:
        marks = [*marks_of(a for a in alarms if a.sensor == status.sensor), *failures]
        chart = sensor_chart(
            service, status, marks + repair_marks(service, asset, status.sensor), until, start
        )
        if until is not None:
            chart = replace(chart, may_forecast=status.sensor in in_alarm)
        pictures.append(draw_sensor(service, status, chart, status.figures.get("tuned", {}), changes))
    on_one_axis(pictures)
    return pictures


def repair_marks(service: Context, subject: str, sensor: str | None = None) -> list[Mark]:
    return [
        Mark(
            "Repair" if entry.effect == "applied" else "Only logged",
            seconds_of(entry.date),
            None,
            entry.text[:80],
        )
        for entry in entries_of_subject(service.database, subject, "repair")
        if entry.effect != "taken_back"
        if not (sensor and entry.sensors) or sensor in entry.sensors
    ]


def sensor_chart(
    service: Context, status: Status, marks: list[Mark], until: float | None = None, start: float = -math.inf
) -> Chart:
    """After a change of meter the monitor's usage is no longer the one that was sent, so its own bins are drawn."""
    points = None
    if "meter_offset" not in status.figures:
        points = measurements(service, status, service.archive.points(status.subject, status.key.sensor))
    return Chart(
        points, status.tags.get("unit"), marks, until, start if status.figures.get("timed") else -math.inf
    )


def state_changes(service: Context, asset: str) -> list[Change]:
    """Those that were sent as states, and those of sensors whose rule says that their numbers are."""
    changes = service.archive.changes(asset)
    for status, _ in (
        statuses_of(service.database, asset) if any(map(has_codes, service.config.sensors)) else ()
    ):
        if status.sensor and has_codes(rule_or_none(service.config, status.key)):
            changes += changes_in_codes(status.sensor, service.archive.points(asset, status.sensor))
    return changes


def draw_sensor(
    service: Context, status: Status, chart: Chart, tuned: dict[str, float | str], changes: Sequence[Change]
) -> Picture:
    gives_states = any(change.sensor == status.sensor for change in changes) and (
        status.figures.get("last_value") is None or has_codes(rule_or_none(service.config, status.key))
    )
    if gives_states or "state" in status.figures:
        picture = state_picture(status.key.sensor, changes, chart.until)
    else:
        state = snapshot_of(service.database, status.key, chart.until)
        picture = picture_of_sensor(status.key, state, service.config, chart, tuple(tuned.items()))
        if "meter_offset" not in status.figures:
            add_states(picture, changes, chart.until)
    return picture.worded(lambda text: in_own_unit(text, status.tags))
