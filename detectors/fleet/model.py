"""The fleet's age structure, and the hazard a (age - g)^b. A vintage is of age 1 in the period it is installed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from detectors._numeric import Floats, Ints, finite_vector, kernel

LEAST_PERIODS = 5
STEEPEST = 6.0
"""The largest b. At 0 the rate does not change with age, and below 0 it falls."""


class HistoryError(ValueError):
    """The totals cannot support a forecast. The message says why."""


class History:
    """Totals for consecutive periods. A NaN in `failures` is not recorded, which is not zero.

    Removals come from the oldest vintage, at the start of their period. `labels` name the periods in messages.

    >>> History([10, 5, 0], [0, 0, 12], [np.nan, 1, 0]).by_age.tolist()
    [[10.0, 0.0, 0.0], [5.0, 10.0, 0.0], [0.0, 3.0, 0.0]]
    """

    def __init__(
        self, installed: ArrayLike, removed: ArrayLike, failures: ArrayLike, labels: Sequence[str] = ()
    ) -> None:
        self.installed, self.removed = (
            finite_vector(installed, "installed"),
            finite_vector(removed, "removed"),
        )
        self.failures = np.asarray(failures, dtype=np.float64)
        if not self.installed.shape == self.removed.shape == self.failures.shape:
            raise HistoryError("installed, removed and failures must have one entry for each period")
        if (
            min(self.installed.min(), self.removed.min()) < 0
            or (self.failures < 0).any()
            or np.isinf(self.failures).any()
        ):
            raise HistoryError("installed, removed and failures must be finite, and not negative")
        self.labels = list(labels) or [f"period {index + 1}" for index in range(self.installed.size)]
        self.recorded = ~np.isnan(self.failures)
        self.by_age = np.zeros((self.installed.size, self.installed.size))
        """In service, by period and by age less 1."""
        for index, (added, taken) in enumerate(zip(self.installed, self.removed, strict=True)):
            before = np.append(added, self.by_age[index - 1, :-1])
            if taken > before.sum() * (1 + 1e-9):
                raise HistoryError(
                    f"{self.labels[index]}: {taken:g} removed, but only {before.sum():g} were in service"
                )
            self.by_age[index] = without_oldest(before, taken)
            if self.failures[index] > 0 and not self.by_age[index].any():
                raise HistoryError(f"{self.labels[index]}: failures are recorded, but nothing was in service")

    def fitted_periods(self) -> Ints:
        """The indexes of the periods that have failures recorded, and something in service."""
        return np.flatnonzero(self.recorded & self.by_age.any(axis=1))

    def fitted_data(self) -> tuple[Floats, Floats]:
        """The age structure and the failures of the periods that can be fitted."""
        usable = self.fitted_periods()
        if usable.size < LEAST_PERIODS:
            raise HistoryError(
                f"failures are recorded for {usable.size} periods, and a forecast needs {LEAST_PERIODS}"
            )
        if not self.failures[usable].any():
            raise HistoryError("no failures are recorded at all, so nothing shows how they grow with age")
        oldest = int(np.flatnonzero(self.by_age[usable].any(axis=0))[-1]) + 1
        return np.ascontiguousarray(self.by_age[usable, :oldest]), self.failures[usable]


def without_oldest(by_age: Floats, amount: float) -> Floats:
    older = np.cumsum(by_age[::-1])[::-1] - by_age
    left: Floats = by_age - np.clip(amount - older, 0, by_age)
    return np.where(left > 1e-9 * amount, left, 0.0)


def hazards(parameters: Floats, ages: int) -> Floats:
    """By row of (a, b, g, ...) and by age less 1."""
    past_quiet = np.arange(1.0, ages + 1) - parameters[:, 2:3]
    return parameters[:, :1] * np.maximum(past_quiet, 1e-300) ** parameters[:, 1:2] * (past_quiet > 0)


@kernel
def unit_failures(by_age: Floats, b: float, g: float, out: Floats) -> None:
    """Each period's expected failures for a = 1."""
    out[:] = 0.0
    for age in range(int(g), by_age.shape[1]):
        hazard = (age + 1 - g) ** b
        for period in range(out.size):
            out[period] += by_age[period, age] * hazard


@dataclass(frozen=True, eq=False)
class Fit:
    """b + 1 is the Weibull shape. A count's variance is its mean + `dispersion` * mean^2.

    `draws` has a row of (a, b, g, dispersion) for each equally plausible fit. The level a is that of the latest
    recorded period. Its logarithm moves by `drift` a period, as a standard deviation; `drifts` has that for each draw,
    and `levels` each past period's level as a multiple of a.
    """

    history: History
    a: float
    b: float
    g: float
    dispersion: float
    draws: Floats
    drift: float = 0.0
    drifts: Floats | float = 0.0
    levels: Floats | float = 1.0

    @property
    def chance_of_ageing(self) -> float:
        """That old units fail more often than new ones, without which replacing them buys nothing."""
        return float(np.mean((self.draws[:, 1] > 0) | (self.draws[:, 2] >= 1)))

    @property
    def fitted(self) -> Floats:
        """The expected failures of each past period."""
        by_age = self.history.by_age
        means: Floats = by_age @ hazards(np.array([[self.a, self.b, self.g]]), len(by_age))[0] * self.levels
        return means

    def interval(self, parameter: str) -> tuple[float, float]:
        """The 90% range of a, b, g or dispersion."""
        low, high = np.quantile(self.draws[:, ("a", "b", "g", "dispersion").index(parameter)], [0.05, 0.95])
        return float(low), float(high)

    @property
    def unidentified(self) -> list[str]:
        """Those of b and g that the data leave wide open. The forecast's ranges allow for it."""
        widest = {"b": 1.5, "g": 0.25 * self.history.fitted_data()[0].shape[1]}
        return [name for name, width in widest.items() if np.ptp(self.interval(name)) > width]
