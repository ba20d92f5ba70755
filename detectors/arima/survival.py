"""From a fitted model to forecasts, and from forecasts to the chance of staying inside a limit."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from detectors._numeric import Floats, finite_vector, frozen_random, require_positive
from detectors.arima.likelihood import companion, whiten
from detectors.arima.model import Arima
from detectors.arima.paths import PARAMETER_NORMALS, simulate_crossing


@dataclass(frozen=True, eq=False)
class Forecast:
    """The normal distribution of each step ahead, with the parameters taken as known."""

    mean: Floats
    sd: Floats

    def success(self, *, lower: float = -math.inf, upper: float = math.inf) -> Floats:
        """The paper's S_i: the chance that each step, taken alone, is within the limits."""
        sd = np.maximum(self.sd, 1e-150)
        chance: Floats = special.ndtr((upper - self.mean) / sd) - special.ndtr((lower - self.mean) / sd)
        return chance


def forecast(model: Arima, steps: int) -> Forecast:
    require_positive(steps=steps)
    series, p = np.diff(model.values, model.d), model.ar.size
    predicted = whiten(series, model.coefficients, p, model.has_drift, np.empty(series.size))[4]
    ar, ma = companion(model.coefficients, p)
    states, ahead = np.array([predicted[0] - model.drift * predicted[1], ma]), np.empty((2, steps))
    for step in range(steps):
        ahead[:, step] = states[:, 0]
        states[:, :-1] = np.outer(states[:, 0], ar[:-1]) + states[:, 1:]
    mean, response = ahead[0] + model.drift, ahead[1]
    for last in _tails(model)[::-1]:
        mean, response = last + np.cumsum(mean), np.cumsum(response)
    return Forecast(mean, np.sqrt(model.variance * np.cumsum(response**2)))


def conditional_reliability(success: ArrayLike) -> Floats:
    """The paper's running product of the S_i. It takes correlated errors as independent, so it overstates risk.

    >>> conditional_reliability([0.998, 0.996, 0.995, 0.990]).round(3).tolist()
    [0.998, 0.994, 0.989, 0.979]
    """
    return np.cumprod(finite_vector(success, "success"), dtype=np.float64)


def crossing_chance(
    model: Arima,
    steps: int,
    *,
    lower: float = -math.inf,
    upper: float = math.inf,
    paths: int = 4096,
    seed: int = 0,
) -> float:
    """The joint chance that any of the next `steps` values reaches a limit, allowing for the estimates' error."""
    require_positive(steps=steps, paths=paths)
    normals = frozen_random(seed).standard_normal((paths, PARAMETER_NORMALS + steps))
    series, p = np.diff(model.values, model.d), model.ar.size
    return simulate_crossing(
        series,
        _tails(model),
        model.coefficients,
        p,
        model.has_drift,
        model.information,
        float(lower),
        float(upper),
        float(steps),
        normals,
    )


def _tails(model: Arima) -> Floats:
    return np.array([np.diff(model.values, order)[-1] for order in range(model.d)], dtype=np.float64)
