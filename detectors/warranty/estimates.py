"""After an alarm: the present rate, and the claims still to come."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from detectors._numeric import finite_vector, require_positive


@dataclass(frozen=True)
class Bounds:
    """An estimate with its 90% bounds."""

    estimate: float
    lower: float
    upper: float


def filtered_rate(
    exposures: ArrayLike,
    failures: ArrayLike,
    gamma: float = 1.0,
    *,
    spread: float = 0.0,
    clumping: float = 1.0,
) -> Bounds:
    """The rate of these vintages, each weighing `gamma` times the one after it, with gamma-distribution bounds.

    >>> rate = filtered_rate([1000, 1000], [4, 6])
    >>> rate.estimate, round(rate.lower, 4), round(rate.upper, 4)
    (0.005, 0.0027, 0.0085)
    """
    exposure, counts = finite_vector(exposures, "exposures"), finite_vector(failures, "failures")
    weights = gamma ** np.arange(exposure.size)[::-1]
    total = float(weights @ exposure)
    require_positive(exposures=total)
    rate = float(weights @ counts) / total
    # What one independent failure is worth, as a rate.
    worth = float(weights**2 @ (clumping * exposure + spread * rate * exposure**2)) / total**2
    lower = special.gammaincinv(rate / worth, 0.05) * worth if rate else 0.0
    return Bounds(rate, float(lower), float(special.gammaincinv(rate / worth + 1, 0.95) * worth))


def predicted_fallout(
    exposure: float, failures: float, exposure_to_come: float, *, clumping: float = 1.0
) -> Bounds:
    """Further failures of the same units if their rate holds, allowing for its error and for chance."""
    from scipy import stats  # It takes half a second to load.

    require_positive(exposure=exposure)
    if exposure_to_come <= 0:
        return Bounds(0.0, 0.0, 0.0)
    size = failures / clumping + 0.5
    lower, upper = clumping * stats.nbinom.ppf([0.05, 0.95], size, exposure / (exposure + exposure_to_come))
    return Bounds(failures * exposure_to_come / exposure, float(lower), float(upper))
