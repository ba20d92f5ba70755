"""The episodes of a class, which is judged again whenever its past changes."""

from collections import Counter
from collections.abc import Hashable
from datetime import datetime
from typing import NamedTuple

from service.alarms.episodes import Finding, rounded, transition, transition_id
from service.alarms.model import Alarm, digest
from service.events.base import SubjectKind

Problem = tuple[Hashable, ...]


class About(NamedTuple):
    """The fields of an alarm that say whose it is, when, and what to do."""

    subject: str
    subject_kind: SubjectKind
    tags: dict[str, str]
    time: datetime | None
    usage: float | None
    backfill: bool
    sensor: str | None = None
    advice: str | None = None


class Ledger:
    """An episode is named by its number and not by its date, so a late record that moves the date opens no second
    ticket.
    """

    def __init__(self, name: tuple[str, ...]) -> None:
        self._name, self._serials = name, Counter[Problem]()
        self.open: dict[Problem, Alarm] = {}

    def copy(self) -> "Ledger":
        other = Ledger(self._name)
        other._serials, other.open = self._serials.copy(), self.open.copy()
        return other

    def report(self, problem: Problem, finding: Finding, about: About) -> list[Alarm]:
        """The alarm that the finding calls for, if any."""
        current = self.open.get(problem)
        status = transition(current.severity if current else None, finding.severity)
        severity = finding.severity or (current.severity if current else None)
        if status is None or severity is None:
            return []
        self._serials[problem] += current is None
        episode = current.episode if current else digest(*self._name, *problem, self._serials[problem])
        self.open[problem] = alarm = Alarm(
            id=transition_id(episode, status, severity),
            episode=episode,
            status=status,
            severity=severity,
            monitor=finding.monitor,
            p_value=rounded(finding.p_value),
            summary=finding.summary,
            evidence=rounded(finding.evidence),
            **about._asdict(),
        )
        if status == "resolved":
            del self.open[problem]
        return [alarm]
