"""What a case is: which episodes it gathers, what it is called, when it has become worse, and which comes first.

This is the one definition. `gather` applies it to a whole history, and `storage.cases.filing` to one alarm at a time.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from service.alarms.model import Alarm, MonitorName, Severity, digest

_SAME_NEWS: dict[MonitorName, MonitorName] = {"limit_forecast": "drift"}


class Graded(Protocol):
    @property
    def monitor(self) -> MonitorName: ...

    @property
    def severity(self) -> Severity: ...


def is_trouble(severity: Severity) -> bool:
    """Good news and minor changes are in no case."""
    return severity != "info"


def is_outage(alarm: Alarm) -> bool:
    return alarm.monitor == "silence" and "machines" in alarm.evidence


def machine_of(alarm: Alarm) -> str:
    """Episodes that give the same answer, and are open at the same time, are one case."""
    return f"outage {alarm.case}" if is_outage(alarm) else machine_named(alarm.subject_kind, alarm.subject)


def machine_named(kind: str, subject: str) -> str:
    return f"{kind} {subject}"


def ending_of(alarm: Alarm) -> str | None:
    """The moment at which a case closes, if this alarm closes it."""
    return f"{alarm.time} {alarm.usage}" if alarm.time or alarm.usage is not None else None


def joins(alarm: Alarm, is_open: bool, ending: str | None) -> bool:
    """Whether a new episode belongs to its machine's latest case.

    A case that closes and gains an episode at the same moment has changed, and not ended. An outage is one case,
    however late one of its silences is noticed.
    """
    return is_open or is_outage(alarm) or (ending is not None and ending == ending_of(alarm))


def case_field(episode: str, open_case: str | None) -> str:
    """What a new episode's alarms give as their `case`, given the open case that their author knows of."""
    return open_case or episode


def names_for(alarm: Alarm) -> tuple[str, ...]:
    """A new case takes the first of these that no earlier case has."""
    return alarm.case, alarm.episode, digest(alarm.episode, "case")


def mark_of(episode: Graded) -> str:
    """What kind of news it is. A twelfth drifting sensor is no news, but a first failure or a passed limit is."""
    monitor = episode.monitor
    return f"{episode.severity} {monitor if episode.severity == 'critical' else _SAME_NEWS.get(monitor, monitor)}"


def is_worse(before: set[str], after: set[str]) -> bool:
    """Given the marks of a case's open episodes. A new warning does not make a critical case worse."""
    criticals = {mark for mark in after if mark.startswith("critical")}
    return bool((criticals or after) - before)


class Urgency(NamedTuple):
    """What cases are put in order by, field after field. The database has columns of the same names."""

    is_critical: bool
    acknowledged: bool
    time_left: float | None
    began: float

    def key(self) -> tuple[float, ...]:
        """What is not known comes last."""
        fields = zip(self._fields, self, strict=True)
        return tuple(math.inf if v is None else -v if name in LARGEST_FIRST else v for name, v in fields)


LARGEST_FIRST = frozenset({"is_critical", "began"})


@dataclass
class Gathered:
    id: str
    alarms: list[Alarm] = field(default_factory=list)
    open: dict[str, Alarm] = field(default_factory=dict)
    """The latest alarm of each open episode."""
    messages: list[list[Alarm]] = field(default_factory=list)
    """What a person is told: that it opened, and each time that it got worse. Each has the alarms of that moment."""
    _told: set[str] = field(default_factory=set)

    def add(self, alarm: Alarm) -> None:
        if (
            self.alarms
            and self.alarms[-1].status == "resolved"
            and ending_of(alarm) != ending_of(self.alarms[-1])
        ):
            self._told &= set(map(mark_of, self.open.values()))  # What has ended is news if it comes again.
        self.alarms.append(alarm)
        if alarm.status == "resolved":
            self.open.pop(alarm.episode, None)
            return
        self.open[alarm.episode] = alarm
        if self.messages and ending_of(alarm) == ending_of(self.messages[-1][0]):
            self.messages[-1].append(alarm)
        elif is_worse(self._told, self._told | {mark_of(alarm)}):
            self.messages.append([alarm])
        self._told.add(mark_of(alarm))


def gather(alarms: Iterable[Alarm]) -> list[Gathered]:
    """The cases of these alarms, in the order in which they opened."""
    found: dict[str, Gathered] = {}
    latest: dict[str, Gathered] = {}
    of_episode: dict[str, Gathered] = {}
    for alarm in (alarm for alarm in alarms if is_trouble(alarm.severity)):
        if (case := of_episode.get(alarm.episode)) is None:
            case = latest.get(machine_of(alarm))
            if not (case and joins(alarm, bool(case.open), ending_of(case.alarms[-1]))):
                case = Gathered(next(name for name in names_for(alarm) if name not in found))
                found[case.id] = latest[machine_of(alarm)] = case
            of_episode[alarm.episode] = case
        case.add(alarm)
    return list(found.values())
