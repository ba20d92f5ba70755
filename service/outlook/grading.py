"""What its class says of a member's drift: that it is ordinary ageing, that most of the class shares it, or neither.

A drift that is explained is `info`, and one that is shared opens a case for the class. The sensor's own monitor knows
nothing of this, so its alarms are graded here, after it has raised them.
"""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from detectors._numeric import Floats, Ints
from detectors.outlook import standing_among
from detectors.outlook.siblings import LEAST_SIBLINGS
from service.alarms import wording
from service.alarms.episodes import Finding, transition, transition_id
from service.alarms.gathering import is_trouble
from service.alarms.ledger import About
from service.alarms.model import Alarm, Severity, Transition, digest
from service.events.fields import parse_time
from service.monitors.sensors.telling import difference
from service.outlook.findings import Found, of_class
from service.outlook.model import Model
from service.outlook.roster import Roster

_SIDES = {"rising": 1, "falling": -1}
_BEFORE, _LATELY, _TOGETHER = 7, 3, 3
"""In periods."""
_MOST_COMPARED = 200
_SHARE_OF_OWN, _LEAST_SPREAD = 0.25, 0.08
_UNSURE = 0.2
"""Of the size that an alarm gives, which is newer than the summaries and rests on a few readings."""
_BEYOND, _WITHIN = 0.01, 0.05
"""A member is beyond the others at this p-value, and joins them only above the second."""

Reason = Literal["ageing", "shared"]


class Drift(NamedTuple):
    """An open episode: as its sensor last told it, and as people were told it, which may be under another name."""

    raised: Alarm
    told: Alarm | None
    opened: float
    onset: float
    reason: Reason | None = None
    is_own: bool = False
    """It has gone beyond its class once, so it is not explained again."""

    @property
    def side(self) -> int:
        return _SIDES.get(self.raised.evidence.get("direction", ""), 0)

    @property
    def way(self) -> tuple[str | None, int]:
        return self.raised.sensor, self.side

    @property
    def size(self) -> float:
        evidence = self.raised.evidence
        return abs((evidence.get("observed") or 0.0) - (evidence.get("expected") or 0.0))


class _Comparison(NamedTuple):
    own: float
    usual: float
    moved: int
    others: int
    p_value: float

    @property
    def is_shared(self) -> bool:
        return 2 * self.moved > self.others >= LEAST_SIBLINGS and self.p_value > _WITHIN


class Grader:
    """For the periods in which one model holds. It brings `drifts`, which are by episode, up to date."""

    def __init__(self, roster: Roster, model: Model | None, drifts: dict[str, Drift]) -> None:
        model = model or Model([], None, 0, 0, [], np.empty(0))
        self._roster, self._model, self._drifts = roster, model, drifts
        self._numbers = {member.name: number for number, member in enumerate(roster.members)}
        self._levels: dict[tuple[float, int], Floats] = {}
        self._sampled, self._compared = math.nan, np.empty(0, np.int64)
        self._shared = Counter(each.way for each in drifts.values() if each.reason == "shared")
        self._episodes = {(each.raised.subject, each.way): episode for episode, each in drifts.items()}

    def _keep(self, episode: str, drift: Drift | None) -> None:
        for each, step in ((self._drifts.get(episode), -1), (drift, 1)):
            if each and each.reason == "shared":
                self._shared[each.way] += step
        if drift is None:
            del self._drifts[episode]
        else:
            self._drifts[episode] = drift

    def hear(self, alarms: list[Alarm], at: float) -> Iterator[Alarm | Found]:
        """Those of one moment. Each is graded in the knowledge of all."""
        for alarm in (alarm for alarm in alarms if alarm.status != "resolved"):
            drift = self._drifts.get(alarm.episode)
            known = drift._replace(raised=alarm) if drift else Drift(alarm, None, at, _onset(alarm))
            self._keep(alarm.episode, known)
            if not drift:
                self._episodes[alarm.subject, known.way] = alarm.episode
        for alarm in alarms:
            drift = self._drifts.get(alarm.episode)
            if drift is None:
                yield alarm
            elif alarm.status == "resolved":
                self._keep(alarm.episode, None)
                yield _as(alarm, drift.told, None)
                yield from self._class_case(drift, alarm, at, None)
            else:
                yield from self._grade(drift, alarm, at)

    def review(self, due: float) -> Iterator[Alarm | Found]:
        """At the end of a period, when the class's readings say more."""
        shared = set(+self._shared)
        for drift in list(self._drifts.values()):
            is_young = due - drift.opened <= _TOGETHER * self._roster.step
            may_join = not (drift.reason or drift.is_own) and (is_young or drift.way in shared)
            if is_trouble(drift.raised.severity) and (may_join or drift.reason == "shared"):
                moment = drift.raised.model_copy(update={"time": wording.time_at(due)})
                yield from self._grade(drift, moment, due, is_review=True)

    def _grade(
        self, drift: Drift, alarm: Alarm, at: float, is_review: bool = False
    ) -> Iterator[Alarm | Found]:
        reason: Reason | None = None
        comparison, told = None, drift.told
        if (
            is_trouble(alarm.severity)
            and drift.side
            and not drift.is_own
            and alarm.sensor in self._model.sensors
        ):
            if not is_review and (told is None or told.severity == "info") and self._is_ageing(drift):
                reason = "ageing"
            elif comparison := self._compare(drift, at):
                is_held = drift.reason == "shared" and comparison.p_value > _BEYOND
                reason = "shared" if is_held or comparison.is_shared else None
            elif is_review:
                return
        if reason and told and is_trouble(told.severity):
            summary = (
                f"{alarm.subject} {alarm.sensor} is changing with its class, {self._roster.name.name}, whose case"
                " takes the place of this alarm."
            )
            yield _as(
                alarm.model_copy(
                    update={"summary": summary, "p_value": None, "evidence": of_class(self._roster)}
                ),
                told,
                None,
            )
            alarm, told = alarm.model_copy(update={"episode": digest(told.episode, "shared")}), None
        if reason or drift.reason:
            alarm = self._reworded(alarm, reason, comparison)
        severity: Severity = "info" if reason else alarm.severity
        if transition(told.severity if told else None, severity):
            yield (told := _as(alarm, told, severity))
        is_own = drift.is_own or bool(drift.reason and not reason)
        self._keep(drift.raised.episode, drift._replace(told=told, reason=reason, is_own=is_own))
        if "shared" in (reason, drift.reason):
            yield from self._class_case(
                drift._replace(reason="shared"), alarm, at, comparison if reason == "shared" else None
            )

    def _is_ageing(self, drift: Drift) -> bool:
        """Most lives moved so, long before they failed; and it has not yet gone as far as they did in the end."""
        model, column = self._model, self._model.sensors.index(drift.raised.sensor or "")
        for taught in model.taught:
            if taught.learnt and model.conditions and column in taught.columns:
                place = taught.columns.index(column)
                usual = abs(taught.learnt.health.wear[place]) * model.conditions.noise[column]
                if taught.learnt.ageing[place] == drift.side and drift.size <= usual:
                    return True
        return False

    def _compare(self, drift: Drift, at: float) -> _Comparison | None:
        """How far it has moved since its onset, and how far the others have in the same time."""
        roster, model, number = self._roster, self._model, self._numbers.get(drift.raised.subject)
        if (
            not (roster.is_dated and model.conditions)
            or number is None
            or math.isnan(drift.onset)
            or len(roster.members) <= LEAST_SIBLINGS
        ):
            return None
        column = model.sensors.index(drift.raised.sensor or "")
        now, then = (math.floor(each / roster.step) * roster.step for each in (at, drift.onset))
        members, way = self._sample(now), drift.way
        changes = (
            drift.side * (self._level(members, now, _LATELY) - self._level(members, then, _BEFORE))[:, column]
        )
        names = (roster.members[member].name for member in members.tolist())
        theirs = (self._drifts.get(self._episodes.get((name, way), "")) for name in names)
        sizes = [
            each.size if each and at - each.opened <= _TOGETHER * roster.step else math.nan for each in theirs
        ]
        changes = np.fmax(changes, sizes)
        others, alone = changes[(members != number) & ~np.isnan(changes)], np.array([number])
        own = drift.side * float(
            (self._level(alone, now, _LATELY) - self._level(alone, then, _BEFORE))[0, column]
        )
        is_news = (
            drift.raised.time is not None and at - drift.raised.time.timestamp() <= _TOGETHER * roster.step
        )
        own = float(np.fmax(own, drift.size if is_news else math.nan))
        if others.size < LEAST_SIBLINGS or math.isnan(own):
            return None
        usual, noise = float(np.median(others)), float(model.conditions.noise[column])
        standing = standing_among(
            np.append(others, own), max(noise, _LEAST_SPREAD * abs(usual), _UNSURE * own * is_news)
        )
        moved = int((others > max(_SHARE_OF_OWN * own, noise)).sum())
        return _Comparison(
            own, usual, moved, others.size, float(standing.p_value[-1]) if own > usual else 1.0
        )

    def _sample(self, due: float) -> Ints:
        """Of those that have been read lately."""
        roster = self._roster
        if due != self._sampled:
            last = roster.rows_until(due, np.arange(len(roster.members)))
            read = np.flatnonzero(
                (last > roster.bounds[:-1]) & (roster.due[last - 1] > due - _BEFORE * roster.step)
            )
            self._sampled, self._compared, self._levels = due, read[:: read.size // _MOST_COMPARED + 1], {}
        return self._compared

    def _level(self, members: Ints, due: float, periods: int) -> Floats:
        if members is self._compared and (due, periods) in self._levels:
            return self._levels[due, periods]
        base, last = self._roster.bounds[members], self._roster.rows_until(due, members)
        found = self._model.levels(self._roster, np.maximum(last - periods, base), last)
        if members is self._compared:
            self._levels[due, periods] = found
        return found

    def _reworded(self, alarm: Alarm, reason: Reason | None, comparison: _Comparison | None) -> Alarm:
        name, said = (
            self._roster.name.name,
            wording.without_budget(alarm.summary).partition("; that is")[0].removesuffix("."),
        )
        if reason == "ageing":
            summary = f"{said}; that is ordinary ageing in its class, {name}, so it warns only when failure is likely."
        elif reason:
            summary = f"{said}; most of its class, {name}, has done so too, so it warns only if it goes beyond them."
        elif comparison:
            own = difference(
                _SIDES[alarm.evidence["direction"]] * comparison.own,
                alarm.sensor or "",
                alarm.tags.get("unit"),
            )
            summary = (
                f"{alarm.subject} {alarm.sensor} has gone beyond its class, {name}: it is {own} than it was, where the"
                f" others have moved by about {wording.number(comparison.usual, 2)}."
            )
        else:
            summary = alarm.summary
        return alarm.model_copy(
            update={
                "summary": summary,
                "evidence": alarm.evidence | of_class(self._roster) | {"explained_by": reason},
            }
        )

    def _class_case(
        self, drift: Drift, cause: Alarm, at: float, comparison: _Comparison | None
    ) -> Iterator[Found]:
        """It is open for as long as any member's drift is put down to it."""
        if drift.reason != "shared":
            return
        roster, sensor, word = self._roster, cause.sensor or "", drift.raised.evidence["direction"]
        about = About(
            roster.name.name,
            "fleet",
            {roster.name.tag: roster.name.name},
            cause.time,
            None,
            cause.backfill,
            sensor,
            cause.advice,
        )
        problem = ("drift", sensor, word)
        if not self._shared[drift.way]:
            summary = f"{sensor} is no longer {word} across the class {roster.name.name}."
            yield Found(at, problem, Finding(sensor, "drift", None, None, summary, of_class(roster)), about)
        elif comparison and comparison.is_shared:
            change = difference(drift.side * comparison.usual, sensor, cause.tags.get("unit"))
            summary = (
                f"{sensor} is {word} across the class {roster.name.name}: {comparison.moved + 1:,} of "
                f"{comparison.others + 1:,} machines are about {change} than before "
                f"{wording.time_at(drift.onset):%Y-%m-%d}. That points to a common cause, such as the season."
            )
            evidence = of_class(roster) | {
                "direction": word,
                "onset": wording.position_field(drift.onset, True),
                "change": drift.side * comparison.usual,
                "moved": comparison.moved + 1,
                "compared": comparison.others + 1,
                "first": cause.subject,
            }
            yield Found(at, problem, Finding(sensor, "drift", "warning", None, summary, evidence), about)


def _onset(alarm: Alarm) -> float:
    """The earliest that is likely."""
    onset = next(iter(alarm.evidence.get("onset_90") or ()), None) or alarm.evidence.get("onset")
    return parse_time(onset).timestamp() if isinstance(onset, str) else math.nan


def _as(alarm: Alarm, told: Alarm | None, severity: Severity | None) -> Alarm:
    """As the next transition of the episode that people were told of."""
    episode = told.episode if told else alarm.episode
    status: Transition = "resolved" if severity is None else "escalated" if told else "opened"
    severity = severity or (told or alarm).severity
    if (episode, status, severity, transition_id(episode, status, severity)) == (
        alarm.episode,
        alarm.status,
        alarm.severity,
        alarm.id,
    ):
        return alarm
    changes = {
        "id": transition_id(episode, status, severity),
        "episode": episode,
        "status": status,
        "severity": severity,
    }
    return alarm.model_copy(
        update=changes | {"case": told.case if told and is_trouble(told.severity) else episode}
    )
