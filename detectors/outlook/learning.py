"""Learning the time left from past lives.

The lives are dealt into folds, and each is scored by a learner that never saw it. So the scores can be calibrated, and
held against age alone, as if every life were new. A life that has not ended teaches too: its time left is taken to be
what is expected of one that looks as it does and has lasted so long (Buckley and James, 1979).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from detectors._numeric import Floats, Ints
from detectors.outlook.ageing import LEAST_FAILURES, AgeLaw, fit_age
from detectors.outlook.calibration import Table, calibrate
from detectors.outlook.curves import Curves
from detectors.outlook.health import Filling, Health
from detectors.outlook.held_out import HeldOut, held_out
from detectors.outlook.lives import FAST, MIDDLE, START, Lives, Mask, Values
from detectors.outlook.moments import moments_of
from detectors.outlook.scoring import Scorer

_FOLDS, _TREES = 5, 20
_NEAR, _FAR = 0.1, 1.0
"""Shares of a typical life. Times left are told apart on a logarithmic scale between the two."""
_MOST_TELLING = 6
_EARLY, _MOST_LIVES = 0.25, 0.75
_SLIGHT = 0.03
_AT_ONCE = 20_000


class _Checked(NamedTuple):
    tables: list[Table]
    """Without each fold, and last with all."""
    held: HeldOut


class Learnt:
    """What a class's lives have taught. It is asked about levels: see `Lives.levels`.

    `held` says whether the sensors beat age. Where they do not, or a machine lacks those that do, age answers.
    """

    def __init__(self, lives: Lives, age: AgeLaw, grid: Floats) -> None:
        self.age, self.typical, self._grid = age, lives.typical, grid
        self._moments = moments = moments_of(lives, self.typical)
        self._ages, self._read = (
            lives.ages[moments.rows],
            lives.levels(moments.lives, moments.rows, self.typical),
        )
        self.fill = Filling.of(self._read)
        self.failures, others = (
            np.unique(moments.lives[moments.failed == failed]) for failed in (True, False)
        )
        count = min(_FOLDS, self.failures.size)
        self.folds = np.full(lives.first.size, -1)
        """Of each life that was learnt from."""
        for some in (self.failures, others):
            self.folds[some] = np.arange(some.size) % count
        self._folds = self.folds[moments.lives]
        ends = self.fill(lives.levels(self.failures, lives.last[self.failures] - 1, self.typical))
        self.health = Health.of(ends)
        self.rises: Values = ends[:, FAST] - ends[:, START]
        """Of each failed life's sensors."""
        self.ageing = self._ageing(lives)
        """For each sensor, the side to which it has moved long before most failures, or 0."""
        healths = [Health.of(ends[self.folds[self.failures] != fold]) for fold in range(count)]
        targets = self._on_scale(moments.left)
        if others.size:
            scores = self._fit(healths, moments.failed, targets, _TREES // 4)
            targets = self._completed(calibrate(scores, moments, grid)(scores))
        scores = self._fit(healths, np.ones(targets.size, bool), targets, _TREES)
        self._laws = [fit_age(*lives.only(self.folds != fold)[2:5]) or age for fold in range(count)] + [age]
        telling = np.argsort(-np.abs(self.health.wear), kind="stable")[:_MOST_TELLING]
        self._telling = telling[np.isnan(self._read[:, FAST, telling]).mean(axis=0) < 1]
        self._checked = {0: self._check(scores)}
        self.held = self._checked[0].held

    def curves(self, levels: Values, ages: Floats, folds: Ints | None = None) -> tuple[Curves, Mask]:
        """With whether each rests on the sensors.

        A moment whose future was learnt from must give its life's fold, and is judged without it. Others give -1.
        """
        lasting, is_sensed = np.empty((ages.size, self._grid.size)), np.zeros(ages.size, bool)
        for rows, fold, table in self._groups(levels, folds):
            if table:
                lasting[rows], is_sensed[rows] = (
                    table(self._scores(levels[rows], ages[rows], fold)).lasting,
                    True,
                )
            else:
                lasting[rows] = self._laws[fold].curves(ages[rows], self._grid).lasting
        return Curves(self._grid, lasting), is_sensed

    def chances(self, levels: Values, ages: Floats, horizons: Floats, folds: Ints | None = None) -> Floats:
        """Far quicker than `curves`, but rough where the chance is slight."""
        found = np.empty(ages.size)
        for rows, fold, table in self._groups(levels, folds):
            if table is None:
                found[rows] = 1 - self._laws[fold].lasting(ages[rows], horizons[rows])
                continue
            found[rows] = table.chance(self._scores(levels[rows], ages[rows], max(fold, 0)), horizons[rows])
            if fold < 0 and (rows := rows[found[rows] > _SLIGHT]).size:
                found[rows] = table.chance(self._scores(levels[rows], ages[rows], fold), horizons[rows])
        return found

    def nearest(self, levels: Values, ages: Floats, count: int) -> Ints:
        """For each, the failed lives that came closest to it, the closest first."""
        failed = self._moments.failed
        past = self.health.course(self.fill(self._read[failed]), self._ages[failed] / self.typical)
        own = self.health.course(self.fill(levels), ages / self.typical)
        starts, squares = (
            np.flatnonzero(np.diff(self._moments.lives[failed], prepend=-1)),
            (past**2).sum(axis=1),
        )
        found = [
            np.argsort(
                np.minimum.reduceat(squares - 2 * own[at : at + 500] @ past.T, starts, axis=1), stable=True
            )[:, :count]
            for at in range(0, len(own), 500)
        ]
        return self.failures[np.vstack(found)]

    def _fit(self, healths: list[Health], taught: Mask, targets: Floats, trees: int) -> Floats:
        """Returns the score of each moment, by the scorer that did not see it."""
        moments, levels, self._scorers = self._moments, self.fill(self._read), []
        for fold, health in enumerate(healths):
            kept, failures = taught & (self._folds != fold), int((self.folds[self.failures] != fold).sum())
            self._scorers.append(
                Scorer(
                    health,
                    levels[kept],
                    self._ages[kept],
                    targets[kept],
                    moments.weights[kept],
                    failures,
                    trees,
                )
            )
        both = self._left_out(levels)
        apart = (both[:, 0] - both[:, 1]) * moments.weights * taught
        spread = max(float(apart @ (both[:, 0] - both[:, 1])), 1e-300)
        share = np.clip(apart @ (targets - both[:, 1]) / spread, 0, 1)
        self._blend: Floats = np.array([share, 1 - share])
        return both @ self._blend

    def _left_out(self, levels: Values) -> Floats:
        both = np.empty((len(levels), 2))
        for fold, scorer in enumerate(self._scorers):
            own = self._folds == fold
            both[own] = scorer(levels[own], self._ages[own])
        return both

    def _scores(self, levels: Values, ages: Floats, fold: int) -> Floats:
        filled, scorers = self.fill(levels), self._scorers if fold < 0 else [self._scorers[fold]]
        return np.asarray(np.mean([scorer(filled, ages) for scorer in scorers], axis=0) @ self._blend)

    def _on_scale(self, times: Floats) -> Floats:
        return np.log(np.minimum(times / self.typical, _FAR) + _NEAR)

    def _completed(self, curves: Curves) -> Floats:
        left, ends = self._moments.left, np.append(curves.grid[1:], np.inf)
        masses = (1e-12 - np.diff(curves.lasting, append=0.0)) * (ends > left[:, None])
        values = np.maximum(self._on_scale((curves.grid + ends) / 2), self._on_scale(left)[:, None])
        return np.where(
            self._moments.failed, self._on_scale(left), (masses * values).sum(axis=1) / masses.sum(axis=1)
        )

    def _check(self, scores: Floats) -> _Checked:
        moments, others = self._moments, (self._folds != fold for fold in range(len(self._scorers)))
        tables = [calibrate(scores[kept], moments.only(kept), self._grid) for kept in others]
        rivals = list(zip(tables, self._laws[:-1], strict=True))
        held = held_out(moments, self._ages, scores, self._folds, rivals, self.typical)
        return _Checked([*tables, calibrate(scores, moments, self._grid)], held)

    def _groups(self, levels: Values, folds: Ints | None) -> Iterator[tuple[Ints, int, Table | None]]:
        """The rows of one fold that lack the same telling sensors, with how past lives fare without those. The table is
        None if that is no better than by age.
        """
        folds = np.full(len(levels), -1) if folds is None else folds
        bits = 1 << np.arange(self._telling.size)
        lacks = np.isnan(levels[:, FAST, self._telling]) @ bits
        for code in np.unique(lacks).tolist():
            if self.held.is_better and code not in self._checked:
                without = self._read.copy()
                without[:, :, self._telling[(code & bits) > 0]] = np.nan
                self._checked[code] = self._check(self._left_out(self.fill(without)) @ self._blend)
            is_used = self.held.is_better and self._checked[code].held.is_better
            for fold in np.unique(folds[lacks == code]).tolist():
                rows = np.flatnonzero((lacks == code) & (folds == fold))
                for at in range(0, rows.size, _AT_ONCE):
                    yield (
                        rows[at : at + _AT_ONCE],
                        fold,
                        self._checked[code].tables[fold] if is_used else None,
                    )

    def _ageing(self, lives: Lives) -> Ints:
        rows = [
            first + max(np.searchsorted(lives.ages[first:last], length - _EARLY * self.typical) - 1, 0)
            for first, last, length in zip(
                *(each[self.failures] for each in (lives.first, lives.last, lives.lengths)), strict=True
            )
        ]
        levels = lives.levels(self.failures, np.array(rows), self.typical)
        sides = np.sign(self.health.wear)
        has_moved = sides * (levels[:, MIDDLE] - levels[:, START]) > 0.5
        return np.where(
            (has_moved.mean(axis=0) >= _MOST_LIVES) & (np.abs(self.health.wear) > 2), sides, 0
        ).astype(np.int64)


def learn(lives: Lives, grid: Floats) -> Learnt | AgeLaw | None:
    """Age alone if fewer than three failures had readings before them, and None with fewer than three failures."""
    age = fit_age(lives.entered, lives.lengths, lives.failed)
    if age is None or (lives.is_read & lives.failed).sum() < LEAST_FAILURES or not lives.values.shape[1]:
        return age
    return Learnt(lives, age, grid)
