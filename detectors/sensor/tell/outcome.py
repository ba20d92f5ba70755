"""The wear model's answers."""

import math
from dataclasses import dataclass

import numpy as np

from detectors._numeric import Floats, require_probability
from detectors.sensor.tell import wear


@dataclass(frozen=True, eq=False)
class Wear:
    """The posterior of the wear model. Times are counted from the last reading, in the units of its position."""

    _cells: Floats
    _origin: float
    _now: float
    _calendar: tuple[Floats, Floats] | None = None
    """Where outages were cut out: the model's positions, and the true ones."""

    def chance_within(self, time: float, limit: float, rising: bool = True) -> float:
        """The chance that the level, not one noisy reading, is at or past `limit` by then."""
        return min(
            wear.chance_past(self._cells, self._now + time, limit - self._origin, 1 if rising else -1), 1.0
        )

    def time_left(self, limit: float, rising: bool = True, share: float = 0.5) -> float:
        """The time at which `chance_within` reaches `share`; infinite if it never does."""
        require_probability(share=share)
        return wear.time_left(self._cells, self._now, limit - self._origin, 1 if rising else -1, share)

    def onset(self, share: float = 0.5) -> float:
        """A quantile of the position at which the move began."""
        onset = self._quantile(self._cells[:, wear.ONSET], share)
        return float(np.interp(onset, *self._calendar)) if self._calendar else onset

    @property
    def slope(self) -> float:
        """The median pace now."""
        curves, rises = self._cells[:, wear.CURVE], self._cells[:, wear.RISE]
        steepening = np.divide(curves, -np.expm1(-curves), out=np.ones(curves.size), where=curves != 0)
        return self._quantile(
            rises * steepening / (self._cells[:, wear.END] - self._cells[:, wear.ONSET]), 0.5
        )

    @property
    def speeding_up(self) -> float:
        """The chance that the pace is rising."""
        return float(self._cells[self._cells[:, wear.CURVE] > 0, wear.CHANCE].sum())

    def level(self, time: float, share: float = 0.5) -> float:
        """A quantile of the level at that time."""
        require_probability(share=share)
        cells = self._cells
        middle = float(cells[0, wear.BASE])
        reach = abs(float(cells[0, wear.RISE])) + math.sqrt(cells[0, wear.RISE_VARIANCE])
        low, high = -40.0, 40.0  # On a scale that is linear near the middle, and reaches any distance.
        for _ in range(30):
            trial = 0.5 * (low + high)
            is_below = (
                wear.chance_past(cells, self._now + time, middle + reach * math.sinh(trial), -1) < share
            )
            low, high = (trial, high) if is_below else (low, trial)
        return self._origin + middle + reach * math.sinh(high)

    def _quantile(self, values: Floats, share: float) -> float:
        order = np.argsort(values, kind="stable")
        place = np.searchsorted(np.cumsum(self._cells[order, wear.CHANCE]), share)
        return float(values[order[min(int(place), order.size - 1)]])
