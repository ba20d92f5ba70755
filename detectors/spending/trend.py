"""Whether failures, or their costs, pile up ever faster: a power law, `total * (t / span) ** power`."""

from typing import NamedTuple

import numpy as np
from scipy import special

from detectors._numeric import Floats

LEAST_EVENTS = 4
_MOST_STRETCHES = 12


class Trend(NamedTuple):
    power: float
    """Crow-AMSAA's beta, with each event weighted by its size. Above 1 they come ever faster."""
    is_rising: bool
    p_value: float
    """Two-sided."""


def trend_of(times: Floats, span: float, sizes: Floats | None = None) -> Trend | None:
    """Of events at `times` since observation began, which lasted for `span`. None if they are too few.

    The test is Laplace's. Real failures come in runs, so it must also hold against the scatter of up to twelve
    equal stretches about the fitted curve, as a quasi-Poisson regression would judge it.

    >>> found = trend_of(100 * np.sqrt(np.arange(1, 31) / 31), 100)
    >>> round(found.power, 2), found.is_rising
    (2.12, True)
    """
    sizes = np.ones(times.size) if sizes is None else sizes
    used = (times > 0) & (sizes > 0)
    if used.sum() < LEAST_EVENTS or not span > 0:
        return None
    shares, sizes = np.minimum(times[used] / span, 1 - 1e-12), sizes[used] / sizes[used].sum()
    power, squares = -1 / float(sizes @ np.log(shares)), float(sizes @ sizes)
    score = float(sizes @ (shares - 0.5)) / np.sqrt(squares / 12)
    stretches = int(np.clip(sizes.size // 2, LEAST_EVENTS, _MOST_STRETCHES))
    seen = np.bincount((shares * stretches).astype(np.intp), sizes, stretches)
    fitted = np.diff(np.linspace(0, 1, stretches + 1) ** power)
    scatter = stretches * float(((seen - fitted) ** 2).sum()) / squares / (stretches - 2)
    p_value = max(
        special.ndtr(-abs(score)), special.stdtr(stretches - 2, -abs(score) / np.sqrt(scatter + 1e-12))
    )
    return Trend(power, bool(score > 0), 2 * float(p_value))


def cheapest_age(price: float, spent: float, age: float, power: float) -> float:
    """The age at which (price + all upkeep so far) / age is least, if `spent` has gone by `age`. `power` is above 1.

    >>> cheapest_age(price=400, spent=100, age=5, power=2)
    10.0
    """
    return float(age * np.exp(np.log(price / (spent * (power - 1))) / power))
