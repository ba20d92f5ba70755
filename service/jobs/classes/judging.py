"""One class, judged again from where it was last sure, and what follows from that for the store."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from service.alarms.model import Alarm
from service.events.fields import seconds_of
from service.jobs.classes.machines import first_difference
from service.jobs.publishing import unpublished
from service.outlook.judge import Progress, is_graded, judge_readings
from service.outlook.members import ClassName, Member
from service.outlook.model import Model, fit
from service.outlook.roster import Part, Roster
from service.storage.alarms import published
from service.storage.database import Database

_CHECKPOINTS = 4
_GROWTH = 1.25
"""The outlook is fitted again when its rows have grown by this much, or a life has ended."""


@dataclass
class JudgedClass:
    name: ClassName
    members: dict[str, list[Member]] = field(default_factory=dict)
    _checkpoints: list[Progress] = field(default_factory=list)
    _axes: tuple[object, ...] = ()
    _model: Model | None = None
    _fitted_to: tuple[object, ...] = ()

    def roster(self, members: dict[str, list[Member]], heard: Sequence[Alarm]) -> Roster:
        """`heard` are the drift alarms that are new. Whatever they or the members outdate is dropped."""
        roster = Roster(
            self.name,
            [each for own in members.values() for each in own if each.summary.sensors or each.events],
        )
        axes = (roster.by_date, roster.timed, roster.step, *members)
        if self._checkpoints:
            dates = [first_difference(self.members.get(name, ()), own) for name, own in members.items()]
            dates += [alarm.time.timestamp() if alarm.time else -math.inf for alarm in heard]
            earliest = min(dates) if axes == self._axes else -math.inf
            self._checkpoints = [each for each in self._checkpoints if each.until <= earliest]
        self.members, self._axes = members, axes
        return roster

    def model(self, roster: Roster) -> Model:
        """From all that is known, where the alarms of a class with dates rest on what was known by then."""
        spans, model = roster.spans(Part()), self._model
        ended = spans.died < math.inf
        facts = (
            roster.timed,
            *roster.sensors,
            *(
                each[ended].tobytes()
                for each in (spans.born, spans.died, spans.failed, spans.last - spans.first)
            ),
        )
        if (
            model is None
            or facts != self._fitted_to
            or not model.rows <= roster.due.size <= _GROWTH * model.rows
        ):
            self._model, self._fitted_to = (model := fit(roster)), facts
        return model

    def alarms(self, roster: Roster, raised: Sequence[Alarm], tick: float | None) -> list[Alarm]:
        model = None if roster.is_dated else self.model(roster)
        alarms, later = judge_readings(roster, raised, tick, next(reversed(self._checkpoints), None), model)
        latest_of_each_fit = {id(each.model): each for each in [*self._checkpoints, *later] if roster.by_date}
        self._checkpoints = list(latest_of_each_fit.values())[-_CHECKPOINTS:]
        return alarms


def news_of(database: Database, alarms: Sequence[Alarm], were_open: Sequence[Alarm]) -> list[Alarm]:
    """A class's own episode that is over before anyone has heard of it is history, and is not delivered."""
    new = unpublished(database, _under_their_names(alarms, were_open), were_open)
    over = {
        a.episode
        for a in new
        if a.status == "resolved" and not (is_graded(a) or published(database, a.episode))
    }
    return [alarm.model_copy(update={"backfill": True}) if alarm.episode in over else alarm for alarm in new]


def _under_their_names(alarms: Sequence[Alarm], were_open: Sequence[Alarm]) -> Sequence[Alarm]:
    """Episodes are numbered, so one that is added to the past or falls out of it must not rename an open ticket."""
    episodes = defaultdict[tuple[object, ...], dict[str, list[Alarm]]](dict)
    problems = {alarm.episode: _problem(alarm) for alarm in alarms if alarm.status == "opened"}
    for alarm in (alarm for alarm in alarms if alarm.episode in problems and not is_graded(alarm)):
        episodes[problems[alarm.episode]].setdefault(alarm.episode, []).append(alarm)
    names = {}
    for told in were_open:
        own, at = episodes.get(_problem(told), {}), _place(told)
        lasting = (
            name for name, each in own.items() if each[-1].status != "resolved" or _place(each[-1]) > at
        )
        if (name := next(lasting, told.episode)) != told.episode:
            names[name] = told.episode
    displaced = set(names.values()) - names.keys()
    return [
        alarm.model_copy(update={"episode": names[alarm.episode], "case": names.get(alarm.case, alarm.case)})
        if alarm.episode in names
        else alarm
        for alarm in alarms
        if alarm.episode not in displaced
    ]


def _problem(alarm: Alarm) -> tuple[object, ...]:
    return alarm.monitor, alarm.subject, alarm.sensor, *map(alarm.evidence.get, ("component", "direction"))


def _place(alarm: Alarm) -> float:
    return seconds_of(alarm.time) or alarm.usage or 0.0
