"""Three plain methods that a plant could use instead: a fixed threshold, an EWMA chart and PCA.

Each learns from a machine's first rows and then judges the rest, block by block. A row has a value for every sensor.
`sides` gives, for each, 1 or -1 where it is past its limit, and otherwise 0.
"""

import math
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from scipy import signal, special

from detectors._numeric import Floats, Ints
from service.alarms.wording import DAY
from service.backtest.machines import Message, ScoredCase

CALM_ROWS = 24
"""An alarm ends after this many rows with nothing past a limit."""
LEAST_TRAINING = 30
_TRAINING, _TRAINING_ROWS = 14 * DAY, 2016
"""Two weeks of ten-minute rows. Faster readings are sampled at that pace, which bounds the memory."""
_MOST_CELLS = 1_000_000


class Rival(Protocol):
    def sides(self, rows: Floats) -> Floats: ...


class _Scale:
    """Rows in standard deviations from the training's means. A sensor that was constant is far out if it moves."""

    def __init__(self, training: Floats) -> None:
        self._is_known = np.isfinite(training).sum(axis=0) > 1
        known = np.where(self._is_known, training, 0.0)
        self._mean = np.nanmean(known, axis=0)
        self._sd = np.maximum(np.nanstd(known, axis=0, ddof=1), 1e-9 * np.maximum(abs(self._mean), 1))

    def __call__(self, rows: Floats) -> Floats:
        return np.where(self._is_known & np.isfinite(rows), (rows - self._mean) / self._sd, 0.0)


class _Filter:
    """A linear filter that carries on from one block to the next."""

    def __init__(self, weights: Sequence[float], feedback: Sequence[float], columns: int) -> None:
        self._taps = weights, feedback
        self._state = np.zeros((max(len(weights), len(feedback)) - 1, columns))

    def __call__(self, rows: Floats) -> Floats:
        filtered: Floats
        filtered, self._state = signal.lfilter(*self._taps, rows, axis=0, zi=self._state)
        return filtered


class Threshold:
    """The mean of five readings lies three standard deviations from the training's mean."""

    def __init__(self, training: Floats) -> None:
        self._scale, self._mean = _Scale(training), _Filter([0.2] * 5, [1], training.shape[1])
        self._mean(self._scale(training))

    def sides(self, rows: Floats) -> Floats:
        means = self._mean(self._scale(rows))
        return np.where(abs(means) > 3, np.sign(means), 0.0)


class Ewma:
    """Weight 0.1, with limits at four times the sd that the average showed in training, or would on white noise."""

    def __init__(self, training: Floats) -> None:
        self._scale, self._mean = _Scale(training), _Filter([0.1], [1, -0.9], training.shape[1])
        self._limits = 4 * np.maximum(self._mean(self._scale(training)).std(axis=0), math.sqrt(0.1 / 1.9))

    def sides(self, rows: Floats) -> Floats:
        means = self._mean(self._scale(rows))
        return np.where(abs(means) > self._limits, np.sign(means), 0.0)


class Pca:
    """The squared error left by the components that hold 90% of the variance, as a mean of five, is past Box's limit
    for one in 20,000. At least one direction is left out, and the sensor with the largest error is blamed.
    """

    def __init__(self, training: Floats) -> None:
        self._scale, self._mean = _Scale(training), _Filter([0.2] * 5, [1], 1)
        values = self._scale(training)
        _, sizes, axes = np.linalg.svd(values, full_matrices=False)
        count = int(np.searchsorted(np.cumsum(sizes**2), 0.9 * np.sum(sizes**2))) + 1
        self._axes = axes[: min(count, int((sizes > 1e-6).sum()) - 1) if sizes[0] > 1e-6 else 0]
        squares = (self._errors(values) ** 2).sum(axis=1, keepdims=True)
        self._mean(squares)
        mean, variance = max(float(squares.mean()), 1e-9), max(float(squares.var()), 1e-18)
        self._limit = max(variance / (2 * mean) * special.chdtri(2 * mean**2 / variance, 1 / 20_000), 1e-6)

    def _errors(self, values: Floats) -> Floats:
        errors: Floats = values - values @ self._axes.T @ self._axes
        return errors

    def sides(self, rows: Floats) -> Floats:
        errors = self._errors(self._scale(rows))
        is_past = self._mean((errors**2).sum(axis=1, keepdims=True)) > self._limit
        is_largest = abs(errors) == abs(errors).max(axis=1, keepdims=True)
        return np.where(is_past & is_largest, np.sign(errors), 0.0)


RIVALS: dict[str, Callable[[Floats], Rival]] = {"threshold": Threshold, "ewma": Ewma, "pca": Pca}


class Contest:
    """Runs every rival over one machine's readings. A case opens when any sensor is past its limit.

    On time they train for two weeks, or a quarter of the `span` of the readings if that is less, and in any case on
    30 rows. They train again after each of the `renewals`, as Forewarn does.
    """

    def __init__(self, sensors: Sequence[str], timed: bool, span: float, renewals: Sequence[float]) -> None:
        self.cases: dict[str, list[ScoredCase]] = {name: [] for name in RIVALS}
        self._sensors, self._renewals = sensors, sorted(renewals)
        self._train_for = min(_TRAINING, span / 4) if timed else 0.0
        self._row, self._at = np.full(len(sensors), np.nan), -math.inf
        """The latest row, to which more readings may come."""
        self._begin()

    def _begin(self) -> None:
        self._training: list[tuple[Floats, Floats]] = []
        self._rivals: dict[str, Rival] = {}
        self._calm = dict.fromkeys(RIVALS, CALM_ROWS + 1)

    def add(self, positions: Floats, columns: Ints, values: Floats) -> None:
        """Readings in order. A sensor's value holds until its next."""
        size = max(_MOST_CELLS // len(self._sensors), 1)
        for part in (np.s_[start : start + size] for start in range(0, positions.size, size)):
            at = np.append(self._at, positions[part])
            slots = np.floor(at * _TRAINING_ROWS / self._train_for) if self._train_for else at
            places = np.append(0, np.cumsum(np.diff(slots) > 0))
            rows, ends = np.full((places[-1] + 1, len(self._sensors)), np.nan), np.empty(places[-1] + 1)
            rows[0], ends[places] = self._row, at
            rows[places[1:], columns[part]] = values[part]
            filled = np.maximum.accumulate(np.isfinite(rows) * np.arange(len(rows))[:, None], axis=0)
            rows = np.take_along_axis(rows, filled, axis=0)
            done = np.s_[int(self._at == -math.inf) : -1]
            self._take(ends[done], rows[done])
            self._row, self._at = rows[-1].copy(), float(ends[-1])

    def finish(self) -> None:
        self._take(np.array([self._at]), self._row[None])
        for name, cases in self.cases.items():
            if self._calm[name] < CALM_ROWS:
                cases[-1] = cases[-1]._replace(ended=math.inf)

    def _take(self, at: Floats, rows: Floats) -> None:
        while self._renewals and at.size and self._renewals[0] < at[-1]:
            cut = int(np.searchsorted(at, self._renewals.pop(0), "right"))
            self._judge(*self._train(at[:cut], rows[:cut]))
            self._begin()
            at, rows = at[cut:], rows[cut:]
        self._judge(*self._train(at, rows))

    def _train(self, at: Floats, rows: Floats) -> tuple[Floats, Floats]:
        """Returns the rows that are not for training."""
        if self._rivals or not at.size:
            return at, rows
        at, rows = (np.concatenate(each) for each in zip(*self._training, (at, rows), strict=True))
        count = max(int(np.searchsorted(at, at[0] + self._train_for)), LEAST_TRAINING)
        self._training = [(at, rows)] if count >= at.size else []
        if not self._training:
            self._rivals = {name: rival(rows[:count]) for name, rival in RIVALS.items()}
        return at[count:], rows[count:]

    def _judge(self, at: Floats, rows: Floats) -> None:
        for name, rival in self._rivals.items() if at.size else ():
            sides, cases = rival.sides(rows), self.cases[name]
            past = np.flatnonzero(sides.any(axis=1))
            opens = np.diff(past, prepend=-1 - self._calm[name]) > CALM_ROWS
            for number, run in enumerate(np.split(past, np.flatnonzero(opens))):
                if number:
                    named = tuple(self._sensors[column] for column in np.flatnonzero(sides[run[0]]).tolist())
                    cases.append(ScoredCase("", [Message(float(at[run[0]]), named)], math.inf))
                if run.size:
                    cases[-1] = cases[-1]._replace(ended=float(at[run[-1]]))
            self._calm[name] = at.size - 1 - int(past[-1]) if past.size else self._calm[name] + at.size
