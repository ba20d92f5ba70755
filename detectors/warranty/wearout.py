"""The same scheme on the Weibull shape of each monthly vintage, weighted by its failures.

    S_i = max(0, gamma S_(i-1) + n_i (C_i - k)),    k = (acceptable + unacceptable) / 2

Given a vintage's number of failures, their ages fall in each month in proportion to exposure times the Weibull
hazard. The scale drops out, so no change of rate between vintages can read as a change of shape. C_i matches the
mean log age to its expectation, which is the likelihood equation, and is multiplied by (n - 1) / n against bias.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from detectors._numeric import Floats, as_p_value, require_positive
from detectors.warranty.recursion import carry, cusum_path, new_grid
from detectors.warranty.scheme import run_start

_SHAPES = np.geomspace(0.2, 6.0, 41)
_LATTICE = 48
"""Log ages are rounded to this many steps per unit, so that the distribution of their sum can be had exactly."""
_MOST_EXACT = 100


def _shape_at(mean_step: ArrayLike, mean_steps: Floats) -> Floats:
    return np.asarray(np.exp(np.interp(np.asarray(mean_step, np.float64), mean_steps, np.log(_SHAPES[::-1]))))


@dataclass(frozen=True, eq=False)
class _Vintage:
    count: int
    steps: Floats
    """How far below the oldest month each month's log age lies."""
    chances: Floats
    """Of each month, at the acceptable shape."""
    mean_steps: Floats
    """By shape, steepest first."""
    mean_step: float

    def increment(self, mean_step: ArrayLike, reference: float) -> Floats:
        return (self.count - 1) * _shape_at(mean_step, self.mean_steps) - self.count * reference

    def null(self) -> tuple[Floats, Floats]:
        """The mean step, falling, with its chances."""
        if self.count > _MOST_EXACT:
            mean, edges = self.chances @ self.steps, np.linspace(8, -24, 257)
            sd = math.sqrt(self.chances @ (self.steps - mean) ** 2 / self.count)
            return mean + sd * edges[1:], -np.diff(special.ndtr(edges))
        single = np.bincount(self.steps.astype(int), self.chances)
        size = self.count * (single.size - 1) + 1
        padded = 1 << size.bit_length()
        chances = np.maximum(np.fft.irfft(np.fft.rfft(single, padded) ** self.count, padded)[:size], 1e-17)
        width = size // 400 + 1
        starts = np.arange(0, size, width)
        return starts[::-1] / self.count, np.ascontiguousarray(np.add.reduceat(chances, starts)[::-1])


@dataclass(frozen=True, eq=False)
class Wearout:
    """`shapes` is NaN, and the weight 0, for a vintage with fewer than two failures or two months to compare."""

    shapes: Floats
    weights: Floats
    path: Floats
    gamma: float
    reference: float
    _vintages: list[_Vintage | None]

    @property
    def regime(self) -> tuple[int, int] | None:
        """The first and last index of the run of vintages that gave the largest S."""
        peak = int(self.path.argmax())
        return (run_start(self.path, peak), peak) if self.path[peak] > 0 else None

    @property
    def regime_shape(self) -> float:
        """The one shape that fits that run best; NaN if there is no run."""
        first, last = self.regime or (0, -1)
        if not (run := [vintage for vintage in self._vintages[first : last + 1] if vintage]):
            return math.nan
        counts = np.array([vintage.count for vintage in run])
        return float(
            _shape_at(counts @ [v.mean_step for v in run], counts @ np.array([v.mean_steps for v in run]))
        )

    @property
    def p_value(self) -> float:
        return self.chance_of_max(float(self.path.max()))

    @property
    def severity(self) -> float:
        return 1 - self.p_value

    def chance_of_max(self, level: float) -> float:
        if level <= 0:
            return 1.0
        grid, crossed = new_grid(0.0, level), 0.0
        for vintage in self._vintages:
            steps, chances = vintage.null() if vintage else (np.zeros(1), np.ones(1))
            crossed += carry(
                grid,
                level,
                self.gamma,
                vintage.increment(steps, self.reference) if vintage else steps,
                chances,
            )
        return as_p_value(crossed)

    def threshold(self, false_alarm: float = 0.01) -> float:
        low, high = 0.0, float(self.weights.sum() * _SHAPES[-1]) + 1
        for _ in range(20):
            middle = (low + high) / 2
            low, high = (middle, high) if self.chance_of_max(middle) > false_alarm else (low, middle)
        return high


def wearout_test(
    exposure: ArrayLike,
    failures: ArrayLike,
    acceptable: float = 1.0,
    unacceptable: float = 2.0,
    gamma: float = 1.0,
    *,
    clumping: float = 1.0,
) -> Wearout:
    """Both tables have a row per vintage and a column per month of age. Censored months have no exposure.

    >>> months = np.arange(13)
    >>> result = wearout_test(np.ones((2, 12)), [np.full(12, 5), np.diff(months**2.5 / 8).round()])
    >>> result.shapes.round(1).tolist(), result.regime, result.p_value < 1e-6
    ([1.0, 2.5], (1, 1), True)
    """
    require_positive(acceptable=acceptable, unacceptable=unacceptable - acceptable, clumping=clumping)
    at_risk, counts = np.asarray(exposure, dtype=np.float64), np.asarray(failures, dtype=np.float64)
    if (
        at_risk.ndim != 2
        or at_risk.shape != counts.shape
        or not (at_risk.size and np.minimum(at_risk, counts).min() >= 0)
    ):
        raise ValueError("exposure and failures must be tables of one shape, with nothing negative")
    edges, reference = np.arange(at_risk.shape[1] + 1.0), (acceptable + unacceptable) / 2
    log_ages = np.round(_LATTICE * (np.diff(special.xlogy(edges, edges)) - 1))
    hazards, healthy = np.diff(edges ** _SHAPES[::-1, None]), np.diff(edges**acceptable)
    vintages: list[_Vintage | None] = []
    increments, weights = np.zeros(len(at_risk)), np.zeros(len(at_risk))
    for index, (row, failed) in enumerate(zip(at_risk, counts, strict=True)):
        seen = np.flatnonzero(row)
        count = int(failed[seen].sum() / clumping)
        if count < 2 or log_ages[seen[0]] == log_ages[seen[-1]]:
            vintages.append(None)
            continue
        steps, shares, chances = (
            log_ages[seen[-1]] - log_ages[seen],
            hazards[:, seen] * row[seen],
            healthy[seen] * row[seen],
        )
        mean_step = failed[seen] @ steps / failed[seen].sum()
        vintage = _Vintage(
            count, steps, chances / chances.sum(), shares @ steps / shares.sum(axis=1), mean_step
        )
        vintages.append(vintage)
        weights[index] = count
        increments[index] = vintage.increment(mean_step, reference)
    shapes = np.where(weights > 0, increments / np.maximum(weights, 1) + reference, np.nan)
    return Wearout(shapes, weights, cusum_path(increments, gamma), gamma, reference, vintages)
