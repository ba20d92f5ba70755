"""Age replacement: renew a part at some age, or when it fails if that comes first (Barlow and Proschan)."""

from typing import NamedTuple

import numpy as np
from scipy import integrate

from detectors._numeric import Floats
from detectors.life.fitting import WEIBULL


class Hazard(NamedTuple):
    """Weibull modes of failure, the first of which to strike ends the life. Modes run along the first axis."""

    locations: Floats
    spreads: Floats

    def log_surviving(self, ages: Floats) -> Floats:
        """It has the axes of the laws, if there are several, and then those of the ages."""
        place = (..., *[None] * ages.ndim)
        z = (np.log(np.maximum(ages, 1e-300)) - self.locations[place]) / self.spreads[place]
        return np.asarray(WEIBULL.log_surviving(z).sum(axis=0))

    def age_at(self, share: float) -> float:
        """By which the earliest mode alone would have ended this share."""
        return float(
            np.exp(min((self.locations + self.spreads * WEIBULL.quantile(np.array(share))).min(), 300))
        )


class Policy(NamedTuple):
    """Rates are cost per unit of age, in the long run."""

    age: float
    rate: float
    rate_to_failure: float
    failing_first: float
    """The share that still fails before it is replaced."""

    @property
    def saving(self) -> float:
        return max(1 - self.rate / self.rate_to_failure, 0.0)


def cost_rates(hazard: Hazard, planned_cost: float, failure_cost: float) -> tuple[Floats, Floats]:
    """Ages from the very young to those that none reaches, and the cost rate of replacing at each."""
    ages = np.geomspace(max(hazard.age_at(1e-9), 1e-200), hazard.age_at(1 - 1e-12), 8000)
    surviving = np.exp(hazard.log_surviving(ages))
    lasted = ages[0] + integrate.cumulative_trapezoid(surviving * ages, np.log(ages), initial=0)
    return ages, (planned_cost * surviving + failure_cost * (1 - surviving)) / lasted


def best_policy(hazard: Hazard, planned_cost: float, failure_cost: float) -> Policy:
    """Its saving is 0 if running to failure is best.

    >>> found = best_policy(Hazard(np.log([1000.0]), np.array([1 / 2.5])), 1, 5)
    >>> round(found.age), round(found.saving, 2)
    (493, 0.39)
    """
    ages, rates = cost_rates(hazard, planned_cost, failure_cost)
    best = int(np.argmin(rates))
    failing = -np.expm1(hazard.log_surviving(ages[best : best + 1]))
    return Policy(float(ages[best]), float(rates[best]), float(rates[-1]), float(failing[0]))
