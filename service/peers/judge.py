"""From a class's events to its alarms."""

import math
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
from service.peers.census import Census, Record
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
    """`tick` is the latest that spoke for all subjects."""
    record: Record = (AssetRecord if key.stream is Stream.FAILURES else ProductRecord)(members, tick)
    if not record.lives:
        return Judgement()
    walk = Walk(key, record)
    for census in record.censuses():
        walk.look(census)
    return walk.judgement(census)


class Walk:
    """Through a class's periods in order, with what the monitors and their episodes remember of those so far."""

    def __init__(self, key: ClassKey, record: Record) -> None:
        self._key, self._lives, self._scale = key, record.lives, record.scale
        self._edges, self._backfills, self._now = record.edges, record.backfills, record.now
        names = [life.name for life in record.lives]
        self._actors = BadActors(key, record.scale, names, [life.rule for life in record.lives])
        self._whole = WholeClass(key, record.scale, record.edges, record.rule)
        self._ledger, self._alarms = Ledger(key), list[Alarm]()
        self.period = 0
        """The next to be looked at."""

    def take_over(self, earlier: "Walk") -> None:
        """Go on from where it stands, and leave it as it is. Both must have had the same past until then."""
        self._actors.take_over(earlier._actors)
        self._whole.take_over(earlier._whole)
        self._ledger, self.period = earlier._ledger.copy(), earlier.period
        tags = {life.name: life.tags for life in self._lives}
        self._alarms = [
            alarm.model_copy(update={"tags": tags[alarm.subject]})
            if alarm.monitor == "bad_actor" and list(alarm.tags.items()) != list(tags[alarm.subject].items())
            else alarm
            for alarm in earlier._alarms
        ]

    def look(self, census: Census) -> None:
        """A period that has not ended raises nothing."""
        key = self._key
        self.period += 1
        if self._edges[self.period] <= self._now:
            for life, finding in self._actors.look(census):
                own = self._lives[life]
                self._report(finding, own.name, SUBJECT_KINDS[key.stream], own.tags, own.rule.advice)
            if found := self._whole.look(census):
                advice, *others = {life.rule.advice for life in self._lives}
                self._report(found, key.name, "fleet", {key.tag: key.name}, None if others else advice)

    def _report(
        self, finding: Finding, subject: str, kind: SubjectKind, tags: dict[str, str], advice: str | None
    ) -> None:
        at = float(self._edges[self.period])
        time, usage = (wording.time_at(at), None) if self._scale.timed else (None, rounded(at))
        about = About(subject, kind, tags, time, usage, bool(self._backfills[self.period]), advice=advice)
        self._alarms += self._ledger.report((finding.monitor, subject), finding, about)

    def judgement(self, census: Census) -> Judgement:
        """From the last census, which is as of now."""
        key, lives, scale, edges, named = self._key, self._lives, self._scale, self._edges, self._actors.named
        now = comparisons(census, np.ones(len(lives), bool), list(named))
        ranking = [
            {
                "subject": lives[each.life].name,
                "ended": bool(census.has_ended[each.life]),
                "p_value": each.p_value,
            }
            | each.evidence(key, scale, lives[each.life].rule)
            for each in now
            if (named[each.life].is_open if each.life in named else each.severity(lives[each.life].rule))
        ]
        unfinished = (float(edges[-2]), float(edges[-1])) if scale.timed else (-math.inf, -math.inf)
        figures = zip(census.failures.tolist(), census.expected.tolist(), strict=True)
        present = {
            lives[each.life].name: each.summary(lives[each.life].name, key, scale, lives[each.life].rule)
            for each in now
            if each.life in named
        }
        each_life = dict(zip((life.name for life in lives), figures, strict=True))
        return Judgement(self._alarms, ranking, unfinished, each_life, present)
