"""Wear-out over the whole of a product's life, with the vintages and ages that are too old for its monitor."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from detectors._numeric import Floats
from service.config.rules import ProductRule
from service.events.warranty import Claim, Withdrawal
from service.monitors.warranty.booking import stated_months
from service.monitors.warranty.exposure import Exposure, share_in_service
from service.monitors.warranty.ledger import MOST_MONTHS, Ledger
from service.monitors.warranty.months import date_of, month_of
from service.monitors.warranty.wear import shape_test, watched_for_wear

_OLDEST_MONTHS = 1200


def lifelong_wear(
    ledger: Ledger, exposure: Exposure, rule: ProductRule, late: Iterable[Claim | Withdrawal]
) -> dict[str, Any] | None:
    """`late` are the records from past the greatest age that a ledger holds. None if the monitor has seen it all."""
    length = min(stated_months(rule), _OLDEST_MONTHS)
    state, cohorts = exposure.cohort_state(), exposure.cohorts
    oldest = np.minimum(np.where(state.seen < exposure.length, state.seen, state.ages), length)
    if not rule.wearout or (watched_for_wear(exposure, rule).all() and oldest.max() <= MOST_MONTHS):
        return None
    at_risk, claims = exposure.by_age, exposure.claims_by_age
    if oldest.max() > MOST_MONTHS:
        lengths = np.diff(np.minimum(np.arange(MOST_MONTHS, math.ceil(oldest.max()) + 1.0), oldest[:, None]))
        failed, withdrawn = _cells(late, cohorts.tolist(), lengths.shape[1])
        units = np.maximum(state.in_service, 1e-9)
        in_service = units[:, None] * share_in_service(units, withdrawn + failed * (not rule.replaced))
        covered = exposure.covered(MOST_MONTHS + 0.5 + np.arange(lengths.shape[1], dtype=np.float64))
        at_risk, claims = np.hstack([at_risk, lengths * in_service * covered]), np.hstack([claims, failed])
    test, p_value, _ = shape_test(ledger, exposure, rule, at_risk, claims)
    if not test.regime:
        return None
    first, last = test.regime
    return {
        "first_bad_vintage": date_of(cohorts[first])[:7],
        "last_bad_vintage": date_of(cohorts[last])[:7],
        "shape": test.regime_shape,
        "shape_p_value": p_value,
        "observed": int(claims[first : last + 1].sum()),
    }


def _cells(late: Iterable[Claim | Withdrawal], cohorts: list[float], width: int) -> Floats:
    """Claims and withdrawals, by month of vintage and month of age past the ledger's last."""
    table, rows = np.zeros((2, len(cohorts), width)), {int(month): row for row, month in enumerate(cohorts)}
    for event in late:
        vintage = month_of(event.vintage)
        age = int(month_of(event.time) - vintage + 1e-9) - MOST_MONTHS
        if int(vintage) in rows and age < width:
            kind, amount = (0, event.count) if isinstance(event, Claim) else (1, event.units)
            table[kind, rows[int(vintage)], age] += amount
    return table
