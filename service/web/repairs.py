"""What a recorded repair does: a dated `reset` that keeps what was learnt of load and noise."""

from datetime import datetime
from typing import Literal

from fastapi import HTTPException

from service.alarms.model import digest
from service.alarms.wording import time_at
from service.events.control import Reset
from service.storage.cases.views import CaseView
from service.storage.database import Database
from service.storage.measured import TIME, along
from service.storage.statuses import statuses_of
from service.web.context import Context

Scope = list[str] | Literal["all"]


def repaired_by_default(database: Database, case: CaseView) -> Scope:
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


def start_anew(service: Context, case: CaseView, date: datetime, sensors: Scope | None) -> tuple[str, ...]:
    """Returns the sensors that were repaired, or none if it was the whole subject, or nothing."""
    chosen = repaired_by_default(service.database, case) if sensors is None else sensors
    statuses = [status for status, _ in statuses_of(service.database, case.subject)]
    known = [status.sensor for status in statuses if status.sensor and case.subject_kind == "asset"]
    if isinstance(sensors, list) and (unknown := sorted(set(sensors) - set(known))):
        raise HTTPException(422, f"sensors: {case.subject} has no sensor named {unknown[0]}")
    if case.is_outage or not statuses or _is_superseded(service.database, case):
        return ()
    names: list[str | None] = [None] if chosen == "all" else list(dict.fromkeys(chosen))
    if names and names[0] and len(kept := along(service.archive.points(case.subject, names[0]), TIME)):
        first = time_at(float(kept[0, TIME]))
        if date < first:
            raise HTTPException(422, f"time: that is before the first reading, of {first:%Y-%m-%d}")
    fields = {"type": "reset", case.subject_kind: case.subject, "time": date, "keep_models": True}
    resets = [Reset.model_validate(fields | {"sensor": name, "id": digest(case.id, date)}) for name in names]
    if refused := service.runtime.submit(resets).refused:
        raise HTTPException(422, f"time: {next(iter(refused.values()))}")
    return tuple(filter(None, names))
