"""Weibull and lognormal fits. In both, the logarithm of the life is `location + spread * Z`.

The values are those of maximum likelihood. The bounds come from integrating the likelihood, and not from its
curvature or its ratio, which are far too sure of themselves with a few failures. Integrated over `d location *
d spread / spread`, the bounds are exact for a test that stops at a failure (Lawless's conditional method). A test
that stops at a date carries up to one more failure's worth of information on the spread, which is `/ spread ** 2`.
Units that were first seen at some age need one power more. Field data are a mixture, so each bound is the wider of
the pair.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from detectors._numeric import Floats
from detectors.life.ages import Ages, binned

_SPREADS = math.log(1 / 200), math.log(20)
"""Weibull shapes from 0.05 to 200."""
_POINTS, _BINS, _NEGLIGIBLE, _DRAWS = 49, 300, 11.0, 256


class Family(NamedTuple):
    """The law of Z."""

    log_density: Callable[[Floats], Floats]
    log_surviving: Callable[[Floats], Floats]
    quantile: Callable[[Floats], Floats]


def _cumulative_hazard(z: Floats) -> Floats:
    return np.exp(np.minimum(z, 200))


WEIBULL = Family(
    lambda z: z - _cumulative_hazard(z), lambda z: -_cumulative_hazard(z), lambda p: np.log(-np.log1p(-p))
)
LOGNORMAL = Family(
    lambda z: -(z * z + math.log(2 * math.pi)) / 2, lambda z: special.log_ndtr(-z), special.ndtri
)


class Bounded(NamedTuple):
    value: float
    lower: float
    upper: float


class _Likelihood:
    """With `bins`, it is that of nearby ages taken together, which costs little however many units there are."""

    def __init__(self, ages: Ages, family: Family, bins: int | None = None) -> None:
        def logs(values: Floats, chosen: NDArray[np.bool_]) -> tuple[Floats, Floats]:
            distinct, places = np.unique(values[chosen], return_inverse=True)
            found = (
                np.log(distinct),
                np.bincount(places, ages.counts[chosen], distinct.size).astype(np.float64),
            )
            return binned(*found, bins) if bins else found

        is_exact = ages.lower == ages.upper
        self._family, self._exact = family, logs(ages.lower, is_exact)
        self._running = logs(ages.lower, ~ages.failed & (ages.lower > 0))
        self._entered = logs(ages.entered, ages.entered > 0)
        between = ages.only(ages.failed & ~is_exact)
        ends = np.log(np.maximum([between.lower, between.upper], 1e-300))
        pairs, places = np.unique(ends, axis=1, return_inverse=True)
        if bins and pairs.shape[1] > 4 * bins:  # Each keeps its middle and its width to a few digits.
            step = np.ptp(pairs[1]) / bins + 1e-9
            widths = np.exp(np.round(np.log(ends[1] - ends[0]) * 8) / 8)
            tops = np.round(ends[1] / step) * step
            pairs, places = np.unique([tops - widths, tops], axis=1, return_inverse=True)
        self._between = pairs, np.bincount(places.ravel(), between.counts, pairs.shape[1])

    def __call__(self, locations: Floats, spreads: Floats) -> Floats:
        """Its logarithm. The two are broadcast together."""

        def z(logs: Floats) -> Floats:
            return (logs - locations[..., None]) / spreads[..., None]

        family, (exact, counts), (pairs, weights) = self._family, self._exact, self._between
        total = family.log_density(z(exact)) @ counts - counts.sum() * np.log(spreads) - exact @ counts
        total += family.log_surviving(z(self._running[0])) @ self._running[1]
        if weights.size:
            before, after = (family.log_surviving(z(each)) for each in pairs)
            total += (before + np.log(np.maximum(-np.expm1(after - before), 1e-300))) @ weights
        if self._entered[0].size:
            chances = family.log_surviving(z(self._entered[0]))
            # No unit is seen at an age that it could not have reached, and there the terms would only cancel.
            total = np.where(chances[..., -1] > -1e4, total - chances @ self._entered[1], -1e300)
        return np.asarray(total)


@dataclass(frozen=True)
class Fit:
    family: Family
    location: float
    spread: float
    log_likelihood: float
    locations: Floats
    """A row for each of `spreads`, which are evenly spaced in their logarithms."""
    spreads: Floats
    weights: Floats
    """Two grids like `locations`, which each add up to 1: for a test that stops at a failure, and at a date."""

    def shape(self, level: float) -> Bounded:
        """1 / spread, which is Weibull's shape."""
        if self.spreads.size == 1:
            return Bounded(*[1 / self.spread] * 3)
        logs, weights = -np.log(self.spreads[::-1]), self.weights.sum(axis=2)[:, None, ::-1]
        return _bounded(-math.log(self.spread), logs[None], weights, level)

    def age_at(self, share: float, level: float) -> Bounded:
        """The age by which this share has failed."""
        z = float(self.family.quantile(np.array(share)))
        logs = self.locations + z * self.spreads[:, None]
        return _bounded(self.location + z * self.spread, logs, self.weights, level)

    def draws(self) -> tuple[Floats, Floats]:
        """Locations and spreads that are all as likely, spread evenly and not at random."""
        turns = (np.arange(_DRAWS) + 0.5) / _DRAWS, (0.5 + np.arange(_DRAWS) * 0.6180339887) % 1
        weights = self.weights.mean(axis=0)
        rows = np.searchsorted(np.cumsum(weights.sum(axis=1)), turns[0]).clip(max=len(weights) - 1)
        below = (np.cumsum(weights[rows], axis=1) - weights[rows] / 2) / weights[rows].sum(
            axis=1, keepdims=True
        )
        places = zip(turns[1], below, self.locations[rows], strict=True)
        return np.array([np.interp(*each) for each in places]), self.spreads[rows]


def fit(ages: Ages, family: Family = WEIBULL, shape: float | None = None) -> Fit | None:
    """None if no unit has failed or none has lasted; or, with no `shape`, if the data cannot give one."""
    if not ages.failures or not (ages.lower > ages.entered).any() or not (shape or _can_give_a_shape(ages)):
        return None
    rough, exact = _Likelihood(ages, family, _BINS), _Likelihood(ages, family)
    seen = np.log(np.concatenate([ages.lower[ages.lower > 0], ages.upper[ages.failed]]))
    spreads = np.array([1 / shape]) if shape else _likely_spreads(rough, seen)
    locations, logs = _likely_locations(rough, seen, spreads)
    row, column = np.unravel_index(np.argmax(logs), logs.shape)
    start, steps = (
        np.array([locations[row, column], math.log(spreads[row])]),
        np.array([spreads[row], 1]) / 10,
    )

    def spread_at(point: Floats) -> float:
        return 1 / shape if shape else math.exp(np.clip(point[1], *_SPREADS))

    def misfit(point: Floats) -> float:
        return -float(exact(np.array(point[0]), np.array(spread_at(point))))

    free = 1 if shape else 2
    simplex = (start + np.vstack([np.zeros(2), np.diag(steps)]))[: free + 1, :free]
    options = {"initial_simplex": simplex, "xatol": 1e-6, "fatol": 1e-7 * max(ages.failures / 100, 1)}
    best = optimize.minimize(misfit, start[:free], method="Nelder-Mead", options=options)
    spread = spread_at(best.x)
    logs += np.log(np.maximum(locations[:, 1:2] - locations[:, :1], 1e-300))
    # With the shape known, a test that stops at a date is bounded as if one more unit had failed.
    tilt = locations / spread if shape else np.log(spreads)[:, None]
    both = np.array([logs - power * tilt for power in (0, 2 if ages.entered.any() and not shape else 1)])
    weights = np.exp(both - both.max(axis=(1, 2), keepdims=True))
    weights /= weights.sum(axis=(1, 2), keepdims=True)
    return Fit(family, float(best.x[0]), spread, -float(best.fun), locations, spreads, weights)


def least_scale(ages: Ages, shape: float, level: float) -> float:
    """With no failures: the one-sided lower bound on Weibull's scale, for an assumed shape.

    >>> round(least_scale(Ages.of([1000] * 23, np.inf), shape=1, level=0.9))
    9989
    """
    unit = float(ages.lower.max())
    exposure = float(ages.counts @ ((ages.lower / unit) ** shape - (ages.entered / unit) ** shape))
    return float(unit * (exposure / -math.log1p(-level)) ** (1 / shape))


def _can_give_a_shape(ages: Ages) -> bool:
    """Not from one failure; nor if all could have failed at one age, beyond which none has been seen to last."""
    last, first = ages.lower.max(), ages.upper.min()
    return ages.failures > 1 and bool(last > first)


def _likely_spreads(likelihood: _Likelihood, seen: Floats) -> Floats:
    low, high = _SPREADS
    for _ in range(6):
        spreads = np.exp(points := np.linspace(low, high, 17))
        peaks = _likely_locations(likelihood, seen, spreads, 13)[1].max(axis=1)
        likely = np.flatnonzero(
            peaks + np.maximum(points - points[peaks.argmax()], 0) >= peaks.max() - _NEGLIGIBLE
        )
        low, high = points[max(likely[0] - 1, 0)], points[min(likely[-1] + 1, 16)]
        if likely.size > 7:
            break
    return np.exp(np.linspace(low, high, _POINTS))


def _likely_locations(
    likelihood: _Likelihood, seen: Floats, spreads: Floats, points: int = _POINTS
) -> tuple[Floats, Floats]:
    """For each spread, evenly spaced locations that span its likelihood, and the likelihood's logarithm there."""
    low, high, rows = seen.min() - 15 * spreads, seen.max() + 45 * spreads, np.arange(spreads.size)
    for _ in range(12):
        locations = np.linspace(low, high, 13, axis=1)
        logs = likelihood(locations, spreads[:, None])
        is_likely = logs >= logs.max(axis=1, keepdims=True) - _NEGLIGIBLE
        first, last = is_likely.argmax(axis=1), 12 - is_likely[:, ::-1].argmax(axis=1)
        low, high = locations[rows, np.maximum(first - 1, 0)], locations[rows, np.minimum(last + 1, 12)]
        if (last - first).min() >= 5:
            break
    locations = np.linspace(low, high, points, axis=1)
    return locations, likelihood(locations, spreads[:, None])


def _bounded(best: float, logs: Floats, weights: Floats, level: float) -> Bounded:
    """Each of `weights` is spread evenly over the cell around its one of `logs`, whose rows are evenly spaced."""
    steps = np.maximum(logs[:, 1:2] - logs[:, :1], 1e-12)

    def excess(at: float, own: Floats, wanted: float) -> float:
        return float((own * np.clip((at - logs) / steps + 0.5, 0, 1)).sum()) - wanted

    span = (logs - steps).min(), (logs + steps).max()
    lower, upper = (
        pick(best, *(optimize.brentq(excess, *span, (own, share), xtol=1e-7) for own in weights))
        for pick, share in ((min, (1 - level) / 2), (max, (1 + level) / 2))
    )
    return Bounded(*np.exp(np.clip([best, lower, upper], -300, 300)).tolist())
