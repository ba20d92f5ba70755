"""What a class has taught by a date: what its sensors should read, and how its lives end."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from detectors._numeric import Floats, Ints
from detectors.outlook import AgeLaw, Conditions, Learnt, Lives, fit_conditions, grid_for, learn
from detectors.outlook.ageing import LEAST_FAILURES
from detectors.outlook.lives import Values, rows_between
from detectors.sensor.machine import SYMPTOM
from service.alarms.wording import DAY
from service.monitors.sensors.names import is_of_a_part, role_of
from service.outlook.roster import Part, Roster, Spans

_ROWS_FITTED, _MACHINES_FITTED = 20_000, 100
_ENOUGH_FOR_A_COMPONENT = 5
_LONGEST_HORIZON = 0.25
"""Of a typical life, by default. A machine that is always likely to fail within its horizon tells no one anything."""


class Taught(NamedTuple):
    """`columns` are among the model's sensors. `lives` are those that it was taught, and `keys` name them: by
    the member, its meter, and when the life began.
    """

    part: Part
    columns: list[int]
    law: Learnt | AgeLaw
    lives: Lives
    keys: list[tuple[str, int, float]]

    @property
    def age(self) -> AgeLaw:
        return self.law.age if isinstance(self.law, Learnt) else self.law

    @property
    def learnt(self) -> Learnt | None:
        """If its sensors beat age."""
        return self.law if isinstance(self.law, Learnt) and self.law.held.is_better else None


@dataclass
class Model:
    """`rows` and `failures` count what it was fitted to."""

    sensors: list[str]
    conditions: Conditions | None
    rows: int
    failures: int
    taught: list[Taught]
    grid: Floats
    horizon: float = math.nan
    """For a machine that has none configured."""

    def residuals(self, roster: Roster, rows: Ints) -> Values:
        if self.conditions is None:
            return np.empty((rows.size, 0), np.float32)
        values = roster.values[rows]
        if roster.sensors != self.sensors:
            places = [roster.sensors.index(each) if each in roster.sensors else -1 for each in self.sensors]
            values = np.pad(values, ((0, 0), (0, 1)), constant_values=np.nan)[:, places]
        return self.conditions.residuals(values)

    def lives(self, roster: Roster, spans: Spans, columns: list[int], until: float) -> tuple[Lives, Ints]:
        lives, rows = roster.lives(spans, until)
        values = self.residuals(roster, rows)
        return lives._replace(
            values=values if len(columns) == values.shape[1] else values.take(columns, axis=1)
        ), rows

    def is_symptom(self, column: int) -> bool:
        """Not one of the conditions."""
        is_driver = self.conditions is not None and column in self.conditions.terms.drivers
        return not is_driver and role_of(self.sensors[column]) == SYMPTOM

    def levels(self, roster: Roster, first: Ints, last: Ints) -> Floats:
        """Each sensor's median residual over each range of rows, in its own unit. NaN where it was not read."""
        owners, rows = rows_between(first, last)
        table = np.full(
            (first.size, int((last - first).max(initial=1)), len(self.sensors)), np.nan, np.float32
        )
        table[owners, rows - first[owners]] = self.residuals(roster, rows)
        table.sort(axis=1)
        counts = np.isfinite(table).sum(axis=1, keepdims=True)
        low, high = (np.take_along_axis(table, each, 1)[:, 0] for each in ((counts - 1) // 2, counts // 2))
        return np.asarray((low + high) / 2 * (self.conditions.noise if self.conditions else 1.0))


def failure_dates(roster: Roster) -> Floats:
    """When each failure could first be learnt from, in order."""
    spans = roster.spans(Part())
    return np.sort(spans.known[spans.failed])


def fit(roster: Roster, until: float = math.inf) -> Model:
    """From the rows that were due by then, and the failures that were known."""
    first, last = roster.bounds[:-1], roster.rows_until(until, np.arange(len(roster.members)))
    read = np.flatnonzero(last > first)
    some = read[:: read.size // _MACHINES_FITTED + 1]
    owners, rows = rows_between(
        np.maximum(first[some], last[some] - _ROWS_FITTED // max(some.size, 1)), last[some]
    )
    is_read = np.asarray(np.isfinite(roster.values[rows]).any(axis=0))
    sensors = [sensor for sensor, kept in zip(roster.sensors, is_read, strict=True) if kept]
    conditions = _conditions(roster, sensors, roster.values[rows][:, is_read], owners) if sensors else None
    failures = int((failure_dates(roster) <= until).sum())
    model = Model(sensors, conditions, int((last - first).sum()), failures, [], grid_for(1.0))
    if failures:
        model.grid = grid_for(roster.lives(roster.spans(Part()), until)[0].typical)
        model.taught = [
            each for part in _parts(roster, until) if (each := _taught(roster, model, part, until))
        ]
        model.taught = model.taught or list(filter(None, [_taught(roster, model, Part(), until)]))
    if model.taught:
        gaps = np.diff(roster.clock[rows])[owners[1:] == owners[:-1]]
        gap = float(np.median(gaps)) if gaps.size else math.inf
        usual = max(30 * DAY, 10 * gap if gaps.size else 0) if roster.timed else 50 * gap or math.inf
        model.horizon = float(min(usual, _LONGEST_HORIZON * min(each.lives.typical for each in model.taught)))
    return model


def _conditions(roster: Roster, sensors: list[str], values: Values, owners: Ints) -> Conditions:
    rules = [roster.rules[sensor] for sensor in sensors]
    told = {name for rule in rules for name in (*(rule.follows or ()), rule.gate_sensor)}
    named = [place for place, name in enumerate(sensors) if name in told or role_of(name) != SYMPTOM]
    watched = (
        rule.harmful or rule.upper_limit is not None or rule.lower_limit is not None or rule.counter
        for rule in rules
    )
    candidates = [
        place for place, is_watched in enumerate(watched) if not (is_watched or is_of_a_part(sensors[place]))
    ]
    return fit_conditions(values, owners, named, candidates)


def _parts(roster: Roster, until: float) -> list[Part]:
    """Each component that has failed often enough, and the rest of the machine."""
    cuts = [
        cut
        for each in roster.members
        if each.failures
        for cut in each.log(roster.by_date).cuts
        if cut.known <= until
    ]
    counts = Counter(name for cut in cuts for name in cut.components)
    names = sorted(name for name, count in counts.items() if name and count >= _ENOUGH_FOR_A_COMPONENT)
    return [*(Part(name, sensors=_sensors_of(roster, name)) for name in names), Part(None, frozenset(names))]


def _sensors_of(roster: Roster, component: str) -> frozenset[str] | None:
    return (
        frozenset(s for s, rule in roster.rules.items() if (rule.component or "").casefold() == component)
        or None
    )


def _taught(roster: Roster, model: Model, part: Part, until: float) -> Taught | None:
    columns = [
        place for place, sensor in enumerate(model.sensors) if part.sensors is None or sensor in part.sensors
    ]
    spans = roster.spans(part)
    if (spans.failed & (spans.known <= until)).sum() < LEAST_FAILURES:
        return None
    lives = model.lives(roster, spans, columns, until)[0]
    is_seen = lives.lengths > lives.entered
    if (law := learn(lives.only(is_seen), model.grid)) is None:
        return None
    members = (roster.members[owner] for owner in spans.owners[is_seen].tolist())
    keys = [
        (each.name, each.meter, born)
        for each, born in zip(members, spans.born[is_seen].tolist(), strict=True)
    ]
    return Taught(part, columns, law, lives.only(is_seen), keys)
