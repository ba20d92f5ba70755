"""How long each running member of a class has left, as curves from which any horizon can be read."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import special

from detectors._numeric import Floats, Ints
from detectors.outlook import Curves, Learnt, grid_for
from detectors.outlook.lives import FAST, START, Mask, Values
from service.alarms.model import Status
from service.config.base import Length
from service.outlook.card import Basis
from service.outlook.members import Member
from service.outlook.model import Model, Taught
from service.outlook.roster import Part, Roster, some_spans

_MOVED, _COMMON, _MOST_SIGNS, _MOST_ALIKE = 2.0, 0.1, 2, 3
_SHARES = {"lower": 0.05, "median": 0.5, "upper": 0.95}


class Limit(NamedTuple):
    """A sensor's own forecast."""

    sensor: str
    remaining: Mapping[str, float | None]
    timed: bool


def nearest_limits(statuses: list[Status]) -> dict[str, Limit]:
    """For each machine that has one in sight."""
    found = [
        (status.subject, Limit(status.sensor or "", present.remaining, bool(status.figures.get("timed"))))
        for status in statuses
        for present in status.present.values()
        if present.remaining and present.remaining["median"] is not None
    ]
    return dict(sorted(found, key=lambda pair: -(pair[1].remaining["median"] or 0.0)))


@dataclass
class Grounds:
    """What a time left rests on. `signs` are sensors with their sides. `alike` counts the failures that had them."""

    basis: Basis = "none"
    lives: int = 0
    component: str | None = None
    signs: list[tuple[str, int]] = field(default_factory=list)
    alike: int = 0
    like: list[str] = field(default_factory=list)


def grounds_of(
    model: Model,
    taught: Taught,
    levels: Values,
    ages: Floats,
    is_sensed: Mask,
    keys: Sequence[tuple[str, int, float]] = (),
) -> list[Grounds]:
    """`keys` name the lives that the moments are from, so that none is said to be like itself."""
    learnt, found = taught.law, [Grounds("age", taught.age.failures, taught.part.name)] * ages.size
    if not (isinstance(learnt, Learnt) and is_sensed.any()):
        return found
    levels, ages = levels[is_sensed], ages[is_sensed]
    is_symptom = np.array([model.is_symptom(column) for column in taught.columns])
    failures = int((taught.lives.is_read & taught.lives.failed).sum())
    rises = np.nan_to_num(levels[:, FAST] - levels[:, START])
    shares = np.where(rises > 0, (learnt.rises > _MOVED).mean(axis=0), (learnt.rises < -_MOVED).mean(axis=0))
    weights = (
        np.arcsinh(np.abs(rises)) * shares * (is_symptom & (np.abs(rises) > _MOVED) & (shares >= _COMMON))
    )
    each = zip(
        np.flatnonzero(is_sensed).tolist(),
        rises,
        weights,
        learnt.nearest(levels, ages, _MOST_ALIKE + 1).tolist(),
        strict=True,
    )
    for row, rise, weight, nearest in each:
        best = [place for place in np.argsort(-weight, stable=True)[:_MOST_SIGNS].tolist() if weight[place]]
        sides = np.sign(rise[best])
        signs = [
            (model.sensors[taught.columns[place]], int(side)) for place, side in zip(best, sides, strict=True)
        ]
        alike = (learnt.rises[:, best] * sides > _MOVED).all(axis=1).mean() * failures
        like = list(
            dict.fromkeys(
                taught.keys[life][0] for life in nearest if taught.keys[life] not in keys[row : row + 1]
            )
        )
        found[row] = Grounds("lives", failures, taught.part.name, signs, round(alike), like[:_MOST_ALIKE])
    return found


class Prospects:
    """`members` are those that are running: they have been read since their last repair, or are never read."""

    def __init__(self, roster: Roster, model: Model, limits: Mapping[str, Limit]) -> None:
        self.roster, self.model = roster, model
        running = set[int]()
        for part in {Part(), *(each.part for each in model.taught)}:
            spans = roster.spans(part)
            running.update(spans.owners[spans.died == math.inf].tolist())
        latest = {member.name: number for number, member in enumerate(roster.members)}
        self.numbers: Ints = np.array(sorted(running & set(latest.values())), np.int64)
        self.members = [roster.members[number] for number in self.numbers.tolist()]
        self.number_of = {roster.members[number].name: number for number in self.numbers.tolist()}
        self.stopped = sorted(latest.keys() - self.number_of.keys())
        own = {
            place: self._on_clock(each, limits[each.name])
            for place, each in enumerate(self.members)
            if each.name in limits
        }
        own = {place: times for place, times in own.items() if times[1] < math.inf}
        medians = [times[1] for times in own.values() if times[1]]
        grid = model.grid if model.taught or not medians else grid_for(float(np.median(medians)))
        self.curves = Curves(grid, np.ones((self.numbers.size, grid.size)))
        self.grounds, self._soonest = [Grounds() for _ in self.members], np.full(self.numbers.size, -1.0)
        for taught in model.taught:
            self._add(taught)
        for place, times in own.items():
            if self.grounds[place].basis != "lives":
                self.curves.lasting[place] = _through(times, grid)
                self.grounds[place] = Grounds("limit", signs=[(limits[self.members[place].name].sensor, 0)])

    def _add(self, taught: Taught) -> None:
        """The machine lasts for as long as all its parts do."""
        roster, spans = self.roster, self.roster.spans(taught.part)
        spans = some_spans(spans, (spans.died == math.inf) & np.isin(spans.owners, self.numbers))
        lives, places = (
            self.model.lives(roster, spans, taught.columns, math.inf)[0],
            np.searchsorted(self.numbers, spans.owners),
        )
        levels = np.full((places.size, 4, len(taught.columns)), np.nan, np.float32)
        if learnt := taught.learnt:
            read = np.flatnonzero(lives.last > lives.first)
            levels[read] = lives.levels(read, lives.last[read] - 1, learnt.typical)
            (_, lasting), is_sensed = learnt.curves(levels, lives.lengths)
        else:
            lasting, is_sensed = (
                taught.age.curves(lives.lengths, self.curves.grid).lasting,
                np.zeros(places.size, bool),
            )
        grounds = grounds_of(self.model, taught, levels, lives.lengths, is_sensed)
        # The chance that this part is the first to fail, roughly: within the time that the machine has by default.
        soon = Curves(self.curves.grid, lasting).chance(self.model.horizon)
        self.curves.lasting[places] *= lasting
        for place, chance, each in zip(places.tolist(), soon.tolist(), grounds, strict=True):
            if chance > self._soonest[place]:
                self._soonest[place], self.grounds[place] = chance, each

    def _on_clock(self, member: Member, limit: Limit) -> list[float]:
        times = (limit.remaining[name] for name in _SHARES)
        found = (
            math.inf if time is None else self.roster.on_clock(member, Length(time, limit.timed))
            for time in times
        )
        return [math.inf if math.isnan(time) else time for time in found]


def _through(times: list[float], grid: Floats) -> Floats:
    """A curve through these points of 5%, 50% and 95%, log-normal on each side. With no last, it stops at 75%."""
    lower, median, upper = np.log(np.maximum(times, grid[1] / 2))
    logs, side = np.log(grid[1:]) - median, special.ndtri(0.95)
    below = max(median - lower, 0.01)
    spread = np.where((logs < 0) | (upper == math.inf), below, min(max(upper - median, 0.01), 1e9))
    return np.append(1.0, np.maximum(special.ndtr(-side * logs / spread), 0.25 * (upper == math.inf)))


def remaining_of(curves: Curves) -> list[dict[str, float | None]]:
    columns = [curves.quantile(share).tolist() for share in _SHARES.values()]
    return [
        {
            name: float(f"{time:.4g}") if time < math.inf else None
            for name, time in zip(_SHARES, row, strict=True)
        }
        for row in zip(*columns, strict=True)
    ]
