"""How the forecast would have done in the latest periods, beside forecasts that need no model."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from detectors._numeric import Floats, Ints
from detectors.fleet.forecast import forecast
from detectors.fleet.likelihood import fit_counts
from detectors.fleet.model import LEAST_PERIODS, Fit, History

AVERAGED = 3


class _Fitter(Protocol):
    def __call__(self, history: History, /) -> Fit: ...


@dataclass(frozen=True, eq=False)
class Backtest:
    """For each period tried: its index, its failures, and what was forecast for it from the periods before."""

    periods: Ints
    failures: Floats
    expected: Floats
    lower_95: Floats
    upper_95: Floats
    same_as_last: Floats
    moving_average: Floats
    """Of the three recorded periods before."""


def backtest(history: History, periods: int = 10, fit: _Fitter = fit_counts) -> Backtest:
    """Refit without each of the last `periods` in turn, and all that follows it. A short record gives fewer."""
    recorded = history.fitted_periods()
    counts, rows = history.failures[recorded], []
    for place in range(max(LEAST_PERIODS, recorded.size - periods), recorded.size):
        if counts[:place].any():
            end = recorded[place]
            ahead = forecast(
                fit(History(history.installed[:end], history.removed[:end], history.failures[:end])), 1
            )
            ranges = (ahead.expected[0], ahead.quantile(0.025)[0], ahead.quantile(0.975)[0])
            rows.append(
                (end, counts[place], *ranges, counts[place - 1], counts[place - AVERAGED : place].mean())
            )
    indexes, *columns = np.array(rows).reshape(-1, 7).T
    return Backtest(indexes.astype(np.int64), *columns)
