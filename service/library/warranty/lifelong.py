"""Wear-out over the whole of a product's life, where that is too old or too brief for its monitor."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from detectors._numeric import Floats
from detectors.warranty import Wearout
from detectors.warranty.healthy import claim_clumping
from service.config.rules import ProductRule
from service.events.warranty import Claim, Withdrawal
from service.monitors.warranty.booking import stated_months
from service.monitors.warranty.exposure import Exposure, share_in_service
from service.monitors.warranty.ledger import MOST_MONTHS, Ledger
from service.monitors.warranty.months import date_of, month_of
from service.monitors.warranty.wear import shape_test, usable_ages, watched_for_wear

_OLDEST_MONTHS = 1200
_BRIEF_MONTHS, _STEPS, _A_DAY = 24, 48, 1 / 28


def lifelong_wear(
    ledger: Ledger, exposure: Exposure, rule: ProductRule, late: Iterable[Claim | Withdrawal]
) -> dict[str, Any] | None:
    """`late` are the records from past the greatest age that a ledger holds. None if the monitor has seen it all."""
    length = min(stated_months(rule), _OLDEST_MONTHS)
    state, cohorts = exposure.cohort_state(), exposure.cohorts
    oldest = np.minimum(np.where(state.seen < exposure.length, state.seen, state.ages), length)
    if watched_for_wear(exposure, rule).all() and oldest.max() <= MOST_MONTHS:
        return None
    at_risk, claims = exposure.by_age, exposure.claims_by_age
    if oldest.max() > MOST_MONTHS:
        lengths = np.diff(np.minimum(np.arange(MOST_MONTHS, math.ceil(oldest.max()) + 1.0), oldest[:, None]))
        failed, withdrawn = _cells(late, cohorts.tolist(), lengths.shape[1])
        units = np.maximum(state.in_service, 1e-9)
        in_service = units[:, None] * share_in_service(units, withdrawn + failed * (not rule.replaced))
        covered = exposure.covered(MOST_MONTHS + 0.5 + np.arange(lengths.shape[1], dtype=np.float64))
        at_risk, claims = np.hstack([at_risk, lengths * in_service * covered]), np.hstack([claims, failed])
    at_risk = at_risk * usable_ages(ledger, exposure, rule, at_risk.shape[1])
    return _evidence(*shape_test(at_risk, claims, rule, exposure.clumping), cohorts, claims, "too old")


def brief_wear(
    ledger: Ledger, exposure: Exposure, rule: ProductRule, lives: Sequence[Claim | Withdrawal]
) -> dict[str, Any] | None:
    """Of a life table whose ages span too few months. A Weibull shape is the same on any scale, so take a finer one."""
    vintages = np.array(sorted(ledger.vintages))
    oldest = np.minimum(exposure.now - vintages, exposure.length)
    if not (lives and 0 < oldest.max() < _BRIEF_MONTHS) or rule.target_curve:
        return None
    step, rows = oldest.max() / _STEPS, {vintage: row for row, vintage in enumerate(vintages.tolist())}
    failed, withdrawn = counts = np.zeros((2, vintages.size, _STEPS))
    for event in lives:
        vintage, (kind, amount) = month_of(event.vintage), _departures(event)
        counts[kind, rows[vintage], min(int((month_of(event.time) - vintage) / step), _STEPS - 1)] += amount
    units = np.array([max(ledger.vintages[vintage][0], 1) for vintage in rows], np.float64)
    lengths = np.diff(np.minimum(np.arange(_STEPS + 1.0), oldest[:, None] / step))
    at_risk = units[:, None] * share_in_service(units, failed + withdrawn) * lengths
    at_risk[:, : math.ceil(_A_DAY / step)] = 0  # A vintage is dated to its midnight.
    return _evidence(
        *shape_test(at_risk, failed, rule, claim_clumping(at_risk, failed)), vintages, failed, "too young"
    )


def _departures(event: Claim | Withdrawal) -> tuple[int, int]:
    """0 for failures and 1 for withdrawals, and how many."""
    return (0, event.count) if isinstance(event, Claim) else (1, event.units)


def _evidence(
    test: Wearout, p_value: float, cohorts: Floats, claims: Floats, reason: str
) -> dict[str, Any] | None:
    if not test.regime:
        return None
    first, last = test.regime
    return {
        "first_bad_vintage": date_of(cohorts[first])[:7],
        "last_bad_vintage": date_of(cohorts[last])[:7],
        "shape": test.regime_shape,
        "shape_p_value": p_value,
        "observed": int(claims[first : last + 1].sum()),
        "no_alarm_because": reason,
    }


def _cells(late: Iterable[Claim | Withdrawal], cohorts: list[float], width: int) -> Floats:
    """Claims and withdrawals, by month of vintage and month of age past the ledger's last."""
    table, rows = np.zeros((2, len(cohorts), width)), {int(month): row for row, month in enumerate(cohorts)}
    for event in late:
        vintage = month_of(event.vintage)
        age = int(month_of(event.time) - vintage + 1e-9) - MOST_MONTHS
        if int(vintage) in rows and age < width:
            kind, amount = _departures(event)
            table[kind, rows[int(vintage)], age] += amount
    return table
