"""The next period's total, of failures or of cost, for each asset and for all of them.

An asset's rate is a mean of its past periods in which older ones count for less. How fast they fade is whatever
would have forecast the plant's past best. The range is a gamma law's, as wide as the sizes of the events make it, or
as the past forecasts' errors show that it has to be.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from detectors._numeric import Floats

LEVEL = 0.9
_KEPT = np.array([0.3, 0.5, 0.7, 0.85, 1.0])
"""The share of its weight that a period keeps from one forecast to the next."""
_USUAL, _LEAST_TO_CHOOSE = 3, 4
_PERIODS_GRANTED = 6
"""The events' own sizes say about as much of the spread as this many past errors would."""


class Ahead(NamedTuple):
    """Each has a value for every asset, and last one for all of them together."""

    expected: Floats
    lower: Floats
    upper: Floats


def forecast(counts: Floats, totals: Floats, squares: Floats, watched: Floats, ahead: Floats) -> Ahead:
    """The first four have a row for each asset and a column for each past period, the latest last.

    They hold the number of events, and the sums of their sizes and of the squares. `watched` is the share of each
    period for which the asset was in service, and `ahead` that of the next.
    """
    shares = np.column_stack([watched, ahead])
    fits = [_one_step(totals, squares, shares, kept) for kept in _KEPT.tolist()]
    is_scored = (np.cumsum(watched, axis=1) - watched >= 1) & (watched > 0)
    losses = [float((((totals - means[:, :-1]) * is_scored) ** 2).sum()) for means, _ in fits]
    can_choose = is_scored.any(axis=0).sum() >= _LEAST_TO_CHOOSE
    means, variances = fits[best := int(np.argmin(losses)) if can_choose else _USUAL]
    errors, expected = (totals - means[:, :-1]) * is_scored, means[:, -1]
    past = variances[:, :-1] * is_scored
    # What an error is held against includes the period's own events, or one large order would widen every range.
    past = (past + squares * is_scored) / 2
    own, whole = _excess(errors, past), _excess(errors.sum(axis=0), past.sum(axis=0))
    spread = np.append(own * variances[:, -1], whole * variances[:, -1].sum())
    expected = np.append(expected, expected.sum())
    periods = np.append(np.full(len(totals), is_scored.sum()), is_scored.any(axis=0).sum())
    events = _one_step(counts, counts, shares, float(_KEPT[best]))[0][:, -1]
    usual = float(squares.sum() / totals.sum()) if totals.any() else 0.0
    lower, upper = _range(expected, spread, periods, usual)
    may_be_none = np.append(events, events.sum()) < -np.log((1 - LEVEL) / 2)
    return Ahead(expected, np.where(may_be_none, 0, lower), upper)


def _one_step(totals: Floats, squares: Floats, shares: Floats, kept: float) -> tuple[Floats, Floats]:
    """The mean and the variance of each period, and of the next, from those before it."""
    count = totals.shape[1]
    gaps = np.arange(count + 1) - np.arange(count)[:, None]
    weights = np.where(gaps > 0, kept ** np.maximum(gaps - 1, 0), 0.0)
    exposure = np.maximum(shares[:, :-1] @ weights, 1e-12)
    doubt = (shares[:, :-1] @ weights**2) / exposure**2
    return shares * (totals @ weights) / exposure, (shares + shares**2 * doubt) * (
        squares @ weights
    ) / exposure


def _excess(errors: Floats, variances: Floats) -> float:
    """How many times larger the squared errors have been than independent events would make them."""
    known = variances > 0
    return max(float(np.mean(errors[known] ** 2 / variances[known])), 1.0) if known.any() else 1.0


def _range(means: Floats, variances: Floats, periods: Floats, usual: float) -> tuple[Floats, Floats]:
    """The upper end allows for half an event more, as Jeffreys' bound on a count does. It is of the `usual` size
    where an asset has had none.
    """
    tail = special.ndtr(special.stdtrit(periods + _PERIODS_GRANTED, (1 - LEVEL) / 2))
    is_known = (means > 0) & (variances > 0)
    sizes = np.divide(variances, means, out=np.full(means.size, usual), where=is_known)
    shapes = np.divide(means, sizes, out=np.full(means.size, 1e-9), where=is_known)
    return sizes * special.gammaincinv(shapes, tail), sizes * special.gammaincinv(shapes + 0.5, 1 - tail)
