"""Wear-out: a hazard that rises with age, and by enough to matter."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from detectors.warranty import Wearout, wearout_test
from service.config.rules import ProductRule
from service.monitors.warranty.exposure import Exposure
from service.monitors.warranty.ledger import Ledger
from service.monitors.warranty.months import MONTH_SECONDS
from service.monitors.warranty.rates import stated_levels


@dataclass(frozen=True, eq=False)
class Wear:
    """Of the worst run of vintages: the shares of units lost in their last year and their next, if its shape holds."""

    test: Wearout
    p_value: float
    shape: float = 1.0
    last_year: float = 0.0
    next_year: float = 0.0
    least_rise: float = 0.0

    @property
    def matters(self) -> bool:
        return self.next_year - self.last_year >= self.least_rise

    @property
    def is_slight(self) -> bool:
        """Well under what matters, so that an episode does not come and go."""
        return self.next_year - self.last_year < self.least_rise / 2


def _has_true_dates(ledger: Ledger) -> bool:
    """A month's claims that are all dated on one day would look like a surge, until the month is over."""
    counts = [claims for (claims,) in ledger.claim_days.values()]
    return max(counts, default=1) <= 0.25 * sum(counts)


def wear_of(ledger: Ledger, exposure: Exposure, rule: ProductRule) -> Wear | None:
    """Leaves out the first months, when sales lag hides failures, and an unfinished last one if claims come in
    batches.
    """
    if not rule.wearout:
        return None
    ages = np.arange(exposure.by_age.shape[1])
    usable = (ages >= rule.wearout_from_month) & (
        ages + (0.25 if _has_true_dates(ledger) else 1) <= exposure.now - exposure.cohorts[:, None]
    )
    usable &= exposure.cohorts[:, None] >= exposure.now - rule.watch_for / MONTH_SECONDS - 1
    at_risk = exposure.by_age * usable
    curve = np.pad(rule.target_curve or (1.0,), (0, ages.size), "edge")[: ages.size]
    acceptable = rule.acceptable_shape or max(rule.target_shape or 1.0, 1.0)
    unacceptable = max(rule.unacceptable_shape or 2 * acceptable, 1.1 * acceptable)
    test = wearout_test(
        at_risk * curve,
        exposure.claims_by_age,
        acceptable,
        unacceptable,
        rule.gamma,
        clumping=exposure.clumping,
    )
    # Wear-out gets a quarter of the budget, as modes do. The rate tests are conservative enough to live on the rest.
    p_value = min(4 * test.p_value, 1.0)
    if not test.regime:
        return Wear(test, p_value)
    run, fitted = slice(test.regime[0], test.regime[1] + 1), test.regime_shape
    # A run is chosen for being steep. So its size is taken at the shape's lower quartile, which its p-value implies.
    shape = min(
        fitted, acceptable + (fitted - acceptable) * (1 - 0.67 / max(-special.ndtri(p_value / 4), 0.67))
    )
    weighted = np.sum(at_risk[run] * np.diff(np.arange(ages.size + 1.0) ** shape))
    scale = np.sum((exposure.claims_by_age * usable)[run]) / weighted
    end = min(exposure.now - exposure.cohorts[run][0] + 12, exposure.length)
    span = min(12, end / 2)
    last, coming = -np.expm1(-scale * np.diff((end - span * np.array([2.0, 1, 0])) ** shape) * 12 / span)
    stated = stated_levels(rule)
    is_default = stated and "wearout_rise" not in rule.model_fields_set
    least = min(rule.wearout_rise, 12 * stated.acceptable) if stated and is_default else rule.wearout_rise
    return Wear(test, p_value, fitted, float(last), float(coming), least)
