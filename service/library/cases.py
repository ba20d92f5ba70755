"""Alarms gathered into cases, and both as rows of a table."""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import pyarrow as pa

from service.alarms import cases
from service.alarms.gathering import Gathered, Urgency, gather
from service.alarms.model import Alarm, Present, Severity
from service.library.results import COUNT, NUMBER, TEXT, TIME, Rows

_WHEN = {"time": TIME, "usage": NUMBER, "subject": TEXT}
ALARM_COLUMNS = (
    _WHEN
    | dict.fromkeys(("sensor", "status", "severity", "monitor"), TEXT)
    | {"p_value": NUMBER}
    | dict.fromkeys(("summary", "subject_kind", "case", "episode", "id", "tags", "evidence"), TEXT)
)
_CASE_COLUMNS = _WHEN | {
    "severity": TEXT,
    "is_open": pa.bool_(),
    "episodes": COUNT,
    "summary": TEXT,
    "id": TEXT,
    "last_seen": TIME,
}


@dataclass(frozen=True)
class Case:
    """One machine's episodes that were open together. `time` and `usage` are those of its first alarm.

    `episodes` holds the latest transition of each: those that are open first, and of those the likeliest culprit's.
    `summary` has the figures as they are at the end of the history. A case that was open when its subject's records
    stopped, long before the history's end, is not open now, and `last_seen` says when they stopped.
    """

    id: str
    subject: str
    severity: Severity
    is_open: bool
    time: datetime | None
    usage: float | None
    summary: str
    episodes: list[Alarm]
    last_seen: datetime | None = None


def cases_of(
    alarms: Iterable[Alarm],
    present_of: Callable[[Alarm], Present | None],
    stopped_at: Callable[[Alarm], datetime | None] = lambda _: None,
) -> Rows[Case]:
    """Those that are open first, in the console's order. `stopped_at` dates the end of a subject's records, if that
    was long ago.
    """
    ranked = [_case(each, place, present_of, stopped_at) for place, each in enumerate(gather(alarms))]
    ranked.sort(key=lambda pair: (not pair[0].is_open, pair[1].key()))
    rows = (case for case, _ in ranked)
    return Rows(rows, _CASE_COLUMNS, lambda case: vars(case) | {"episodes": len(case.episodes)})


def _case(
    gathered: Gathered,
    place: int,
    present_of: Callable[[Alarm], Present | None],
    stopped_at: Callable[[Alarm], datetime | None],
) -> tuple[Case, Urgency]:
    told = gathered.open or {alarm.episode: alarm for alarm in gathered.alarms if alarm.status != "resolved"}
    figures = {
        name: (present_of(alarm) if gathered.open else None) or cases.first_figures(alarm)
        for name, alarm in told.items()
    }
    culprit = next((each.culprit for each in reversed(figures.values()) if each.culprit), None)
    current, first = cases.in_order(told.values(), culprit, figures), gathered.alarms[0]
    last_seen = stopped_at(first) if gathered.open else None
    case = Case(
        gathered.id,
        first.subject,
        cases.worst_of(current),
        bool(gathered.open) and not last_seen,
        first.time,
        first.usage,
        cases.case_summary(current, figures),
        cases.in_order({alarm.episode: alarm for alarm in gathered.alarms}.values(), culprit, figures),
        last_seen,
    )
    time_left = cases.time_left(min(figures.values(), key=cases.nearness)) if gathered.open else None
    began = first.time.timestamp() if first.time else place
    return case, Urgency(case.severity == "critical", False, time_left, began)


def alarm_row(alarm: Alarm) -> dict[str, Any]:
    """Its tags and evidence are JSON."""
    row = {name: getattr(alarm, name) for name in ALARM_COLUMNS}
    return row | {name: json.dumps(row[name], ensure_ascii=False) for name in ("tags", "evidence")}
