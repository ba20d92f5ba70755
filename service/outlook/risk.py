"""The `failure_risk` monitor: a machine, or a part of it, is likely to fail within its horizon."""

import math
from collections.abc import Iterator

import numpy as np

from detectors._numeric import Floats, Ints
from detectors.outlook import Learnt
from detectors.outlook.lives import rows_between
from service.alarms import wording
from service.alarms.episodes import Finding
from service.alarms.model import Severity
from service.config.rules import SensorRule
from service.outlook.findings import Found, found_at, of_class
from service.outlook.model import Model, Taught
from service.outlook.prospects import Grounds, grounds_of, remaining_of
from service.outlook.roster import Part, Roster, Spans, some_spans
from service.outlook.telling import chance_within, forecast, percent, reasons

_CLEARED = 0.25
"""It resolves once the chance is under this share of that at which it opens."""
_URGENT = 0.25
"""It is critical once it is as likely to fail within this share of its horizon."""
_LEAST_ROWS = 3
_AT_ONCE = 50_000
_GRADES: tuple[Severity | None, ...] = (None, "warning", "critical")

_USUAL = SensorRule().crossing_chance

Open = dict[tuple[str, int, Part], int]
"""The grade of each open episode, by member and part."""


def risks(roster: Roster, model: Model, is_open: Open, begin: float, end: float) -> Iterator[Found]:
    """For what is due after `begin`, and by `end`. It brings `is_open` up to date."""
    numbers = {(member.name, member.meter): number for number, member in enumerate(roster.members)}
    for name, meter, part in [key for key in is_open if key[2] not in [each.part for each in model.taught]]:
        del is_open[name, meter, part]
        row = int(roster.rows_until(begin, np.array(numbers[name, meter]))) - 1
        yield found_at(roster, row, begin, _over(roster, part, f"{name}'s parts are now judged apart."))
    for taught in model.taught:
        spans = roster.spans(taught.part)
        first = np.clip(roster.rows_until(begin, spans.owners), spans.first, spans.last)
        last = np.clip(roster.rows_until(end, spans.owners), spans.first, spans.last)
        is_active = (first < last) | ((begin < spans.due) & (spans.due <= end) & (spans.first < spans.last))
        active = some_spans(spans, is_active)
        yield from _Look(roster, model, taught, active, (first - spans.first)[is_active], end).findings(
            is_open
        )


def _over(roster: Roster, part: Part, summary: str) -> Finding:
    return Finding(
        " ".join([part.name or "", *sorted(part.apart)]),
        "failure_risk",
        None,
        None,
        summary,
        of_class(roster),
    )


class _Look:
    """At some lives of one part. `judged` counts the rows of each that have been looked at before."""

    def __init__(
        self, roster: Roster, model: Model, taught: Taught, spans: Spans, judged: Ints, end: float
    ) -> None:
        self._roster, self._model, self._taught, self._spans, self._end = roster, model, taught, spans, end
        self._lives, self._table_rows = model.lives(roster, spans, taught.columns, end)
        self._members = [roster.members[owner] for owner in spans.owners.tolist()]
        self._horizons = np.array([roster.horizon_of(each) or model.horizon for each in self._members])
        self._levels = np.array(
            [min((rule.crossing_chance for rule in each.rules), default=_USUAL) for each in self._members]
        )
        self._keys = [
            (each.name, each.meter, born)
            for each, born in zip(self._members, spans.born.tolist(), strict=True)
        ]
        self._folds = self._folds_learnt_from()
        first = self._lives.first + np.maximum(judged, _LEAST_ROWS - 1)
        owners, rows = rows_between(first, self._lives.last)
        is_alive = (roster.due[self._table_rows[rows]] < spans.due[owners]) | ~np.bool_(roster.by_date)
        self._owners, self._rows = owners[is_alive], rows[is_alive]

    def _folds_learnt_from(self) -> Ints:
        """With no dates, a class is judged by what all its lives taught. Each must then be judged without its own."""
        law, folds = self._taught.law, np.full(len(self._members), -1)
        if not self._roster.is_dated and isinstance(law, Learnt):
            known = dict(zip(self._taught.keys, law.folds.tolist(), strict=True))
            folds[:] = [known.get(key, -1) for key in self._keys]
        return folds

    def _chances(self, owners: Ints, rows: Ints, share: float) -> Floats:
        law, lives, found = self._taught.law, self._lives, [np.empty(0)]
        for at in range(0, rows.size, _AT_ONCE):
            own, some = owners[at : at + _AT_ONCE], rows[at : at + _AT_ONCE]
            ages, horizons = lives.ages[some], share * self._horizons[own]
            if isinstance(law, Learnt):
                found.append(
                    law.chances(
                        lives.levels(own, some, law.typical), ages, horizons, self._folds_of(own, some)
                    )
                )
            else:
                found.append(1 - law.lasting(ages, horizons))
        return np.concatenate(found)

    def _folds_of(self, owners: Ints, rows: Ints) -> Ints:
        is_present = (rows == self._lives.last[owners] - 1) & (self._spans.died[owners] == math.inf)
        return np.where(is_present, -1, self._folds[owners])

    def findings(self, is_open: Open) -> Iterator[Found]:
        owners, rows, part = self._owners, self._rows, self._taught.part
        chances = self._chances(owners, rows, 1.0)
        grades = (chances >= self._levels[owners]).astype(np.int64)
        likely = np.flatnonzero(grades)
        grades[likely] += self._chances(owners[likely], rows[likely], _URGENT) >= self._levels[owners[likely]]
        grades[chances < _CLEARED * self._levels[owners]] = -1
        bounds = np.searchsorted(owners, np.arange(len(self._members) + 1)).tolist()
        changes: list[tuple[int, int, int]] = []
        has_risen = set(owners[likely].tolist())
        for life, member in enumerate(self._members):
            if (key := (member.name, member.meter, part)) not in is_open and life not in has_risen:
                continue
            grade = is_open.pop(key, 0)
            for place, found in enumerate(grades[bounds[life] : bounds[life + 1]].tolist(), bounds[life]):
                if found > grade or (found < 0 < grade):
                    changes.append((life, place, grade := max(found, 0)))
            if grade and self._spans.due[life] <= self._end and self._spans.died[life] < math.inf:
                changes.append((life, -1, 0))
            elif grade:
                is_open[key] = grade
        told = self._told(np.array([place for _, place, grade in changes if grade], np.int64))
        for life, place, grade in changes:
            if place < 0:
                yield self._ended(life)
                continue
            row = int(self._table_rows[rows[place]])
            finding = (
                self._finding(life, _GRADES[grade], float(chances[place]), *next(told))
                if grade
                else self._cleared(life, float(chances[place]))
            )
            yield found_at(self._roster, row, float(self._roster.due[row]), finding)

    def _told(self, places: Ints) -> Iterator[tuple[dict[str, float | None], Grounds]]:
        owners, rows, taught = self._owners[places], self._rows[places], self._taught
        ages, grounds = (
            self._lives.ages[rows],
            [Grounds("age", taught.age.failures, taught.part.name)] * rows.size,
        )
        if not isinstance(taught.law, Learnt):
            return zip(remaining_of(taught.age.curves(ages, self._model.grid)), grounds, strict=True)
        levels = self._lives.levels(owners, rows, taught.law.typical)
        curves, is_sensed = taught.law.curves(levels, ages, self._folds_of(owners, rows))
        keys = [self._keys[life] for life in owners.tolist()]
        return zip(
            remaining_of(curves), grounds_of(self._model, taught, levels, ages, is_sensed, keys), strict=True
        )

    def _name(self, life: int) -> str:
        return _name(self._members[life].name, self._taught.part, self._model)

    def _finding(
        self,
        life: int,
        severity: Severity | None,
        chance: float,
        remaining: dict[str, float | None],
        grounds: Grounds,
    ) -> Finding:
        roster, member, horizon = self._roster, self._members[life], float(self._horizons[life])
        summary = (
            f"{forecast(self._name(life), remaining, roster.timed)} {reasons(member.name, grounds)} "
            f"{chance_within(chance, horizon, roster.timed)}"
        )
        own = self._taught.part.sensors
        evidence = of_class(roster) | {
            "chance": chance,
            "horizon": horizon,
            "remaining": remaining,
            "timed": roster.timed,
            "basis": grounds.basis,
            "lives": grounds.lives,
            "like": grounds.like,
            "component": grounds.component,
            "sensors": [sensor for sensor, _ in grounds.signs] or sorted(own or ()),
        }
        problem = _over(roster, self._taught.part, "").problem
        return Finding(
            problem, "failure_risk", severity, None, wording.in_own_unit(summary, member.tags), evidence
        )

    def _cleared(self, life: int, chance: float) -> Finding:
        within = wording.rough_length(float(self._horizons[life]), self._roster.timed)
        summary = f"{self._name(life)} is no longer likely to fail within {within}: the chance is {percent(chance)}."
        return _over(self._roster, self._taught.part, wording.in_own_unit(summary, self._members[life].tags))

    def _ended(self, life: int) -> Found:
        return _ended(self._roster, self._taught.part, self._spans, life, self._name(life))


def endings(roster: Roster, model: Model, is_open: Open, after: float) -> Iterator[Found]:
    """A failure or a repair ends its alarm at once, and not only when its period does."""
    for taught in model.taught:
        spans = roster.spans(taught.part)
        for life in np.flatnonzero((after < spans.due) & (spans.died < math.inf)).tolist():
            member = roster.members[spans.owners[life]]
            if is_open.pop((member.name, member.meter, taught.part), 0):
                yield _ended(roster, taught.part, spans, life, _name(member.name, taught.part, model))


def _name(machine: str, part: Part, model: Model) -> str:
    return f"{machine}'s {part.name}" if part.name and len(model.taught) > 1 else machine


def _ended(roster: Roster, part: Part, spans: Spans, life: int, name: str) -> Found:
    what = "has failed" if spans.failed[life] else "was repaired, or is no longer observed"
    usage = None if roster.is_dated else float(spans.died[life])
    finding, row = (
        _over(roster, part, f"{name} {what}."),
        max(spans.last[life] - 1, roster.bounds[spans.owners[life]]),
    )
    found = found_at(roster, int(row), float(spans.due[life]), finding, usage=usage)
    if roster.by_date and roster.timed:
        return found._replace(about=found.about._replace(time=wording.time_at(float(spans.died[life]))))
    return found
