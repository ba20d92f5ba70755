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
    is_end_known: bool = True
    """If not, it ends at its last record, and its exposure is too short."""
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
    """None if its meter was set back to 0, since usage then no longer says which life a record is from."""
    assert isinstance(member.rule, AssetRule)
    if not timed and any(isinstance(event, Reset) and event.usage == 0 for event in member.events):
        return []
    steps: list[tuple[float, int, Event | Incident]] = []
    failures: list[tuple[float, float, Event]] = []
    seen: set[str] = set()
    for known, event in member.in_order(timed):
        if event.id and not isinstance(event, Retract):
            if event.id in seen:
                continue
            seen.add(event.id)
        elif isinstance(event, Retract) and event.frees_id:
            seen.discard(event.id or "")
        at = event.position(timed)
        if isinstance(event, Retract) or (isinstance(event, Failure) and at is not None):
            failures.append((known, known if at is None else at, event))
        elif at is not None or (known > -math.inf and isinstance(event, Reset | Retire | Resume)):
            steps.append((known, 0, event))
    # A failure on the day of a start comes after it, and on the day of anything else, before.
    starts = {at for at, _, event in steps if isinstance(event, Start)}
    for incident in _incidents(failures, merge_within(member.rule, timed)):
        if not (timed and 0 <= incident.at < _UNSET):
            steps.append((incident.at, 1 if incident.at in starts else -1, incident))
    lives = [] if timed else [Life(0.0, is_stated=True)]
    for at, _, step in sorted(steps, key=itemgetter(0, 1)):
        _take(lives, step, at, timed)
    return [life for life in lives if life.start < life.end or life.incidents]


def _take(lives: list[Life], step: Event | Incident, at: float, timed: bool) -> None:
    life = lives[-1] if lives and lives[-1].end == math.inf else None
    if isinstance(step, Incident):
        if life is None:
            lives.append(life := Life(at, is_stated=False))
        life.incidents.append(step)
    elif isinstance(step, Start) and life and not timed and life.start == 0 and not life.incidents:
        life.start = at
    elif isinstance(step, Reset) or (isinstance(step, Start) and not (life and life.is_stated)):
        if life:
            life.end = at
        lives.append(Life(at, is_stated=True))
    elif life and isinstance(step, Pause | Resume):
        life.marks.append((at, isinstance(step, Pause)))
    elif life and isinstance(step, End | Retire):
        life.end, life.is_end_known = at, step.position(timed) is not None
    if life:
        life.seen_until = at


def _incidents(records: list[tuple[float, float, Event]], within: float) -> list[Incident]:
    """In the order in which they became known, so that no later record changes what was known before it."""
    found: list[Incident] = []
    live: list[tuple[float, Incident]] = []
    by_name: dict[str | float, Incident | None] = {}
    for known, at, event in records:
        if isinstance(event, Retract):
            incident, by_name[event.id or at] = by_name.get(event.id or at), None
            if event.frees_id:
                del by_name[event.id or at]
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
