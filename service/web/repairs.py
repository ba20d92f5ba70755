"""What a recorded repair does: a dated `reset`, and then the readings since, from which the new reference is learnt."""

import math
from datetime import datetime
from typing import Any, Literal

import numpy as np
from fastapi import HTTPException

from detectors._numeric import Floats
from service.alarms.episodes import digest
from service.alarms.model import SeriesKey
from service.alarms.wording import time_at
from service.config.rules import SensorRule
from service.events.base import Event, Stream
from service.events.control import Reset
from service.events.readings import Reading
from service.monitors.sensors.rule import is_running, rule_or_none
from service.storage.cases.views import CaseView
from service.storage.database import Database
from service.storage.measured import COUNT, MEAN, TIME, USAGE, along
from service.storage.statuses import statuses_of
from service.web.context import Context

MOST_SERIES = 50_000
_MOST_READ_AGAIN = 200_000


def repaired_by_default(database: Database, case: CaseView) -> list[str] | Literal["all"]:
    """Silence says nothing about a machine's normal, and a class is no one machine."""
    if _is_superseded(database, case):
        return []
    rows = database.query(
        "SELECT DISTINCT sensor FROM case_episodes e JOIN alarms ON sequence = told"
        " WHERE case_id = ? AND is_open = ? AND e.monitor NOT IN ('silence', 'class_rate') ORDER BY first",
        *(case.id, case.status == "open"),
    )
    return "all" if (None,) in rows else [sensor for (sensor,) in rows]


def _is_superseded(database: Database, case: CaseView) -> bool:
    """A reset for an old case would end the machine's later one, and learn its fault as normal."""
    later = "SELECT 1 FROM cases c JOIN cases l USING (machine) WHERE c.id = ? AND l.sequence > c.sequence"
    return bool(database.query(later, case.id))


def start_anew(
    service: Context, case: CaseView, date: datetime, sensors: list[str] | Literal["all"] | None
) -> tuple[str, ...]:
    """Returns the sensors that were reset, or none if it was the whole subject, or nothing."""
    chosen = repaired_by_default(service.database, case) if sensors is None else sensors
    statuses = [status for status, _ in statuses_of(service.database, case.subject, MOST_SERIES)]
    known = [status.sensor for status in statuses if status.sensor and case.subject_kind == "asset"]
    if chosen != "all" and sensors is not None and (unknown := sorted(set(chosen) - set(known))):
        raise HTTPException(422, f"sensors: {case.subject} has no sensor named {unknown[0]}")
    if case.is_outage or not statuses or _is_superseded(service.database, case):
        return ()
    if (
        chosen
        and chosen != "all"
        and len(kept := along(service.archive.points(case.subject, chosen[0]), TIME))
    ):
        first = time_at(float(kept[0, TIME]))
        if date < first:
            raise HTTPException(422, f"time: that is before the first reading, of {first:%Y-%m-%d}")
    names: list[str | None] = [None] if chosen == "all" else list(dict.fromkeys(chosen))
    fields = {"type": "reset", case.subject_kind: case.subject, "time": date, "id": digest("repair", date)}
    resets = [Reset.model_validate(fields | {"sensor": name}) for name in names]
    again = _readings_since(service, case.subject, known if chosen == "all" else chosen, date)
    refused = service.runtime.submit(
        [*resets, *again]
    ).refused  # Together, so that no live reading comes between.
    if reason := next((reason for index, reason in refused.items() if index < len(resets)), None):
        raise HTTPException(422, f"time: {reason}")
    return () if chosen == "all" else tuple(chosen)


def _readings_since(service: Context, asset: str, sensors: list[str], date: datetime) -> list[Event]:
    """In order of time. They are history, so what they raise pages no one unless it stays open."""
    rows, gates = list[tuple[Any, ...]](), service.config.gate_sensors
    for name in dict.fromkeys(sensors):
        points = service.archive.points(asset, name)
        rule = rule_or_none(service.config, SeriesKey(Stream.READINGS, asset, name))
        if rule and rule.gate_sensor and rule.gate_sensor not in sensors:
            points = _while_running(points, service.archive.points(asset, rule.gate_sensor), rule)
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
        for at, usage, value, name in sorted(rows, key=lambda row: (row[0], row[3] not in gates))
    ]


def _while_running(points: Floats, gate: Floats, rule: SensorRule) -> Floats:
    """For a gate that is not read again itself, and so cannot say when the machine stood still or was settling."""
    gate = along(gate, TIME)
    if not len(gate):
        return points
    stops = gate[[not is_running(rule, value) for value in gate[:, MEAN].tolist()], TIME]
    starts = np.append(gate[:, TIME], math.inf)[np.searchsorted(gate[:, TIME], stops, "right")]
    settled = starts + (rule.gate_settle.amount if rule.gate_settle and rule.gate_settle.timed else 0.0)
    last_stop = np.searchsorted(stops, points[:, TIME], "right")
    return np.compress(points[:, TIME] >= np.append(-math.inf, settled)[last_stop], points, axis=0)
