"""A warranty that also ends at a usage: each claim's meter, and the share of units that are still covered."""

import math
from dataclasses import dataclass

import numpy as np

from detectors._numeric import Floats
from detectors.warranty import UsageRates, fit_usage_rates
from service.alarms.wording import USAGE_UNIT
from service.config.rules import ProductRule, UsageLimit
from service.events.warranty import Claim
from service.monitors.warranty.ledger import METER_SLOTS, METER_STEP, Ledger

LEAST_METERS = 10
_FROM_MONTH = 2
"""At a younger age, the doubt in the date of sale swamps a unit's rate."""
_UNREAD = 1e-3
"""A meter under this share of the limit is a 0 or a 1 that someone typed to fill the field."""


def usage_of(claim: Claim, limit: UsageLimit) -> float | None:
    unit = (claim.tags or {}).get(USAGE_UNIT, "").casefold()
    return None if claim.usage is None else limit.convert(claim.usage, unit)


def meter_cell(age: float, usage: float | None, limit: UsageLimit) -> int | None:
    """The key in `Ledger.meters`, if the claim says something of its unit's rate."""
    if usage is None or age < _FROM_MONTH or not _UNREAD * limit.amount <= usage <= limit.amount:
        return None
    steps = (math.ceil(math.log(amount) / METER_STEP) for amount in (usage, age))
    return next(steps) * METER_SLOTS + next(steps)


@dataclass(frozen=True, eq=False)
class Mileage:
    limit: UsageLimit
    rates: UsageRates
    claims: int
    """Those that the rates were learnt from."""

    def covered(self, ages: Floats) -> Floats:
        return self.rates.share_under(self.limit.amount, ages)

    def covered_in_draws(self, ages: Floats, oldest: float, draws: int) -> Floats:
        """Up to the `oldest` age seen, the age curve has made up for any error in the share. Past it there is doubt."""
        beyond, at_edge = (
            self.rates.shares_under(self.limit.amount, each, draws)
            for each in (np.maximum(ages, oldest), np.array(oldest))
        )
        return self.covered(np.minimum(ages, oldest))[..., None] * beyond / np.maximum(at_edge, 1e-300)


def mileage_of(ledger: Ledger, rule: ProductRule) -> Mileage | None:
    """None if there is no limit, or too few claims have a meter."""
    if not (limit := rule.warranty_usage) or not ledger.meters:
        return None
    keys, claims = np.array([(key, count) for key, (count,) in sorted(ledger.meters.items())]).T
    usages, ages = (steps * METER_STEP for steps in np.divmod(keys, METER_SLOTS))
    least, most = np.exp(usages - METER_STEP), np.minimum(np.exp(usages), limit.amount)
    kept = (claims > 0) & (least < most)
    if claims[kept].sum() < LEAST_METERS:
        return None
    ages, counts = np.exp(ages[kept] - METER_STEP / 2), claims[kept].astype(np.float64)
    rates = fit_usage_rates(ages, least[kept], most[kept], counts, limit.amount)
    return Mileage(limit, rates, int(counts.sum()))
