"""One asset's events, as lives: when each was exposed, and when it failed."""

import math
from bisect import bisect_left, insort
from dataclasses import dataclass, field
from operator import itemgetter

import numpy as np

from service.config.rules import AssetRule
from service.events.base import Event
from service.events.control import Pause, Reset, Resume, Retire, Retract
from service.events.failures import End, Failure, Start
from service.monitors import pauses
from service.monitors.failures.look import merge_within
from service.peers.classes import Member

_UNSET = 86400.0
"""A date of 1970-01-01 is a field that was left empty."""


@dataclass(slots=True)
class Incident:
    at: float
    known: float
    withdrawn: float = math.inf
    records: int = 1


@dataclass(slots=True)
class Life:
    start: float
    is_stated: bool
    """If not, it starts at its first failure, which then says nothing of its rate."""
    end: float = math.inf
    seen_until: float = -math.inf
    incidents: list[Incident] = field(default_factory=list)
    marks: list[tuple[float, bool]] = field(default_factory=list)

    def running(self, timed: bool) -> list[tuple[float, float]]:
        """Time goes on by itself, but usage is known only as far as the last record."""
        end = self.end if timed else min(self.end, self.seen_until)
        if not self.marks:
            return [(self.start, max(end, self.start))]
        edges = np.clip(
            [self.start, *pauses.stretches(self.marks).ravel(), end], self.start, max(end, self.start)
        )
        return [(first, last) for first, last in edges.reshape(-1, 2).tolist() if first < last]

    def judged(self) -> list[Incident]:
        if not (self.marks and self.incidents):
            return self.incidents
        is_idle = pauses.is_idle(pauses.stretches(self.marks), np.array([each.at for each in self.incidents]))
        return [incident for incident, idle in zip(self.incidents, is_idle, strict=True) if not idle]


def lives_of(member: Member, timed: bool) -> list[Life]:
    assert isinstance(member.rule, AssetRule)
    lives: list[Life] = []
    failures: list[tuple[float, float, Event]] = []
    seen: set[str] = set()
    for known, event in member.in_order(timed):
        if event.id and not isinstance(event, Retract):
            if event.id in seen:
                continue
            seen.add(event.id)
        at = event.position(timed)
        if isinstance(event, Retract) or (isinstance(event, Failure) and at is not None):
            failures.append((known, known if at is None else at, event))
        elif known > -math.inf and not isinstance(event, Failure):
            _steer(lives, event, known, timed)
    for incident in sorted(_incidents(failures, merge_within(member.rule, timed)), key=lambda each: each.at):
        if not (timed and 0 <= incident.at < _UNSET):
            _place(lives, incident, timed)
    return lives


def _steer(lives: list[Life], event: Event, at: float, timed: bool) -> None:
    is_first_sign = not lives and not isinstance(event, Start | Reset)
    if is_first_sign or (lives and at > lives[-1].end and isinstance(event, Pause | End | Retire)):
        # It has no stated start, and begins with a failure if it has one.
        lives.append(Life(math.inf, is_stated=False) if timed or lives else Life(0.0, is_stated=True))
    if isinstance(event, Reset) and not lives and at > 0:
        lives.append(Life(math.inf, is_stated=False) if timed else Life(0.0, is_stated=True))
    life = lives[-1] if lives else None
    if life and life.end == math.inf:
        life.seen_until = max(life.seen_until, at)
        if isinstance(event, Pause | Resume):
            life.marks.append((at, isinstance(event, Pause)))
        elif isinstance(event, End | Retire | Reset):
            life.end = at
        elif isinstance(event, Start) and not life.is_stated:
            life.start, life.is_stated = at, True
    if isinstance(event, Start | Reset) and (life is None or life.end < math.inf):
        lives.append(Life(at, is_stated=True))


def _place(lives: list[Life], incident: Incident, timed: bool) -> None:
    """A failure proves that observation had begun."""
    life = next((life for life in lives if incident.at <= life.end), None)
    if life is None:
        life = Life(math.inf, is_stated=False) if timed or lives else Life(0.0, is_stated=True)
        lives.append(life)
    if incident.at < life.start:
        life.start, life.is_stated = incident.at, False
    life.seen_until = max(life.seen_until, incident.at)
    life.incidents.append(incident)


def _incidents(records: list[tuple[float, float, Event]], within: float) -> list[Incident]:
    """In the order in which they became known, so that no later record changes what was known before it."""
    found: list[Incident] = []
    live: list[tuple[float, Incident]] = []
    by_name: dict[str | float, Incident | None] = {}
    for known, at, event in records:
        if isinstance(event, Retract):
            incident, by_name[event.id or at] = by_name.get(event.id or at), None
            if incident and incident.records:
                incident.records -= 1
                if not incident.records:
                    incident.withdrawn, live = known, [pair for pair in live if pair[1] is not incident]
        elif not event.id or event.id not in by_name:
            index = bisect_left(live, at, key=itemgetter(0))
            near = [
                each
                for place, each in live[max(index - 1, 0) : index + 1]
                if place == at or abs(place - at) < within
            ]
            if near:
                near[0].records += 1
            else:
                found.append(Incident(at, max(known, at)))
                insort(live, (at, found[-1]), key=itemgetter(0))
            by_name[at] = by_name[event.id or at] = near[0] if near else found[-1]
    return found
