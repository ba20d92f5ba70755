"""Choosing which lags to use, by AIC."""

import numpy as np

from detectors._numeric import Floats, kernel, variable
from detectors.arima.likelihood import is_admissible, maximise

_ROUGH = 0.05


@kernel
def choose_lags(series: Floats, best: Floats, p: int, with_mean: bool) -> int:
    """From no lags, add or drop the one that lowers AIC most, until none does; with 8 values per coefficient.

    Returns the chosen lags as bits, and leaves their rough estimates in `best`.
    """
    size = best.size
    trial, start = np.zeros(size), np.zeros(size)
    for index in range(size):
        best[index] = 0.0
    lags, lowest = 0, maximise(series, best, p, variable(0), with_mean, _ROUGH)[0]
    tried = np.zeros(1 << size, np.bool_)
    tried[0] = True
    current = -1
    while lags != current:
        current = lags
        for index in range(size):
            start[index] = best[index]
        for flip in range(size):
            candidate, used = current ^ (1 << flip), 0
            for index in range(size):
                used += candidate >> index & 1
                trial[index] = start[index] * (candidate >> index & 1)
            if tried[candidate] or 8 * used > series.size:
                continue
            tried[candidate] = True
            while not is_admissible(trial, p):
                for index in range(size):
                    trial[index] *= 0.5
            aic = maximise(series, trial, p, candidate, with_mean, _ROUGH)[0] + 2 * used
            if aic < lowest:
                lags, lowest = candidate, aic
                for index in range(size):
                    best[index] = trial[index]
    return lags
