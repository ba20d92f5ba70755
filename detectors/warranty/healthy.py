"""What healthy claims look like, learnt from a product's own: their dispersion, their fall with age, their level."""

import math

import numpy as np
from scipy import special

from detectors._numeric import Floats, kernel

_SPREADS = np.array([0.0, 0.03, 0.1, 0.25, 0.6, 1.5, 4.0])
_SPREAD_PRIOR = np.log([0.35, 0.18, 0.15, 0.14, 0.1, 0.06, 0.02])
_SHAPES = np.linspace(0.2, 1.3, 23)
_SHAPE_PRIOR = np.where(np.isclose(_SHAPES, 1), 8.0, 1.0)
INFANT_MONTHS = 12
LEAST_CLAIMS = 30
"""A target is derived once this many claims are in, or a year has passed."""


@kernel
def vintage_spread(exposures: Floats, failures: Floats, clumping: float) -> float:
    """The squared coefficient of variation of the vintages' true rates: the 80% point of its posterior.

    With few vintages that is a cautious 0.25.
    """
    rate = (failures.sum() + 0.5) / max(exposures.sum(), 1e-300)
    weights = _SPREAD_PRIOR.copy()
    for index in range(_SPREADS.size):
        size, information = 1 / max(_SPREADS[index], 1e-6), 1e-300
        for vintage in range(exposures.size):
            mean, count = rate * exposures[vintage] / clumping, failures[vintage] / clumping
            weights[index] -= (count + size) * math.log1p(mean / size)
            if count > 0:
                weights[index] += math.lgamma(count + size) - math.lgamma(size) - count * math.log(size)
            information += mean / (1 + mean / size)
        weights[index] -= 0.5 * math.log(information)  # The common rate was estimated too.
    chances = np.exp(weights - weights.max())
    return float(_SPREADS[np.searchsorted(np.cumsum(chances), 0.8 * chances.sum())])


@kernel
def claim_clumping(exposure: Floats, failures: Floats) -> float:
    """Variance over mean within a vintage, from each age against its two neighbours, so that no trend counts."""
    squares, expected, cells = 0.0, 0.0, 0.0
    for row in range(exposure.shape[0]):
        for age in range(2, exposure.shape[1] - 1):
            around = exposure[row, age - 1] + exposure[row, age + 1]
            count = failures[row, age - 1] + failures[row, age] + failures[row, age + 1]
            if (
                count > 0
                and min(exposure[row, age - 1], exposure[row, age + 1]) > 0.5 * exposure[row, age] > 0
            ):
                share = exposure[row, age] / (exposure[row, age] + around)
                # Capped, so that one real burst is not learnt as the product's habit.
                squares += min(
                    (failures[row, age] - count * share) ** 2 / (count * share * (1 - share)), 25.0
                )
                expected += 1
                cells += count > 1
    return max(1.0, squares / expected / (1 + 1 / math.sqrt(cells))) if cells else 1.0


def infant_curve(exposure: Floats, failures: Floats) -> tuple[Floats, float]:
    """The relative hazard by month of age for the first year, and its Weibull shape, from tables of vintage by age.

    A Weibull shape is fitted within vintages, so a change between them cannot pass for one with age. It is taken
    on the steep side of what the data allow, but never above 1: wear-out is not learnt as normal. The first
    months are raised further if they show it, as with units that are dead on arrival.
    """
    exposure, failures = (
        exposure[:, :INFANT_MONTHS],
        failures[:, :INFANT_MONTHS] * (exposure[:, :INFANT_MONTHS] > 0),
    )
    hazards = np.diff(np.arange(INFANT_MONTHS + 1) ** _SHAPES[:, None])
    seen = hazards[:, : exposure.shape[1]]
    totals, by_age = failures.sum(axis=1), failures.sum(axis=0)
    weighed = np.maximum(seen @ exposure.T, 1e-300)
    chances = special.softmax(np.log(seen) @ by_age - np.log(weighed) @ totals + np.log(_SHAPE_PRIOR))
    chosen = min(int(np.searchsorted(np.cumsum(chances), 0.04)), int(_SHAPE_PRIOR.argmax()))
    fitted = seen[chosen] * (totals / weighed[chosen] @ exposure)
    curve: Floats = hazards[chosen].copy()
    early = min(3, by_age.size)
    curve[:early] *= np.maximum((by_age[:early] + 5) / (fitted[:early] + np.sqrt(fitted[:early]) + 5), 1)
    return curve, float(_SHAPES[chosen])


def derived_target(
    exposures: Floats, failures: Floats, shortest: int, longest: int, error: Floats, clumping: float
) -> float | None:
    """An acceptable rate from the start of a history; None while that is too short.

    It is the upper 95% bound of the early rate, tightened as more history bears it out. It never rises, so no
    later fault is absorbed. `error` is the relative variance that the vintages' spread adds to each prefix.
    """
    counts, totals = np.cumsum(failures), np.cumsum(exposures)
    length = np.arange(1, counts.size + 1)
    ready = (((counts >= LEAST_CLAIMS) & (length >= shortest)) | (length >= longest)) & (totals > 0)
    if not ready.any():
        return None
    size = 1 / (clumping / (counts[ready] + 1) + error[ready])
    return float(np.min((counts[ready] + 1) / totals[ready] * special.gammaincinv(size, 0.95) / size))
