"""Alarms gathered into cases, and both as rows of a table."""

import json
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import pyarrow as pa

from service.alarms.model import SEVERITY_RANK, Alarm, Severity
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
    """One machine's one problem. `time` and `usage` are those of its first alarm.

    `episodes` holds the latest transition of each: those that are open first, and of those the worst.
    """

    id: str
    subject: str
    severity: Severity
    is_open: bool
    time: datetime | None
    usage: float | None
    summary: str
    episodes: list[Alarm]


def _urgency(alarm: Alarm) -> tuple[bool, int, float]:
    return alarm.status == "resolved", -SEVERITY_RANK[alarm.severity], alarm.p_value or 0.0


def cases_of(alarms: Iterable[Alarm]) -> Rows[Case]:
    """Those that are open first, and the worst first."""
    by_case: dict[str, list[Alarm]] = defaultdict(list)
    for alarm in alarms:
        by_case[alarm.case].append(alarm)
    cases = []
    for name, own in by_case.items():
        episodes = sorted({alarm.episode: alarm for alarm in own}.values(), key=_urgency)
        worst, first = episodes[0], own[0]
        told = [alarm for alarm in own if alarm.episode == worst.episode and alarm.status != "resolved"] or [
            worst
        ]
        is_open = worst.status != "resolved"
        cases.append(
            Case(
                name,
                worst.subject,
                worst.severity,
                is_open,
                first.time,
                first.usage,
                told[-1].summary,
                episodes,
            )
        )
    cases.sort(key=lambda case: (*_urgency(case.episodes[0]), case.subject))
    return Rows(cases, _CASE_COLUMNS, lambda case: vars(case) | {"episodes": len(case.episodes)})


def alarm_row(alarm: Alarm) -> dict[str, Any]:
    """Its tags and evidence are JSON."""
    row = {name: getattr(alarm, name) for name in ALARM_COLUMNS}
    return row | {name: json.dumps(row[name], ensure_ascii=False) for name in ("tags", "evidence")}
