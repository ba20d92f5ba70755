"""What a recorded repair does: a dated `reset`, and then the readings since, from which the new reference is learnt."""

import math
from datetime import datetime
from typing import Any, Literal

import numpy as np
from fastapi import HTTPException

from service.alarms.episodes import digest
from service.alarms.wording import time_at
from service.events.base import Event
from service.events.control import Reset
from service.events.readings import Reading
from service.storage.cases.views import CaseView
from service.storage.measured import COUNT, MEAN, TIME, USAGE
from service.storage.statuses import statuses_of
from service.web.context import Context

MOST_SERIES = 50_000
_MOST_READ_AGAIN, _BATCH = 200_000, 5000


def repaired_by_default(case: CaseView) -> list[str] | Literal["all"]:
    """Silence says nothing about a machine's normal, and a class is no one machine."""
    episodes = [each for each in case.current if each.monitor not in ("silence", "class_rate")]
    sensors = list(dict.fromkeys(each.sensor for each in episodes))
    return "all" if None in sensors else [name for name in sensors if name]


def start_anew(
    service: Context, case: CaseView, date: datetime, sensors: list[str] | Literal["all"] | None
) -> tuple[str, ...]:
    """Returns the sensors that were reset, or none if it was the whole subject, or nothing."""
    chosen = repaired_by_default(case) if sensors is None else sensors
    statuses = [status for status, _ in statuses_of(service.database, case.subject, MOST_SERIES)]
    known = [status.sensor for status in statuses if status.sensor and case.subject_kind == "asset"]
    if chosen != "all" and sensors is not None and (unknown := sorted(set(chosen) - set(known))):
        raise HTTPException(422, f"sensors: {case.subject} has no sensor named {unknown[0]}")
    if case.is_outage or not statuses:
        return ()
    names: list[str | None] = [None] if chosen == "all" else list(dict.fromkeys(chosen))
    fields = {"type": "reset", case.subject_kind: case.subject, "time": date, "id": digest("repair", date)}
    resets = [Reset.model_validate(fields | {"sensor": name}) for name in names]
    if refused := service.runtime.submit(resets).refused:
        raise HTTPException(422, f"time: {next(iter(refused.values()))}")
    again = _readings_since(service, case.subject, known if chosen == "all" else chosen, date)
    for first in range(0, len(again), _BATCH):
        service.runtime.submit(again[first : first + _BATCH])
    return () if chosen == "all" else tuple(chosen)


def _readings_since(service: Context, asset: str, sensors: list[str], date: datetime) -> list[Event]:
    """In order of time. They are history, so what they raise pages no one unless it stays open."""
    rows: list[tuple[Any, ...]] = []
    for name in dict.fromkeys(sensors):
        points = service.archive.points(asset, name)
        later = points[np.flatnonzero((points[:, COUNT] == 1) & (points[:, TIME] >= date.timestamp()))]
        rows += [
            (*row, name) for row in later[-(_MOST_READ_AGAIN // len(sensors)) :, [TIME, USAGE, MEAN]].tolist()
        ]
    return [
        Reading(
            type="reading",
            asset=asset,
            sensor=name,
            time=time_at(at),
            usage=None if math.isnan(usage) else usage,
            value=value,
            backfill=True,
        )
        for at, usage, value, name in sorted(rows, key=lambda row: row[0])
    ]
