"""What a recorded repair does: a dated `reset` that keeps what was learnt of load and noise; and taking it back."""

import time
from collections.abc import Sequence
from datetime import datetime
from typing import Literal

from fastapi import HTTPException

from service.alarms.model import digest
from service.alarms.wording import moment, time_at
from service.engine.undo import MOST_DAYS, REVOCABLE
from service.events.control import Reset, Revoke
from service.jobs.context import Context
from service.monitors.ids import fingerprint
from service.storage.cases.log import Entry, entries_of_subject
from service.storage.cases.search import is_superseded, sensors_at_fault
from service.storage.cases.views import CaseView
from service.storage.database import Database
from service.storage.measured import TIME, along
from service.storage.statuses import statuses_of
from service.web.questions import Question

Scope = list[str] | Literal["all"]


def repaired_by_default(database: Database, case: CaseView) -> Scope:
    """Silence says nothing about a machine's normal, and a class is no one machine."""
    if is_superseded(database, case.id) or (case.subject_kind == "fleet" and case.current[0].sensor):
        return []
    sensors = sensors_at_fault(database, case.id, case.status == "open")
    return "all" if None in sensors else list(filter(None, sensors))


def _ask_if_too_early(case: CaseView, date: datetime) -> None:
    """A repair from before the alarm did not prevent it. More often its date is wrong."""
    onset = case.onset if isinstance(case.onset, datetime) else None
    if case.time and date < case.time:
        began = min(onset or case.time, case.time)
        what, when = ("the fault began", began) if date < began else ("this case opened", case.time)
        dated, since = (moment(each.timestamp() // 60 * 60, True) for each in (date, when))
        raise Question(
            f"This repair is dated {dated}, which is before {what} on {since}. The alarms would end, and all that"
            " has happened since that date would be judged afresh, as the repaired machine's."
            "\n\nRecord it with that date all the same?",
            ask=False,
        )


def start_anew(
    service: Context, case: CaseView, date: datetime, sensors: Scope | None, ask: bool
) -> tuple[str, ...] | None:
    """Returns the sensors that were repaired: none for the whole subject, and None if nothing was done."""
    chosen = repaired_by_default(service.database, case) if sensors is None else sensors
    statuses = [status for status, _ in statuses_of(service.database, case.subject)]
    known = [status.sensor for status in statuses if status.sensor and case.subject_kind == "asset"]
    if isinstance(sensors, list) and (unknown := sorted(set(sensors) - set(known))):
        raise HTTPException(422, f"sensors: {case.subject} has no sensor named {unknown[0]}")
    if case.is_outage or not (statuses and chosen) or is_superseded(service.database, case.id):
        return None
    names: list[str | None] = [None] if chosen == "all" else list(dict.fromkeys(chosen))
    if names and names[0] and len(kept := along(service.archive.points(case.subject, names[0]), TIME)):
        first = time_at(float(kept[0, TIME]))
        if date < first:
            raise HTTPException(422, f"time: that is before the first reading, of {first:%Y-%m-%d}")
    if ask:
        _ask_if_too_early(case, date)
    fields = {"type": "reset", case.subject_kind: case.subject, "time": date, "keep_models": True}
    resets = [
        Reset.model_validate(fields | {"sensor": name, "id": _id_of(case, date, names)}) for name in names
    ]
    if refused := service.runtime.submit(resets).refused:
        raise HTTPException(422, f"time: {next(iter(refused.values()))}")
    return tuple(filter(None, names))


def _id_of(case: CaseView, date: datetime | None, sensors: Sequence[str | None]) -> str:
    return digest(case.id, date, *filter(None, sensors))


def why_it_stands(database: Database, case: CaseView, repair: Entry) -> str | None:
    """None if it can be taken back."""
    if repair.effect != "applied":
        return (
            None if repair.effect == "only_logged" else "that is no repair, or it has been taken back already"
        )
    entries = entries_of_subject(database, case.subject, "repair")
    if any(each.number > repair.number and each.effect != "only_logged" for each in entries):
        return "only a machine's latest repair can be taken back"
    mark = str(fingerprint(_id_of(case, repair.date, repair.sensors)))
    if not any(status.figures.get(REVOCABLE) == mark for status, _ in statuses_of(database, case.subject)):
        return f"the monitors keep what came before a repair for {MOST_DAYS} days, and do not have it now"
    return None


def repair_choices(database: Database, case: CaseView) -> tuple[Scope, set[int]]:
    """For a case's card: what a repair would be of, and the numbers of those that can be taken back."""
    revocable = {e.number for e in case.log if e.effect and not why_it_stands(database, case, e)}
    return repaired_by_default(database, case), revocable


def take_back(service: Context, case: CaseView, repair: Entry) -> None:
    if reason := why_it_stands(service.database, case, repair):
        raise HTTPException(409, reason)
    fields = {"type": "revoke", case.subject_kind: case.subject, "time": time_at(int(time.time()))}
    fields |= {"id": _id_of(case, repair.date, repair.sensors), "repaired": repair.date}
    if repair.effect == "applied" and (
        refused := service.runtime.submit([Revoke.model_validate(fields)]).refused
    ):
        raise HTTPException(409, next(iter(refused.values())))
