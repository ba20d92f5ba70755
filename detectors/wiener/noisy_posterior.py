"""The posterior of a drift that is seen through noise: its onset, its slope, the level now, and the time to a limit."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from detectors._numeric import Floats, Ints, finite_vector, frozen_random
from detectors.wiener.first_passage import RemainingLife
from detectors.wiener.noisy import GAINS, VARIANCE, VOLUME, WINDOW

_DRAWS = 2000
_ALARM_DEVIATE, _LEAST_POWER = 4.5, 0.03
_GAIN_PRIOR = np.array([0.5, 0.06, 0.06, 0.06, 0.06, 0.16, 0.08, 0.02])
"""Most sensors are noise about a level, and the paper's pure walk comes next."""


@dataclass(frozen=True, eq=False)
class DriftPosterior:
    """Equally likely draws, given that there is a drift. Ages and rates are in steps of the series."""

    ages: Floats
    slopes: Floats
    levels: Floats
    sigmas: Floats

    def remaining(self, limit: float, rising: bool, step: float = 1.0, elapsed: float = 0.0) -> RemainingLife:
        """Until the level, not a noisy reading, reaches `limit`; from `elapsed` steps after the last value."""
        sign = 1.0 if rising else -1.0
        unseen = self.sigmas * np.sqrt(elapsed) * frozen_random(1).standard_normal(_DRAWS)
        distances = sign * (limit - self.levels - self.slopes * elapsed - unseen)
        return RemainingLife(
            np.full(_DRAWS, 1 / _DRAWS), distances, sign * self.slopes / step, self.sigmas / step**0.5
        )


def drift_posterior(
    values: ArrayLike,
    youngest: int = 1,
    *,
    noiseless: bool = False,
    averaged: bool = False,
    alarmed: bool = False,
) -> DriftPosterior:
    """From the latest 64 of evenly spaced `values`, for a drift at least `youngest` steps old.

    The onset is uniform, the slope near log-uniform and the variance scale-free. `noiseless` is the paper's model.
    `averaged` says that each value is a mean over its step. `alarmed` says that we are asking because the drift was
    significant: a weak drift gets that far mostly by luck, so small slopes are given back the weight that this costs.

    >>> noise = np.random.default_rng(1).normal(0, 0.1, 60)
    >>> posterior = drift_posterior(noise + 0.05 * np.maximum(np.arange(60) - 39, 0))
    >>> life = posterior.remaining(2.0, rising=True)
    >>> life.quantile(0.05) < 20 < life.quantile(0.95)
    True
    """
    newest_first = finite_vector(values, "values", 5)[: -WINDOW - 1 : -1]
    increments, n = -np.diff(newest_first), newest_first.size - 1
    if not 1 <= youngest <= n:
        raise ValueError(f"youngest must be from 1 to {n}, not {youngest}")
    ages = np.arange(youngest, n + 0.6, 0.25)
    signatures, solver = _signatures(ages, n, averaged), _solver(n)
    solved, solved_signatures = solver @ increments, solver @ signatures  # By gain, step and age.
    information = (signatures * solved_signatures).sum(axis=1)
    slopes = solved @ signatures / information
    squares = np.maximum((solved @ increments)[:, None] - slopes**2 * information, 0)
    squares += 1e-12 * (increments @ increments) + 1e-200
    log_weights = -0.5 * (n * np.log(VOLUME[n, :, None]) + np.log(information) + (n - 1) * np.log(squares))
    log_weights -= np.log(np.abs(slopes) + np.sqrt(squares / n / information))
    log_weights[:, -1] += np.log(n)  # The oldest age stands for every onset before the window too.
    if noiseless:
        log_weights[GAINS != 1] = -np.inf

    random = frozen_random(0)
    weights = np.exp(log_weights - log_weights.max()) * _GAIN_PRIOR[:, None]
    lane, row = np.unravel_index(_resample(weights.ravel()), slopes.shape)
    sd = np.sqrt(squares[lane, row] / random.chisquare(n - 1, _DRAWS))
    error = sd / np.sqrt(information[lane, row])
    slope = slopes[lane, row] + error * random.standard_normal(_DRAWS)
    # The newest value less its noise, which is theta times the first element of the solve, net of the drift's.
    theta = 1 - GAINS[lane]
    level_variance = np.maximum(VARIANCE[n, lane] - np.maximum(theta, 0) - GAINS[lane] ** 2, 0)
    level = newest_first[0] - theta * (solved[lane, 0] - slope * solved_signatures[lane, 0, row])
    level += sd * np.sqrt(level_variance) * random.standard_normal(_DRAWS)
    power = special.ndtr(np.abs(slope) / error - _ALARM_DEVIATE) if alarmed else np.ones(_DRAWS)
    kept = _resample(1 / (power + _LEAST_POWER))
    return DriftPosterior(ages[row][kept], slope[kept], level[kept], (GAINS[lane] * sd)[kept])


def _signatures(ages: Floats, n: int, averaged: bool) -> Floats:
    """What a unit drift of each age adds to each increment, newest first."""
    since = ages - np.arange(n + 1)[:, None]
    ramp = np.where(averaged & (np.abs(since) < 0.5), (since + 0.5) ** 2 / 2, np.maximum(since, 0))
    return -np.diff(ramp, axis=0)


@lru_cache(maxsize=WINDOW)
def _solver(n: int) -> Floats:
    """The inverse covariance of n increments, by gain."""
    theta = (1 - GAINS)[:, None, None]
    covariance = (1 + theta**2) * np.eye(n) - theta * (np.eye(n, k=1) + np.eye(n, k=-1))
    return np.linalg.inv(covariance).astype(np.float64)


def _resample(weights: Floats) -> Ints:
    return np.searchsorted(np.cumsum(weights) / weights.sum(), (np.arange(_DRAWS) + 0.5) / _DRAWS)
