"""One group's fits, and what follows from them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from detectors import life
from detectors.life import Ages, Bounded, Fit, Hazard
from detectors.life.spares import MOST_LIVES
from service.files.ages import Units
from service.maintenance.card import Estimate
from service.parts.card import LifeFit, Lognormal, ModeFit, Pattern, Question
from service.parts.orders import Costs

B10, SCALE = 0.1, 1 - 1 / math.e
LEAST_SAVING = 0.01
_RANDOM = 2 / 3, 3 / 2
"""Shapes that are as good as 1, for any decision."""
_CLEARLY_BETTER, _NO_LIMIT, _MOST_MODES = 2.0, 1e6, 30


class Study:
    """`fit` is None if no unit has failed, or none has been seen to last. `hazard` is what decisions rest on."""

    def __init__(self, group: str | None, units: Sequence[Units], question: Question) -> None:
        self._question, rows = question, np.array([each[2:] for each in units], np.float64)
        self.ages, self._running = Ages(*rows[:, :4].T), rows[:, 4] > 0
        self.fit, self.lognormal, figures = _fitted(self.ages, question)
        self.row = LifeFit(group=group, in_service=round(self.ages.counts[self._running].sum()), **figures)
        self.modes: dict[str | None, tuple[Ages, Fit]] = {}
        self._fit_modes(units)
        fits = [fit for _, fit in self.modes.values()] if self.row.rests_on_modes else [self.fit]
        self._fits = [fit for fit in fits if fit]
        self.hazard = Hazard(*np.array([(fit.location, fit.spread) for fit in self._fits]).reshape(-1, 2).T)
        self.policy: life.Policy | None = None
        """The best at the best estimates, whether or not the data bear them out. `decide` sets it."""

    def _fit_modes(self, units: Sequence[Units]) -> None:
        spellings = {u.mode and u.mode.casefold(): u.mode for u in reversed(units) if u.upper < math.inf}
        if not 1 < len(spellings) <= _MOST_MODES:
            return
        modes = np.array([each.mode and each.mode.casefold() for each in units], object)
        for key, name in spellings.items():
            fit, _, figures = _fitted(ages := self.ages.of_one_mode(modes == key), self._question)
            self.row.modes.append(ModeFit(mode=name, **figures))
            if fit:
                self.modes[name] = ages, fit
        self.row.modes.sort(key=lambda each: (-each.failures, each.mode or ""))
        if self.fit and len(self.modes) == len(spellings) and not self.row.is_shape_assumed:
            # With one shape for all, each mode's hazard would be a fixed share of the whole.
            shares = np.array([ages.failures for ages, _ in self.modes.values()]) / self.ages.failures
            common = self.fit.log_likelihood + self.ages.failures * float(shares @ np.log(shares))
            gain = sum(fit.log_likelihood for _, fit in self.modes.values()) - common
            self.row.rests_on_modes = bool(special.chdtrc(shares.size - 1, 2 * max(gain, 0)) < 0.01)

    @property
    def wears_out(self) -> bool:
        laws = self.row.modes if self.row.rests_on_modes else [self.row]
        return any(each.pattern == "wear-out" for each in laws) or (self._question.shape or 0) > 1

    def decide(self, logged: Costs) -> None:
        row = self.row
        row.planned_cost = self._question.planned_cost or logged.planned
        row.failure_cost = self._question.failure_cost or logged.failure
        if self._fits and row.planned_cost and row.failure_cost:
            self.policy = life.best_policy(self.hazard, row.planned_cost, row.failure_cost)
        if policy := self.policy:
            row.saving = 0.0
            if self.wears_out and policy.saving >= LEAST_SAVING:
                row.replace_at, row.saving, row.failing_first = (
                    policy.age,
                    policy.saving,
                    policy.failing_first,
                )

    def forecast(self, horizon: float | None, lead_time: float | None) -> None:
        """With no failures, from the least scale that the data allow."""
        row, level = self.row, self._question.confidence
        if not (row.in_service and (self._fits or row.scale.lower)):
            return
        row.horizon, row.lead_time = horizon, lead_time
        if horizon and (demand := self._demand(horizon)):
            lower, upper = (demand.enough(each) for each in ((1 - level) / 2, (1 + level) / 2))
            row.expected = (
                Estimate(value=demand.expected, lower=lower, upper=upper)
                if self._fits
                else Estimate(lower=0, upper=upper)
            )
        if lead_time and (demand := self._demand(lead_time)):
            row.spares = demand.enough(self._question.service_level)

    def _demand(self, span: float) -> life.Demand | None:
        if self._fits:
            # Each mode's laws are taken in another order, so that the modes vary apart.
            draws = [np.array(fit.draws()) for fit in self._fits]
            turns = np.arange(draws[0].shape[1])
            laws = Hazard(
                *np.stack([own[:, turns * (1 + 74 * n) % turns.size] for n, own in enumerate(draws)], 1)
            )
            if span > MOST_LIVES * self.hazard.age_at(0.5):
                return None
        else:
            laws = Hazard(
                np.log([[self.row.scale.lower or 1]]), np.array([[1 / (self.row.shape.value or 1)]])
            )
        running = self.ages.only(self._running)
        return life.demand_within(span, laws, running.lower, running.counts)


def _fitted(ages: Ages, question: Question) -> tuple[Fit | None, Fit | None, dict[str, Any]]:
    """Weibull's, the lognormal, and the fields of `Law`. Where the data give no shape, it is assumed."""
    level, shape = question.confidence, question.shape or 1.0
    free = None if question.shape else life.fit(ages)
    fit, other = free or life.fit(ages, shape=shape), free and life.fit(ages, life.LOGNORMAL)
    figures = {"failures": ages.failures, "survivors": ages.survivors, "is_shape_assumed": not free}
    known: dict[str, Any] = {
        "pattern": "unclear",
        "shape": Estimate(value=shape),
        "scale": Estimate(),
        "b10": Estimate(),
    }
    if fit:
        known |= {"scale": _estimate(fit.age_at(SCALE, level)), "b10": _estimate(fit.age_at(B10, level))}
        known["mean"] = math.exp(min(fit.location + math.lgamma(1 + fit.spread), 300))
    elif not ages.failures and (ages.lower > ages.entered).any():
        scale = life.least_scale(ages, shape, level)
        known |= {
            "scale": Estimate(lower=scale),
            "b10": Estimate(lower=scale * (-math.log1p(-B10)) ** (1 / shape)),
        }
    if free and other:
        bounds, inverse = free.shape(level), other.shape(level)
        gain = free.log_likelihood - other.log_likelihood
        known |= {
            "pattern": _pattern(bounds),
            "shape": _estimate(bounds),
            "lognormal": Lognormal(
                median=_estimate(other.age_at(0.5, level)),
                sigma=_estimate(Bounded(1 / inverse.value, 1 / inverse.upper, 1 / inverse.lower)),
                b10=_estimate(other.age_at(B10, level)),
            ),
            "fits_better": None if abs(gain) < _CLEARLY_BETTER else "weibull" if gain > 0 else "lognormal",
        }
    return fit, other, figures | known


def _estimate(found: Bounded) -> Estimate:
    upper = found.upper if found.upper < _NO_LIMIT * found.value else None
    return Estimate(
        value=found.value, lower=found.lower if found.lower * _NO_LIMIT > found.value else 0, upper=upper
    )


def _pattern(shape: Bounded) -> Pattern:
    if _RANDOM[0] <= shape.lower <= 1 <= shape.upper <= _RANDOM[1]:
        return "random"
    return "wear-out" if shape.lower > 1 else "early" if shape.upper < 1 else "unclear"
