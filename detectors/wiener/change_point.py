"""The paper's posterior for the time at which a Wiener process began to drift, kept recursively.

The drift is 0 until tau and nu after, and tau has an exponential prior (geometric, on unit steps). Drift applies
to whole increments, so tau is one of the observation times. Every hypothesis that the change has already come is
multiplied by the same likelihood from then on, given the parameters. Neighbouring change times can therefore be
merged without error in anything but tau's own resolution, and that bounds the memory.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from detectors._numeric import Floats, finite_vector, kernel, require_positive, require_probability
from detectors.wiener._readings import require_next
from detectors.wiener.first_passage import RemainingLife
from detectors.wiener.priors import Parameter, grid_of


@dataclass(frozen=True, eq=False)
class ChangeTime:
    """`p_changed` is the chance that the drift has begun; given that, it began at `times` with `probabilities`."""

    p_changed: float
    times: Floats
    probabilities: Floats

    @property
    def mean(self) -> float:
        return float(self.times @ self.probabilities)

    def quantile(self, share: float) -> float:
        require_probability(share=share)
        index = int(np.searchsorted(np.cumsum(self.probabilities), share))
        return float(self.times[min(index, self.times.size - 1)])

    def interval(self, confidence: float = 0.9) -> tuple[float, float]:
        return self.quantile((1 - confidence) / 2), self.quantile((1 + confidence) / 2)


def change_time_posterior(
    times: ArrayLike, values: ArrayLike, *, drift: float, sigma: float, rate: float
) -> ChangeTime:
    """Equations 5 and 6, for known drift and sigma, over a whole series. `rate` is the prior's, per unit of time."""
    require_positive(sigma=sigma, rate=rate)
    at, level = checked_series(times, values)
    log_ratios = (2 * drift * (level[-1] - level) - (at[-1] - at) * drift**2) / (2 * sigma**2)
    log_weights = log_ratios - rate * (at - at[0])
    log_weights[:-1] += np.log(-np.expm1(-rate * np.diff(at)))
    changed = np.logaddexp.reduce(log_weights[:-1])
    p_changed = math.exp(changed - np.logaddexp(changed, log_weights[-1]))
    return ChangeTime(p_changed, at[:-1], np.exp(log_weights[:-1] - changed))


def checked_series(times: ArrayLike, values: ArrayLike) -> tuple[Floats, Floats]:
    at, level = finite_vector(times, "times", 2), finite_vector(values, "values", 2)
    if at.size != level.size or (np.diff(at) <= 0).any():
        raise ValueError("times must rise strictly, and there must be one for each value")
    return at, level


class ChangePointFilter:
    """The same posterior, a reading at a time, with each parameter known or unknown (section 4.3).

    `sigma_after` lets the variance change with the drift. `resolution` is how many change times are told apart.

    >>> steps = np.random.default_rng(0).normal(0, 0.05, 3000) + 0.01 * (np.arange(3000) >= 1500)
    >>> posterior = ChangePointFilter(drift=(0.001, 0.1), sigma=0.05, rate=1 / 5000)
    >>> for day, level in enumerate(60 + steps.cumsum()):
    ...     posterior.update(day, level)
    >>> low, high = posterior.change_time().interval()
    >>> posterior.p_changed > 0.999, low < 1500 < high
    (True, True)
    """

    def __init__(
        self,
        *,
        drift: Parameter,
        sigma: Parameter,
        rate: float,
        sigma_after: Parameter | None = None,
        resolution: int = 128,
        grid_points: int = 24,
    ) -> None:
        require_positive(rate=rate, resolution=resolution - 1, grid_points=grid_points)
        axes = [grid_of(drift, "drift", grid_points, signed=True), grid_of(sigma, "sigma", grid_points)]
        if sigma_after is not None:
            axes.append(grid_of(sigma_after, "sigma_after", grid_points))
        cells = [axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")]
        self._grid = np.array([cells[0], cells[1], cells[-1]])
        self._rate, self._used = rate, 0
        self._log_weights = np.zeros((2, cells[0].size))  # By cell: not changed, and changed.
        self._shares = np.zeros(
            (resolution + 1, cells[0].size)
        )  # By change time, given the cell and a change.
        self._spans = np.zeros((resolution + 1, 3))  # The first, mean and last time that each row stands for.
        self._log_weights[1] = -np.inf
        self._last: tuple[float, float] | None = None

    def update(self, time: float, value: float) -> None:
        require_next(self._last, time, value)
        if self._last:
            step, rise = time - self._last[0], value - self._last[1]
            self._used = _update(
                self._grid,
                self._log_weights,
                self._shares,
                self._spans,
                self._used,
                self._rate,
                self._last[0],
                step,
                rise,
            )
        self._last = float(time), float(value)

    @property
    def p_changed(self) -> float:
        return float(np.exp(self._log_weights[1]).sum())

    @property
    def drift(self) -> float:
        """Its posterior mean, given a change."""
        return float(self._given_change() @ self._grid[0])

    def change_time(self) -> ChangeTime:
        used = self._used
        return ChangeTime(
            self.p_changed, self._spans[:used, 1].copy(), self._shares[:used] @ self._given_change()
        )

    def remaining(self, limit: float) -> RemainingLife:
        """From the current level. The chance that there is no drift yet counts as never arriving."""
        weights = self.p_changed * self._given_change()
        sign = np.sign(self._grid[0])
        assert self._last is not None
        return RemainingLife(weights, sign * (limit - self._last[1]), sign * self._grid[0], self._grid[2])

    def _given_change(self) -> Floats:
        if not self._used:
            raise ValueError("at least two readings are needed")
        weights: Floats = np.exp(self._log_weights[1] - self._log_weights[1].max())
        return weights / float(weights.sum())


@kernel
def _update(
    grid: Floats,
    log_weights: Floats,
    shares: Floats,
    spans: Floats,
    used: int,
    rate: float,
    start: float,
    step: float,
    rise: float,
) -> int:
    hazard, cells = math.log(-math.expm1(-rate * step)), grid.shape[1]
    for cell in range(cells):
        drift, before, after = grid[0, cell], grid[1, cell], grid[2, cell]
        changed = np.logaddexp(log_weights[1, cell], log_weights[0, cell] + hazard)
        shares[used, cell] = math.exp(log_weights[0, cell] + hazard - changed)
        for row in range(used):
            shares[row, cell] *= 1 - shares[used, cell]
        log_weights[0, cell] += -rate * step - math.log(before) - 0.5 * rise**2 / (before**2 * step)
        log_weights[1, cell] = (
            changed - math.log(after) - 0.5 * (rise - drift * step) ** 2 / (after**2 * step)
        )
    largest = log_weights.max()
    log_weights -= largest + math.log(np.exp(log_weights - largest).sum())
    spans[used] = start
    return (
        used + 1
        if used + 1 < len(shares)
        else _merge_least(np.exp(log_weights[1] - log_weights[1].max()), shares, spans)
    )


@kernel
def _merge_least(weights: Floats, shares: Floats, spans: Floats) -> int:
    """Join the two neighbours that hold the least probability times width; recent ones may yet gain, so count more."""
    rows = len(shares)
    mass = np.zeros(rows)
    for row in range(rows):
        for cell in range(weights.size):
            mass[row] += shares[row, cell] * weights[cell]
    mass = mass / mass.sum() + 1e-300
    best, least = 0, np.inf
    for row in range(rows - 1):
        width = spans[row + 1, 2] - spans[row, 0]
        cost = width * (mass[row] + mass[row + 1] + 0.1 * width / (spans[rows - 1, 2] - spans[row, 0]))
        if cost < least:
            best, least = row, cost
    spans[best, 1] = (mass[best] * spans[best, 1] + mass[best + 1] * spans[best + 1, 1]) / (
        mass[best] + mass[best + 1]
    )
    spans[best, 2] = spans[best + 1, 2]
    for cell in range(weights.size):
        shares[best, cell] += shares[best + 1, cell]
    for row in range(best + 1, rows - 1):
        for cell in range(weights.size):
            shares[row, cell] = shares[row + 1, cell]
        for column in range(3):
            spans[row, column] = spans[row + 1, column]
    return rows - 1
