"""The claims still to come, and their cost, from a product's fitted age curve."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, Literal

import numpy as np
from scipy import special

from detectors._numeric import Floats, frozen_random
from detectors.warranty import Bounds, fit_age_curve
from service.monitors.warranty.exposure import Exposure
from service.monitors.warranty.ledger import Ledger
from service.monitors.warranty.months import date_of

YEAR = 12
Horizon = int | Literal["warranty"]
"""Months, or until the last unit leaves the warranty."""
_OUTCOMES_PER_DRAW = 4


class Returns:
    """Of the units shipped so far. Each of `groups` marks monthly vintages that are known to differ from the rest."""

    def __init__(self, exposure: Exposure, groups: Sequence[Floats]) -> None:
        self._exposure, self._cohorts = exposure, exposure.cohort_state()
        self._curve = fit_age_curve(
            exposure.by_age, exposure.claims_by_age, self._cohorts.seen, groups, exposure.clumping
        )
        self._unreported, self._in_service = self._catch_up()
        youngest = min([float(self._cohorts.ages.min()), *self._cohorts.younger])
        self._months_left = max(exposure.length - youngest, 0)

    def fallout(self, shares: Floats, to_the_end: bool) -> Bounds:
        """From these shares of each month's vintages, in a year or within the warranty, with those not yet reported."""
        months = self._months_left if to_the_end else YEAR
        means = self._means(np.linspace(0, months, 25)).sum(axis=1) + self._unreported
        total, most = shares @ means, self._cohorts.most[shares > 0].sum()
        return _bounds(total[0], np.minimum(self._outcomes(total), most))

    def forecast(self, ledger: Ledger, horizon: Horizon, with_reserve: bool) -> dict[str, Any]:
        """A row per calendar month. If today is within one, the first and the last row are part months.

        The reserve is for every claim that is still to come within the warranty, or to be reported.
        """
        edges, means, counts = self._by_month(self._months_left if horizon == "warranty" else horizon)
        rows = [
            {"month": date_of(start)[:7], "share_of_month": float(length)}
            | _figures(mean[0], outcomes, ledger)
            for start, length, mean, outcomes in zip(edges, np.diff(edges), means, counts, strict=False)
        ]
        most, unreported = self._cohorts.most.sum(), self._unreported.sum(axis=0)
        late, reserve = self._outcomes(unreported, seed=4), None
        total = _figures(means[:, 0].sum(), np.minimum(counts.sum(axis=0), most), ledger)
        if with_reserve:
            if horizon != "warranty":
                _, means, counts = self._by_month(self._months_left)
            outcomes = np.minimum(counts.sum(axis=0) + late, most)
            reserve = _figures(means[:, 0].sum() + unreported[0], outcomes, ledger)
        return {
            "horizon": horizon,
            "months": rows,
            "total": total,
            "unreported": _figures(unreported[0], late, ledger) if unreported[0] > 1e-6 else None,
            "reserve": reserve,
        }

    def _by_month(self, months: float) -> tuple[Floats, Floats, Floats]:
        """The edges of the calendar months, and each month's mean in each draw, and its outcomes."""
        now = self._exposure.now
        edges = np.unique(np.clip(math.floor(now) + np.arange(math.ceil(months) + 2.0), now, now + months))
        means = self._means(edges - now).sum(axis=0)
        return edges, means, np.minimum(self._outcomes(means), self._cohorts.most.sum())

    def _means(self, ahead: Floats) -> Floats:
        """By vintage, stretch between two of `ahead`, and draw."""
        cohorts = self._cohorts
        means = self._means_of(self._in_service, cohorts.ages, ahead)
        for age, units in cohorts.younger.items():
            means += self._means_of(units[:, None], np.full_like(units, age + 0.5), ahead)
        return means

    def _means_of(self, units: Floats, now: Floats, ahead: Floats) -> Floats:
        ages = np.minimum(now[:, None] + ahead, self._exposure.length)
        means, lengths = self._curve.hazards(ages[:, :-1], ages[:, 1:]), np.diff(ages)
        in_service = units * np.ones(means.shape[2])
        for stretch in range(means.shape[1]):
            each = means[:, stretch] * lengths[:, stretch, None]
            if self._cohorts.is_replaced:
                means[:, stretch] = in_service * each
            else:  # Each unit that fails leaves one fewer that can.
                means[:, stretch] = in_service * -np.expm1(-each)
                in_service -= means[:, stretch]
        if mileage := self._exposure.mileage:
            middles, oldest = ages[:, :-1] + lengths / 2, float(self._cohorts.seen.max())
            means *= mileage.covered_in_draws(middles, oldest, means.shape[2] - 1)
        return means

    def _catch_up(self) -> tuple[Floats, Floats]:
        """By vintage and draw: the claims that have happened unseen, and the units that those leave in service."""
        unseen, units = self._exposure.unreported_by_age(), self._cohorts.in_service[:, None]
        if not unseen.any():
            return np.zeros_like(self._curve.levels), units
        start = np.broadcast_to(np.arange(unseen.shape[1], dtype=np.float64), unseen.shape)
        hazards = self._curve.hazards(start, np.clip(self._cohorts.ages[:, None], start + 0.05, start + 1))
        claims = np.einsum("va,vad->vd", unseen, hazards)
        if self._cohorts.is_replaced:
            return claims, units
        # Both sums took a unit that had failed unseen to be there still, to fail again.
        failures = np.einsum("va,vad->vd", unseen / self._exposure.covered(start + 0.5).clip(1e-300), hazards)
        hazard = failures / np.maximum(units, 1e-9)
        return claims * special.exprel(-hazard), units * np.exp(-hazard)

    def _outcomes(self, means: Floats, seed: int = 1) -> Floats:
        """Counts around the draws on the last axis, in batches as the product's claims come."""
        random, extra = frozen_random(seed), self._exposure.clumping - 1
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
