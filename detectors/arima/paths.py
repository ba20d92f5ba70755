"""The joint chance of crossing a limit, by simulating whole paths with uncertain parameters."""

import math

import numpy as np

from detectors._numeric import Floats, kernel
from detectors.arima.likelihood import companion, is_admissible, whiten
from detectors.wiener.first_passage import passage_chance

PARAMETER_NORMALS = 2
"""Columns of `normals` that a path spends on its variance and mean. The rest are its innovations."""
_PATHS_PER_DRAW = 16


@kernel
def _drawn(coefficients: Floats, p: int, information: Floats, normals: Floats) -> Floats:
    """Coefficients from their sampling distribution, drawn back toward the estimate until admissible."""
    size = coefficients.size
    factor, error, drawn = np.zeros((size, size)), np.zeros(size), np.empty(size)
    for i in range(size):
        for j in range(i + 1):
            # The added 1 is a weak prior, for AR and MA terms that nearly cancel.
            total = information[i, j] + (i == j)
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = math.sqrt(max(total, 1e-12)) if i == j else total / factor[j, j]
    for i in range(size - 1, -1, -1):
        total = normals[i % normals.size] if information[i, i] > 0 else 0.0
        for k in range(i + 1, size):
            total -= factor[k, i] * error[k]
        error[i] = total / factor[i, i]
    for share in (1.0, -1.0, 0.5, -0.5, 0.0):
        for i in range(size):
            drawn[i] = coefficients[i] + share * error[i]
        if is_admissible(drawn, p):
            break
    return drawn


@kernel
def simulate_crossing(
    series: Floats,
    tails: Floats,
    coefficients: Floats,
    p: int,
    with_mean: bool,
    information: Floats,
    lower: float,
    upper: float,
    steps: float,
    normals: Floats,
) -> float:
    """The share of paths that reach a limit within `steps`.

    `series` is differenced; `tails[k]` is the last value of the series differenced k times. Steps beyond the
    columns of `normals` are taken as Brownian motion with the model's drift and long-run variance.
    """
    paths, n = len(normals), series.size
    exact = int(min(max(steps + 0.5, 1), normals.shape[1] - PARAMETER_NORMALS))
    residuals, levels, crossed = np.empty(n), np.empty(tails.size), 0.0
    for first in range(0, paths, _PATHS_PER_DRAW):
        drawn = _drawn(coefficients, p, information, normals[paths - 1 - first, ::-1])
        squares, _, mean, weight, predicted = whiten(series, drawn, p, with_mean, residuals)
        form = companion(drawn, p)
        ar, ma, size = form[0], form[1], form.shape[1] - 1
        state, freedom = np.zeros(size + 1), max(n - 2, 1)
        for path in range(first, min(first + _PATHS_PER_DRAW, paths)):
            cube = max(1 - 2 / (9 * freedom) + normals[path, 0] * math.sqrt(2 / (9 * freedom)), 0.2)
            sd = math.sqrt(squares / freedom / cube**3)  # Wilson and Hilferty's chi-square.
            drift = mean + with_mean * sd / math.sqrt(weight) * normals[path, 1]
            for i in range(size):
                state[i] = predicted[0, i] - drift * predicted[1, i]
            for k in range(tails.size):
                levels[k] = tails[k]
            value = 0.0
            for step in range(exact):
                shock = sd * normals[path, PARAMETER_NORMALS + step]
                now = state[0] + shock
                for i in range(size):
                    state[i] = ar[i] * now + state[i + 1] + ma[i + 1] * shock
                value = now + drift
                for k in range(tails.size - 1, -1, -1):
                    levels[k] += value
                    value = levels[k]
                if not lower < value < upper:
                    break
            if not lower < value < upper:
                crossed += 1.0
            elif steps > exact + 0.5:
                crossed += _later_chance(form, sd, drift, value - lower, upper - value, steps - exact)
    return crossed / paths


@kernel
def _later_chance(form: Floats, sd: float, drift: float, below: float, above: float, steps: float) -> float:
    ar, ma = 1.0, 0.0
    for index in range(form.shape[1]):
        ar, ma = ar - form[0, index], ma + form[1, index]
    sigma = sd * abs(ma / ar)
    return min(1.0, passage_chance(steps, above, drift, sigma) + passage_chance(steps, below, -drift, sigma))
