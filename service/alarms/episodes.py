"""One episode per problem: opened, perhaps escalated, then resolved."""

import math
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import msgspec

from service.alarms.gathering import case_field, is_trouble
from service.alarms.model import SEVERITY_RANK, Alarm, MonitorName, SeriesKey, Severity, Transition, digest
from service.events.base import SUBJECT_KINDS, Event


@dataclass(frozen=True, slots=True)
class Finding:
    """What a monitor concludes about one problem. A `severity` of None says that it has cleared."""

    problem: str
    monitor: MonitorName
    severity: Severity | None
    p_value: float | None
    summary: str
    evidence: dict[str, Any] = field(default_factory=dict)


class Episode(msgspec.Struct, frozen=True, array_like=True):
    """An open episode, as stored. `packed` is its last transition, as deflated JSON."""

    id: str
    monitor: MonitorName
    severity: Severity
    packed: bytes

    @classmethod
    def of(cls, alarm: Alarm) -> "Episode":
        return cls(alarm.episode, alarm.monitor, alarm.severity, zlib.compress(alarm.to_json()))

    @property
    def latest(self) -> Alarm:
        return Alarm.model_validate_json(zlib.decompress(self.packed))


def problem_of(kind: str, sensor: str) -> str:
    """The name of one sensor's problem within its group."""
    return f"{kind} {sensor}"


def sensor_in(problem: str) -> str:
    return problem.partition(" ")[2]


def transition(current: Severity | None, found: Severity | None) -> Transition | None:
    """Severity never steps down within an episode, so evidence that wavers causes no traffic."""
    if found is None:
        return "resolved" if current else None
    if SEVERITY_RANK[found] <= SEVERITY_RANK[current]:
        return None
    return "escalated" if current else "opened"


def alarm_for(
    finding: Finding,
    episodes: Mapping[str, Episode],
    key: SeriesKey,
    tags: dict[str, str],
    cause: Event,
    serial: int,
    advice: str | None = None,
) -> Alarm | None:
    """The alarm that `finding` calls for, if any. `episodes` are the record's open ones, and `serial` counts all
    that it has had. A new episode joins the case of those that are open; one of `info` joins none until it warns.
    """
    current = episodes.get(finding.problem)
    status = transition(current.severity if current else None, finding.severity)
    severity = finding.severity or (current.severity if current else None)
    if status is None or severity is None:
        return None
    episode = current.id if current else digest(*key, finding.problem, serial, cause.known_at, cause.usage)
    fellows = (each for each in episodes.values() if is_trouble(each.severity) and is_trouble(severity))
    fellow = current if current and is_trouble(current.severity) else next(fellows, None)
    time, usage = _no_earlier(cause, current.latest) if current else (cause.time, cause.usage)
    return Alarm(
        id=transition_id(episode, status, severity),
        episode=episode,
        case=case_field(episode, fellow.latest.case if fellow else None),
        status=status,
        severity=severity,
        monitor=finding.monitor,
        subject=key.subject,
        subject_kind=SUBJECT_KINDS[key.stream],
        sensor=key.sensor or None,
        tags=tags,
        time=time,
        usage=usage,
        p_value=rounded(finding.p_value),
        backfill=cause.backfill,
        summary=finding.summary,
        evidence=rounded(finding.evidence),
        advice=advice,
    )


def _no_earlier(cause: Event, last: Alarm) -> tuple[datetime | None, float | None]:
    """A transition that a late record causes takes the date of the one before it."""
    if cause.time and last.time:
        return (last.time, last.usage) if cause.time < last.time else (cause.time, cause.usage)
    if cause.usage is not None and last.usage is not None:
        return cause.time, max(cause.usage, last.usage)
    return cause.time, cause.usage


def withdrawn(alarm: Alarm, cause: str = "the present settings") -> Alarm:
    """The resolution of an episode that was published, but that is no longer raised."""
    summary = f"This alarm on {alarm.subject} is withdrawn: {cause} do not raise it."
    changes = {
        "id": transition_id(alarm.episode, "resolved", alarm.severity),
        "status": "resolved",
        "summary": summary,
    }
    return alarm.model_copy(update=changes | {"p_value": None, "evidence": {}})


def transition_id(episode: str, status: Transition, severity: Severity) -> str:
    return digest(episode, status, severity if status == "escalated" else "")


def left_open(alarms: Iterable[Alarm]) -> list[Alarm]:
    """The latest transition of each episode that these leave open."""
    latest = {alarm.episode: alarm for alarm in alarms}
    return [alarm for alarm in latest.values() if alarm.status != "resolved"]


class Exact(float):
    """A number that `rounded` leaves alone, such as a meter reading."""


def rounded(value: Any) -> Any:
    """Six significant digits, so that the last bits of one machine's arithmetic do not show."""
    if isinstance(value, dict):
        return {key: rounded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [rounded(item) for item in value]
    if not isinstance(value, float):
        return value
    if not math.isfinite(value):
        return None
    return float(value) if isinstance(value, Exact) else float(f"{value:.6g}")
