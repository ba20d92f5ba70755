"""Wear-out: a hazard that rises with age, and by enough to matter."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from detectors._numeric import Floats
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
    rise: float = 0.0
    """In the yearly hazard. That is the rise in the share while it is small, and does not vanish as it nears 1."""

    @property
    def matters(self) -> bool:
        return self.rise >= self.least_rise

    @property
    def has_ended(self) -> bool:
        """Whether the vintages after the run are clearly sound, and not just too young to show their wear."""
        path, weights = self.test.path, self.test.weights
        return bool(path.max() - path[-1] > 3 * math.sqrt(weights[int(path.argmax()) + 1 :].sum()))

    @property
    def is_slight(self) -> bool:
        """Well under what matters, so that an episode does not come and go."""
        return self.rise < self.least_rise / 2


def _has_true_dates(ledger: Ledger) -> bool:
    """A month's claims that are all dated on one day would look like a surge, until the month is over."""
    counts = [claims for (claims,) in ledger.claim_days.values()]
    return max(counts, default=1) <= 0.25 * sum(counts)


def watched_for_wear(exposure: Exposure, rule: ProductRule) -> np.typing.NDArray[np.bool_]:
    """Wear shows late in life, so a vintage is watched for as long after it left the warranty as others are after
    they shipped.
    """
    return np.asarray(exposure.cohorts + exposure.length >= exposure.now - rule.watch_for / MONTH_SECONDS - 1)


def _acceptable_shape(rule: ProductRule) -> float:
    return rule.acceptable_shape or max(rule.target_shape or 1.0, 1.0)


def usable_ages(
    ledger: Ledger, exposure: Exposure, rule: ProductRule, width: int
) -> np.typing.NDArray[np.bool_]:
    """Not the first months, when sales lag hides failures, nor an unfinished last one if claims come in batches."""
    ages = np.arange(width)
    is_over = ages + (0.25 if _has_true_dates(ledger) else 1) <= exposure.now - exposure.cohorts[:, None]
    return np.asarray((ages >= rule.wearout_from_month) & is_over)


def shape_test(at_risk: Floats, claims: Floats, rule: ProductRule, clumping: float) -> tuple[Wearout, float]:
    """The test, and its p-value."""
    width = at_risk.shape[1]
    curve = np.pad(rule.target_curve or (1.0,), (0, width), "edge")[:width]
    acceptable = _acceptable_shape(rule)
    unacceptable = max(rule.unacceptable_shape or 2 * acceptable, 1.1 * acceptable)
    test = wearout_test(at_risk * curve, claims, acceptable, unacceptable, rule.gamma, clumping=clumping)
    # Wear-out gets a quarter of the budget, as modes do. The rate tests are conservative enough to live on the rest.
    return test, min(4 * test.p_value, 1.0)


def wear_of(ledger: Ledger, exposure: Exposure, rule: ProductRule) -> Wear | None:
    if not rule.wearout:
        return None
    watched, acceptable = exposure.by_age * watched_for_wear(exposure, rule)[:, None], _acceptable_shape(rule)
    at_risk = watched * usable_ages(ledger, exposure, rule, watched.shape[1])
    test, p_value = shape_test(at_risk, exposure.claims_by_age, rule, exposure.clumping)
    if not test.regime:
        return Wear(test, p_value)
    run, fitted = slice(test.regime[0], test.regime[1] + 1), test.regime_shape
    # A run is chosen for being steep. So its size is taken at the shape's lower quartile, which its p-value implies.
    shape = min(
        fitted, acceptable + (fitted - acceptable) * (1 - 0.67 / max(-special.ndtri(p_value / 4), 0.67))
    )
    weighted = np.sum(at_risk[run] * np.diff(np.arange(at_risk.shape[1] + 1.0) ** shape))
    scale = np.sum((exposure.claims_by_age * (at_risk > 0))[run]) / weighted
    end = min(exposure.now - exposure.cohorts[run][0] + 12, exposure.length)
    span = min(12, end / 2)
    last, coming = (scale * np.diff((end - span * np.array([2.0, 1, 0])) ** shape) * 12 / span).tolist()
    stated = stated_levels(rule)
    is_default = stated and "wearout_rise" not in rule.model_fields_set
    least = min(rule.wearout_rise, 12 * stated.acceptable) if stated and is_default else rule.wearout_rise
    return Wear(test, p_value, fitted, -math.expm1(-last), -math.expm1(-coming), least, coming - last)
