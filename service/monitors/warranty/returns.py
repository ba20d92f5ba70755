"""The claims still to come, and their cost, from a product's fitted age curve."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from detectors._numeric import Floats, frozen_random
from detectors.warranty import Bounds, fit_age_curve
from service.monitors.warranty.exposure import Exposure
from service.monitors.warranty.ledger import Ledger
from service.monitors.warranty.months import date_of

_YEAR = 12
_OUTCOMES_PER_DRAW = 4


class Returns:
    """Of the units shipped so far. Each of `groups` marks monthly vintages that are known to differ from the rest."""

    def __init__(self, exposure: Exposure, groups: Sequence[Floats]) -> None:
        self._exposure, self._cohorts = exposure, exposure.cohort_state()
        seen = np.minimum(self._cohorts.ages, exposure.length)
        self._curve = fit_age_curve(exposure.by_age, exposure.claims_by_age, seen, groups, exposure.clumping)

    def fallout(self, shares: Floats, to_the_end: bool) -> Bounds:
        """From these shares of each month's vintages, in a year or within the warranty, with those not yet reported."""
        months = (
            max(self._exposure.length - min([self._cohorts.ages.min(), *self._cohorts.younger]), 0)
            if to_the_end
            else _YEAR
        )
        means = self._means(np.linspace(0, months, 25)).sum(axis=1) + self._unreported()
        total, most = shares @ means, self._cohorts.most[shares > 0].sum()
        return _bounds(total[0], np.minimum(self._outcomes(total), most))

    def next_year(self, ledger: Ledger) -> dict[str, Any]:
        """A row per calendar month. If today is within one, the first and the last row are part months."""
        now = self._exposure.now
        edges = np.unique(np.clip(math.floor(now) + np.arange(_YEAR + 2.0), now, now + _YEAR))
        means = self._means(edges - now).sum(axis=0)
        counts = np.minimum(self._outcomes(means), self._cohorts.most.sum())
        total, unreported = (
            np.minimum(counts.sum(axis=0), self._cohorts.most.sum()),
            self._unreported().sum(axis=0),
        )
        rows = [
            {"month": date_of(start)[:7], "share_of_month": float(length)}
            | _figures(mean[0], outcomes, ledger)
            for start, length, mean, outcomes in zip(edges, np.diff(edges), means, counts, strict=False)
        ]
        late = _figures(unreported[0], self._outcomes(unreported), ledger) if unreported[0] > 1e-6 else None
        return {"months": rows, "total": _figures(means[:, 0].sum(), total, ledger), "unreported": late}

    def _means(self, ahead: Floats) -> Floats:
        """By vintage, stretch between two of `ahead`, and draw."""
        cohorts = self._cohorts
        means = self._means_of(cohorts.in_service, cohorts.ages, ahead)
        for age, units in cohorts.younger.items():
            means += self._means_of(units, np.full_like(units, age + 0.5), ahead)
        return means

    def _means_of(self, units: Floats, now: Floats, ahead: Floats) -> Floats:
        ages = np.minimum(now[:, None] + ahead, self._exposure.length)
        means, lengths = self._curve.hazards(ages[:, :-1], ages[:, 1:]), np.diff(ages)
        in_service = np.repeat(units[:, None], means.shape[2], axis=1)
        for stretch in range(means.shape[1]):
            each = means[:, stretch] * lengths[:, stretch, None]
            if self._cohorts.is_replaced:
                means[:, stretch] = in_service * each
            else:  # Each unit that fails leaves one fewer that can.
                means[:, stretch] = in_service * -np.expm1(-each)
                in_service -= means[:, stretch]
        return means

    def _unreported(self) -> Floats:
        """By vintage and draw."""
        unseen = self._exposure.unreported_by_age()
        if not unseen.any():
            return np.zeros_like(self._curve.levels)
        start = np.broadcast_to(np.arange(unseen.shape[1], dtype=np.float64), unseen.shape)
        hazards = self._curve.hazards(start, np.clip(self._cohorts.ages[:, None], start + 0.05, start + 1))
        means: Floats = np.einsum("va,vad->vd", unseen, hazards)
        return means

    def _outcomes(self, means: Floats) -> Floats:
        """Counts around the draws on the last axis, in batches as the product's claims come."""
        random, extra = frozen_random(1), self._exposure.clumping - 1
        means = np.tile(np.minimum(means[..., 1:], 1e15), _OUTCOMES_PER_DRAW)
        if extra > 1e-6:
            means = random.gamma(means / extra, extra)
        return np.asarray(random.poisson(means), np.float64)


def _bounds(estimate: float, outcomes: Floats) -> Bounds:
    ordered = np.sort(outcomes)
    return Bounds(float(estimate), float(ordered[ordered.size // 20]), float(ordered[-ordered.size // 20]))


def _figures(estimate: float, outcomes: Floats, ledger: Ledger) -> dict[str, Any]:
    """A claim is taken to cost what the priced ones have on average."""
    priced, total, squares = ledger.costs
    cost = None
    if priced > 0:
        mean = max(total, 0) / priced
        variance = max(squares - total * mean, 0) / (priced - 1) if priced > 1 else mean**2
        amounts = outcomes * mean
        if variance > 0 < mean:
            scales = variance / mean * (1 + outcomes / priced)
            amounts = frozen_random(2).gamma(amounts / scales, scales)
        cost = asdict(_bounds(estimate * mean, amounts))
    return {"returns": asdict(_bounds(estimate, outcomes)), "cost": cost}
