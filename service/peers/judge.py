"""From a class's events to its alarms."""

import math
from bisect import bisect_left
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from service.alarms import wording
from service.alarms.episodes import Finding, rounded
from service.alarms.ledger import About, Ledger
from service.alarms.model import Alarm
from service.events.base import SUBJECT_KINDS, Stream, SubjectKind
from service.peers.actors import BadActors, comparisons
from service.peers.assets import AssetRecord
from service.peers.census import Record
from service.peers.classes import ClassKey, Member
from service.peers.products import ProductRecord
from service.peers.whole_class import WholeClass


@dataclass(slots=True)
class Judgement:
    alarms: list[Alarm] = field(default_factory=list)
    ranking: list[dict[str, Any]] = field(default_factory=list)
    """The evidence on each bad actor as of now, with its `subject` and whether it has `ended`."""
    unfinished: tuple[float, float] = (-math.inf, -math.inf)
    """The period that has not ended. Events that become known within it change no alarm yet."""
    members: dict[str, tuple[float, float]] = field(default_factory=dict)
    """Each one's failures in its present life, and those expected at the class's rate."""
    present: dict[str, str] = field(default_factory=dict)
    """The sentence of each bad actor that is named, with the figures as of now."""


def judge_class(key: ClassKey, members: list[Member], tick: float | None) -> Judgement:
    """`tick` is the latest that spoke for all subjects. The class as a whole takes its first member's rule."""
    record: Record = (AssetRecord if key.stream is Stream.FAILURES else ProductRecord)(members, tick)
    lives, scale, edges = record.lives, record.scale, record.edges
    if not lives:
        return Judgement()
    actors = BadActors(key, scale, [life.name for life in lives], [life.rule for life in lives])
    whole, episodes = WholeClass(key, scale, edges, members[0].rule), _Episodes(key, members, scale.timed)
    for end, census in zip(edges[1:].tolist(), record.censuses(), strict=True):
        if end <= record.now:
            for life, finding in actors.look(census):
                episodes.report(finding, lives[life].name, SUBJECT_KINDS[key.stream], lives[life].tags, end)
            if found := whole.look(census):
                episodes.report(found, key.name, "fleet", {key.tag: key.name}, end)
    now = comparisons(census, np.ones(len(lives), bool), list(actors.named))
    ranking = [
        {
            "subject": lives[each.life].name,
            "ended": bool(census.has_ended[each.life]),
            "p_value": each.p_value,
        }
        | each.evidence(key, scale, lives[each.life].rule)
        for each in now
        if (
            actors.named[each.life].is_open
            if each.life in actors.named
            else each.severity(lives[each.life].rule)
        )
    ]
    unfinished = (float(edges[-2]), float(edges[-1])) if scale.timed else (-math.inf, -math.inf)
    figures = zip(census.failures.tolist(), census.expected.tolist(), strict=True)
    present = {
        lives[each.life].name: each.summary(lives[each.life].name, key, scale, lives[each.life].rule)
        for each in now
        if each.life in actors.named
    }
    each_life = dict(zip((life.name for life in lives), figures, strict=True))
    return Judgement(episodes.alarms, ranking, unfinished, each_life, present)


class _Episodes:
    def __init__(self, key: ClassKey, members: list[Member], timed: bool) -> None:
        self._ledger, self._timed = Ledger(key), timed
        events = [event for member in members for event in member.events]
        dated = ((event.known_at if timed else event.usage, event.backfill) for event in events)
        has_history = any(event.backfill for event in events)
        self._sent = sorted(pair for pair in dated if pair[0] is not None) if has_history else []
        self.alarms: list[Alarm] = []

    def _is_backfill(self, at: float) -> bool:
        """As the last event before it was."""
        index = bisect_left(self._sent, (at, False))
        return index > 0 and self._sent[index - 1][1]

    def report(
        self, finding: Finding, subject: str, kind: SubjectKind, tags: dict[str, str], at: float
    ) -> None:
        time, usage = (wording.time_at(at), None) if self._timed else (None, rounded(at))
        about = About(subject, kind, tags, time, usage, self._is_backfill(at))
        self.alarms += self._ledger.report((finding.monitor, subject), finding, about)
