"""Repair or replace: the age at which an asset's price and upkeep, for each year of owning it, are least."""

import numpy as np

from detectors.spending import cheapest_age, trend_of
from service.alarms import wording
from service.maintenance.accounts import Account
from service.maintenance.figures import SIGNIFICANT, began, present_life
from service.maintenance.plant import Plant

_FURTHEST = 3
"""A curve is believed for this many times the span that it was fitted to."""


def replacement(plant: Plant, account: Account, price: float) -> tuple[float | None, str]:
    """The age, if there is one, and a sentence."""
    if plant.is_gone(account):
        return None, "It is no longer in service."
    ages, age = present_life(account, plant.in_service[account.asset][1], began(plant, account))
    costs = plant.costs(account)
    own = ~np.isnan(ages + costs)
    if (trend := trend_of(ages[own], age, costs[own])) is None or not (spent := float(costs[own].sum())) > 0:
        return None, "It has too few orders with a cost to show a trend, so nothing justifies replacing it."
    if not (trend.is_rising and trend.power > 1 and trend.p_value < 2 * SIGNIFICANT):
        return (
            None,
            "Keep repairing it: no trend in its cost justifies a new one.",
        )
    best = cheapest_age(price, spent, age, trend.power)
    now, then = (
        wording.in_own_unit(wording.length(each, account.timed), account.tags) for each in (age, best)
    )
    since = "" if account.spans[-1].is_stated else ", counted from its first order"
    if best > _FURTHEST * age:
        return (
            best,
            f"Keep repairing it: its upkeep is rising, but too slowly to pay for a new one by {then}.",
        )
    if best > age:
        return (
            best,
            f"Its upkeep is rising. Owning it costs least if it is replaced at {then}. It is at {now}{since}.",
        )
    return (
        best,
        f"Replace it: its upkeep is rising, and owning it cost least at {then}. It is at {now}{since}.",
    )
