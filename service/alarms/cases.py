"""How a case is told: the order of its episodes, their titles, and its summary."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

from service.alarms import wording
from service.alarms.gathering import Graded
from service.alarms.model import SEVERITY_RANK, Alarm, MonitorName, Present, Severity

TITLES: dict[MonitorName, str] = {
    "failure_risk": "Likely to fail",
    "limit_forecast": "Limit",
    "drift": "Drift",
    "unlike_siblings": "Unlike its siblings",
    "failure_rate": "Failing more often",
    "warranty_rate": "Too many claims",
    "warranty_wearout": "Wearing out",
    "fleet": "Fleet failures",
    "class_rate": "Class worsening",
    "bad_actor": "Bad actor",
    "sensor_fault": "Sensor fault",
    "silence": "Silent",
    "blind": "Not watching",
}
"""In the order in which episodes of equal severity are told."""
_PLACES = {monitor: place for place, monitor in enumerate(TITLES)}
_DIRECTIONS = {
    "rising": "Rising",
    "falling": "Falling",
    "wider": "Unsteady",
    "narrower": "Unusually still",
    "staying": "Staying at one level",
}
_MOST_NAMED = 6

Told = TypeVar("Told", bound=Alarm)


def first_figures(alarm: Alarm) -> Present:
    remaining = (
        alarm.evidence.get("remaining") if alarm.monitor in ("limit_forecast", "failure_risk") else None
    )
    summary = wording.without_budget(alarm.summary)
    if alarm.monitor == "silence" and "onset" in alarm.evidence:  # For how long would soon be out of date.
        summary = f"{alarm.subject} {alarm.sensor} has sent nothing since {_minute(alarm.evidence['onset'])}."
    return Present(
        summary=summary,
        onset=alarm.evidence.get("onset"),
        remaining=remaining,
        culprit=alarm.evidence.get("likeliest_culprit"),
    )


def is_timed(alarm: Alarm) -> bool:
    """Whether its time left is in seconds, or else in usage units."""
    return bool(alarm.evidence.get("timed", isinstance(alarm.evidence.get("onset"), str)))


def time_left(present: Present | None) -> float | None:
    return present.remaining["median"] if present and present.remaining else None


def nearness(present: Present | None) -> float:
    """To sort by: the time left, which is endless where no limit is in sight."""
    left = time_left(present)
    return math.inf if left is None else left


def in_order(episodes: Iterable[Told], culprit: str | None, figures: Mapping[str, Present]) -> list[Told]:
    """Open ones first; of those a likely failure, the likeliest culprit's, the worst, and then the nearest to a limit.

    `figures` are by episode.
    """
    return sorted(
        episodes,
        key=lambda alarm: (
            alarm.status == "resolved",
            alarm.monitor != "failure_risk",
            not (alarm.sensor == culprit and alarm.monitor in ("drift", "limit_forecast")),
            -SEVERITY_RANK[alarm.severity],
            nearness(figures.get(alarm.episode)),
            _PLACES[alarm.monitor],
            alarm.p_value or 0.0,
        ),
    )


def worst_of(episodes: Iterable[Graded]) -> Severity:
    return max((episode.severity for episode in episodes), key=SEVERITY_RANK.__getitem__)


def grade_of(alarm: Alarm) -> str:
    """Its severity, as a person is told it."""
    if alarm.severity != "info":
        return alarm.severity.title()
    if reason := alarm.evidence.get("explained_by"):
        return "Ageing" if reason == "ageing" else "With its class"
    return "Minor change" if alarm.sensor else "Good news"


def title_of(alarm: Alarm) -> str:
    """A few words for what is wrong."""
    if alarm.monitor == "limit_forecast":
        return "Past its limit" if alarm.severity == "critical" else "Heading for its limit"
    if alarm.monitor == "drift":
        return _DIRECTIONS.get(alarm.evidence.get("direction", ""), TITLES["drift"])
    return "Failing less often" if alarm.severity == "info" and not alarm.sensor else TITLES[alarm.monitor]


def case_summary(episodes: Sequence[Alarm], figures: Mapping[str, Present], machines: int = 0) -> str:
    """The first one's sentence, the worst one's, and who else is in it. `machines` counts those of an outage."""
    first = episodes[0]
    if machines > 1:
        names = list(dict.fromkeys(alarm.subject for alarm in episodes))
        since = _minute(first.evidence["onset"])
        return (
            f"{machines:,} machines fell silent together at about {since}, which points to their gateway or "
            f"network: {wording.some_of(names, _MOST_NAMED, machines)}."
        )
    worst = max(range(len(episodes)), key=lambda place: SEVERITY_RANK[episodes[place].severity])
    told = dict.fromkeys([0, worst])
    others = dict.fromkeys(alarm.sensor or TITLES[alarm.monitor].lower() for alarm in episodes)
    for place in told:
        others.pop(episodes[place].sensor or TITLES[episodes[place].monitor].lower(), None)
    rest = [f"Also in this case: {wording.some_of(list(others), _MOST_NAMED)}."] * bool(others)
    return " ".join([*(figures[episodes[place].episode].summary for place in told), *rest])


def advice_of(episodes: Iterable[Alarm]) -> str | None:
    """Of a case: each different line, in the order of its episodes."""
    lines = dict.fromkeys(alarm.advice for alarm in episodes if alarm.advice)
    return "; ".join(list(lines)[:_MOST_NAMED]) or None


def advised(advice: str | None) -> list[str]:
    """The line that a message gives it, if there is any."""
    return [f"Advice: {advice}"] if advice else []


def _minute(time: str) -> str:
    return f"{time[:10]} {time[11:16]} UTC"
