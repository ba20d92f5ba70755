"""Alarms gathered into cases, and both as rows of a table."""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import pyarrow as pa

from service.alarms import cases
from service.alarms.model import SEVERITY_RANK, Alarm, Present, Severity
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
}


@dataclass(frozen=True)
class Case:
    """One machine's episodes that were open together. `time` and `usage` are those of its first alarm.

    `episodes` holds the latest transition of each: those that are open first, and of those the likeliest culprit's.
    `summary` has the figures as they are at the end of the history.
    """

    id: str
    subject: str
    severity: Severity
    is_open: bool
    time: datetime | None
    usage: float | None
    summary: str
    episodes: list[Alarm]


@dataclass
class _Gathering:
    id: str
    alarms: list[Alarm] = field(default_factory=list)
    open: set[str] = field(default_factory=set)


def cases_of(alarms: Iterable[Alarm], present_of: Callable[[Alarm], Present | None]) -> Rows[Case]:
    """Those that are open first, and the worst first. Good news is no case."""
    found: dict[str, _Gathering] = {}
    latest: dict[str, _Gathering] = {}
    for alarm in (alarm for alarm in alarms if alarm.severity != "info"):
        case, ending = latest.get(cases.machine_of(alarm)), cases.ending_of(alarm)
        if not (case and (case.open or (ending and ending == cases.ending_of(case.alarms[-1])))):
            case = _Gathering(alarm.episode if alarm.case in found else alarm.case)
            found[case.id] = latest[cases.machine_of(alarm)] = case
        case.alarms.append(alarm)
        (case.open.discard if alarm.status == "resolved" else case.open.add)(alarm.episode)
    rows = sorted((_case(each, present_of) for each in found.values()), key=_urgency)
    return Rows(rows, _CASE_COLUMNS, lambda case: vars(case) | {"episodes": len(case.episodes)})


def _case(own: _Gathering, present_of: Callable[[Alarm], Present | None]) -> Case:
    told = {alarm.episode: alarm for alarm in own.alarms if alarm.status != "resolved"}
    figures = {
        name: (present_of(alarm) if name in own.open else None) or cases.first_figures(alarm)
        for name, alarm in told.items()
        if name in own.open or not own.open
    }
    culprit = next((each.culprit for each in reversed(figures.values()) if each.culprit), None)
    current, first = cases.in_order((told[name] for name in figures), culprit, figures), own.alarms[0]
    return Case(
        own.id,
        first.subject,
        cases.worst_of(current),
        bool(own.open),
        first.time,
        first.usage,
        cases.case_summary(current, figures),
        cases.in_order({alarm.episode: alarm for alarm in own.alarms}.values(), culprit, figures),
    )


def _urgency(case: Case) -> tuple[bool, int, float, str]:
    return not case.is_open, -SEVERITY_RANK[case.severity], case.episodes[0].p_value or 0.0, case.subject


def alarm_row(alarm: Alarm) -> dict[str, Any]:
    """Its tags and evidence are JSON."""
    row = {name: getattr(alarm, name) for name in ALARM_COLUMNS}
    return row | {name: json.dumps(row[name], ensure_ascii=False) for name in ("tags", "evidence")}
