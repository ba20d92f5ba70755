"""From a score to a time left: what became of the left-out lives when they had about that score.

This is Kaplan and Meier's estimate with a kernel on the score (Beran, 1981), so lives that have not ended count for as
long as they were seen. It is then widened for the number of failures that it rests on.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from detectors._numeric import Floats
from detectors.outlook.curves import Curves, between
from detectors.outlook.moments import Moments

_KNOTS = 32
_WIDTH = 0.12
"""Of the kernel, in standard deviations of the score."""
_LEAST_LIVES = 8
_DOUBT = 1.5
"""Standard errors of the middle. It is more than 1, since the spread is in doubt too."""


class Table(NamedTuple):
    """A curve for each of a few scores."""

    scores: Floats
    curves: Curves

    def __call__(self, scores: Floats) -> Curves:
        (low, part), lasting = between(scores, self.scores), self.curves.lasting
        return Curves(self.curves.grid, lasting[low] + part[:, None] * (lasting[low + 1] - lasting[low]))

    def chance(self, scores: Floats, horizon: Floats | float) -> Floats:
        """As that of its curves, without making them."""
        (low, part), chance = between(scores, self.scores), self.curves.chance
        return (1 - part) * chance(horizon, low) + part * chance(horizon, low + 1)


def calibrate(scores: Floats, moments: Moments, grid: Floats) -> Table:
    knots = np.linspace(scores.min(), max(scores.max(), scores.min() + 1e-9), _KNOTS)
    distances = np.abs(scores - knots[:, None])
    starts = np.flatnonzero(np.diff(moments.lives, prepend=-1))
    nearest = np.sort(np.minimum.reduceat(distances, starts, axis=1), axis=1)
    # A score that few lives ever had borrows from those that came closest.
    widths = np.maximum(
        nearest[:, min(_LEAST_LIVES, (starts.size + 1) // 2) - 1], max(_WIDTH * scores.std(), 1e-9)
    )
    weights = np.exp(-0.5 * (distances / widths[:, None]) ** 2) * moments.weights
    steps = np.searchsorted(grid, moments.left).clip(1, grid.size - 1) - 1

    def by_step(each: Floats) -> Floats:
        return np.bincount(steps, each, grid.size - 1).astype(np.float64)

    lost = by_step(moments.weights * ~moments.failed) / np.maximum(
        _from_here_on(by_step(moments.weights)), 1e-300
    )
    still_watched = np.maximum(np.append(1.0, np.cumprod(1 - lost)[:-1]) * (1 - lost / 2), 1e-6)
    curves = []
    for row in weights:
        lives, failures = (_worth(np.add.reduceat(each, starts)) for each in (row, row * moments.failed))
        lasting = _lasting(by_step(row), by_step(row * moments.failed), lives, still_watched, grid)
        curves.append(_widened(lasting, grid, max(failures, 1.0)))
    return Table(knots, Curves(grid, np.array(curves)))


def _from_here_on(counts: Floats) -> Floats:
    return np.cumsum(counts[::-1])[::-1]


def _worth(weights: Floats) -> float:
    """In lives of equal weight."""
    return float(weights.sum() ** 2 / max(weights @ weights, 1e-300))


def _lasting(ended: Floats, failed: Floats, lives: float, still_watched: Floats, grid: Floats) -> Floats:
    """Once no life is left to go by, the hazard stays as it was over the last half of the time.

    Files often hold a few old failures beside a whole fleet that was chosen for being alive. Kaplan and Meier then
    put every failure too late. So their curve is averaged with one that weights the failures alone, by the chance that
    any life is watched for so long. The two agree if watching ends regardless of wear.
    """
    one, widths = ended.sum() / lives, np.diff(grid)
    at_risk = _from_here_on(ended) - (ended - failed) / 2
    seen = max(int((at_risk >= one / 4).sum()), 1)
    late = slice(int(np.searchsorted(grid, grid[seen] / 2, "right")) - 1, seen)
    rate = (failed[late].sum() + one / 2) / (at_risk[late] @ widths[late])
    hazards = np.append(failed[:seen] / at_risk[:seen], -np.expm1(-rate * widths[seen:]))
    lasting = np.cumprod(1 - hazards.clip(0, 1))
    if (weighted := np.cumsum(failed[:seen] / still_watched[:seen]))[-1] > 0:
        lasting[:seen] = (lasting[:seen] + 1 - weighted / weighted[-1] * (1 - lasting[seen - 1])) / 2
    return np.append(1.0, lasting)


def _widened(lasting: Floats, grid: Floats, failures: float) -> Floats:
    """Blurred along the logarithm of time, by Student's law."""
    logs, masses = np.log(grid[1:]), -np.diff(lasting)
    low, high = np.interp(np.array([0.16, 0.84]) * masses.sum(), np.cumsum(masses), logs)
    doubt = _DOUBT * max(high - low, 0.2) / 2 / np.sqrt(failures + 1)
    lags = (np.arange(1 - logs.size, logs.size) + 0.5) * (logs[1] - logs[0]) / doubt
    failed_by = np.convolve(masses, special.stdtr(min(failures + 1, 30), lags), "valid")
    return np.append(1.0, 1 - failed_by).clip(0, 1)
