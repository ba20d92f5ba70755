"""Forecasts under a replacement plan, and the plan that holds failures to a target.

A replacement takes out the oldest and puts in as much new, at the start of its period. The fleet does not grow.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from dataclasses import replace as changed

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from detectors._numeric import (
    Floats,
    as_p_value,
    finite_vector,
    frozen_random,
    require_positive,
    require_probability,
)
from detectors.fleet.model import Fit, History, HistoryError, hazards, without_oldest


@dataclass(frozen=True, eq=False)
class Forecast:
    """`means` has a row for each period ahead, and a column for each of the fit's draws."""

    means: Floats
    dispersions: Floats

    @property
    def expected(self) -> Floats:
        """The median over the draws of each period's mean."""
        return np.median(self.means, axis=1).astype(np.float64)

    def chance_within(self, target: float) -> Floats:
        """That each period has at most `target` failures."""
        return np.array([_at_most(target, means, self.dispersions) for means in self.means])

    def quantile(self, share: float) -> Floats:
        """Of each period's count, with the doubt about the parameters and chance both in it."""
        require_probability(share=share)
        return np.array([_count_quantile(share, means, self.dispersions) for means in self.means])


def _at_most(count: float, means: Floats, dispersions: Floats) -> float:
    size = 1 / np.maximum(dispersions, 1e-9)
    return float(special.betainc(size, math.floor(count) + 1, size / (size + means)).mean())


def _count_quantile(share: float, means: Floats, dispersions: Floats) -> float:
    low, high = -1, math.ceil(np.median(means)) + 1
    while _at_most(high, means, dispersions) < share:
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if _at_most(middle, means, dispersions) < share else (low, middle)
    return float(high)


def _next_period(by_age: Floats, replaced: float) -> Floats:
    if replaced > by_age.sum() * (1 + 1e-9):
        raise HistoryError(
            f"the plan replaces {replaced:g} in one period, but only {by_age.sum():g} are in service"
        )
    return np.append(replaced, without_oldest(by_age, replaced)[:-1])


def _drifted(fit: Fit, period: int) -> Floats:
    """For each draw, the factor by which the level has moved from the latest recorded period to this one."""
    count, steps = len(fit.draws), abs(period - int(fit.history.fitted_periods()[-1]))
    normals = special.ndtri((frozen_random(1).permutation(count) + 0.5) / count)
    factors: Floats = np.exp(np.minimum(normals * fit.drifts * math.sqrt(steps), 10.0))
    return factors


def _start(fit: Fit, periods: int) -> tuple[Floats, Floats]:
    require_positive(horizon=periods)
    by_age = np.pad(fit.history.by_age[-1], (0, periods))
    return by_age, hazards(fit.draws, by_age.size)


def forecast(fit: Fit, horizon: int, replace: ArrayLike = 0.0) -> Forecast:
    """`replace` is the amount replaced in every period, or in each."""
    amounts = finite_vector(np.ravel(replace), "replace")
    if amounts.size not in (1, horizon) or amounts.min() < 0:
        raise ValueError(f"replace must be one amount or {horizon}, and none negative")
    by_age, rates = _start(fit, horizon)
    means = []
    for period, amount in enumerate(np.broadcast_to(amounts, horizon), len(fit.history.by_age)):
        by_age = _next_period(by_age, amount)
        means.append(rates @ by_age * _drifted(fit, period))
    return Forecast(np.array(means), fit.draws[:, 3])


def replacement_plan(fit: Fit, horizon: int, target: float, confidence: float = 0.9) -> Floats | None:
    """The least to replace in each period for that period to have at most `target` failures, with this confidence.

    None if even a wholly new fleet would not be enough.
    """
    require_probability(confidence=confidence)
    by_age, rates = _start(fit, horizon)
    plan = np.zeros(horizon)
    for period in range(horizon):
        chance = _chance_given(fit, period, by_age, rates, target)
        low, high = 0.0, 0.0 if chance(0.0) >= confidence else float(by_age.sum())
        if chance(high) < confidence:
            return None
        for _ in range(24 if high else 0):
            middle = (low + high) / 2
            low, high = (middle, high) if chance(middle) < confidence else (low, middle)
        plan[period], by_age = high, _next_period(by_age, high)
    return plan


def confidence_curve(fit: Fit, target: float, amounts: ArrayLike) -> Floats:
    """The paper's figure 7: the chance that the next period meets `target`, for each amount replaced."""
    chance = _chance_given(fit, 0, *_start(fit, 1), target)
    return np.array([chance(amount) for amount in finite_vector(amounts, "amounts")])


def _chance_given(
    fit: Fit, ahead: int, by_age: Floats, rates: Floats, target: float
) -> Callable[[float], float]:
    if not 0 <= target < math.inf:
        raise ValueError(f"target must be 0 or more, not {target}")
    drifted = _drifted(fit, len(fit.history.by_age) + ahead)
    return lambda amount: _at_most(target, rates @ _next_period(by_age, amount) * drifted, fit.draws[:, 3])


def past_without_replacement(fit: Fit) -> Floats:
    """The paper's figure 4: expected failures had nothing been removed, nor its replacement installed."""
    history = fit.history
    growth = np.maximum(history.installed - history.removed, 0)
    growth[0] = history.installed[0]
    never = History(growth, 0 * growth, np.full(growth.size, np.nan))
    return changed(fit, history=never).fitted


def surprise(fit: Fit, period: int, failures: float) -> tuple[float, Forecast]:
    """The chance of at least `failures` in a past period that the fit has not seen, and that period's forecast."""
    means = hazards(fit.draws, len(fit.history.by_age)) @ fit.history.by_age[period] * _drifted(fit, period)
    size = 1 / np.maximum(fit.draws[:, 3], 1e-9)
    chance = (
        special.betainc(math.ceil(failures), size, means / (size + means)).mean() if failures > 0 else 1.0
    )
    return as_p_value(chance), Forecast(means[None], fit.draws[:, 3])
