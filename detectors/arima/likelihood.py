"""The exact Gaussian likelihood of an ARMA series with an unknown mean, and its maximum.

    (1 - ar_1 B - ... - ar_p B^p)(x_t - mean) = (1 + ma_1 B + ... + ma_q B^q) e_t

`coefficients` holds the p autoregressive ones, then the moving-average ones; `free` marks those to estimate,
which is all that a subset model needs. The Kalman filter runs in its Chandrasekhar form, linear in the order.
The mean and the variance are solved for in closed form, and Levenberg-Marquardt finds the rest.
"""

import math

import numpy as np

from detectors._numeric import Floats, kernel


@kernel
def is_stable(coefficients: Floats, start: int, stop: int, sign: float) -> bool:
    """Whether 1 - sign * (c_1 B + ...) has its roots outside the unit circle, by Schur's step-down."""
    work = np.empty(stop - start)
    for index in range(work.size):
        work[index] = sign * coefficients[start + index]
    for order in range(work.size - 1, -1, -1):
        last = work[order]
        if not abs(last) < 0.99999:
            return False
        for low in range((order + 1) // 2):
            high = order - 1 - low
            a, b = work[low], work[high]
            work[low], work[high] = (a + last * b) / (1 - last * last), (b + last * a) / (1 - last * last)
    return True


@kernel
def is_admissible(coefficients: Floats, p: int) -> bool:
    return is_stable(coefficients, 0, p, 1.0) and is_stable(coefficients, p, coefficients.size, -1.0)


@kernel
def solve(matrix: Floats, vector: Floats) -> None:
    """Gaussian elimination with pivoting, in place: `vector` becomes the solution."""
    size = vector.size
    for column in range(size):
        pivot = column
        for row in range(column + 1, size):
            if abs(matrix[row, column]) > abs(matrix[pivot, column]):
                pivot = row
        for index in range(size):
            matrix[column, index], matrix[pivot, index] = matrix[pivot, index], matrix[column, index]
        vector[column], vector[pivot] = vector[pivot], vector[column]
        for row in range(size):
            if row != column:
                factor = matrix[row, column] / matrix[column, column]
                for index in range(size):
                    matrix[row, index] -= factor * matrix[column, index]
                vector[row] -= factor * vector[column]
    for row in range(size):
        vector[row] /= matrix[row, row]


@kernel
def companion(coefficients: Floats, p: int) -> Floats:
    """Rows: the AR coefficients, then 1 and the MA ones, padded with zeros to one more than the state's size."""
    q = coefficients.size - p
    form = np.zeros((2, max(p, q + 1) + 1))
    form[1, 0] = 1.0
    for index in range(p):
        form[0, index] = coefficients[index]
    for index in range(q):
        form[1, index + 1] = coefficients[p + index]
    return form


@kernel
def _stationary_column(form: Floats) -> Floats:
    """The covariance of each state element with the series, for unit innovation variance."""
    ar, ma, size = form[0], form[1], form.shape[1] - 1
    psi, column = np.zeros(size + 1), np.zeros(size + 1)
    covariances, system = np.zeros(size + 1), np.zeros((size + 1, size + 1))
    for lag in range(size + 1):
        psi[lag] = ma[lag]
        for back in range(lag):
            psi[lag] += ar[back] * psi[lag - 1 - back]
    for lag in range(size + 1):
        system[lag, lag] += 1.0
        for back in range(size):
            system[lag, abs(lag - 1 - back)] -= ar[back]
        for ahead in range(lag, size):
            covariances[lag] += ma[ahead] * psi[ahead - lag]
    solve(system, covariances)
    for element in range(size):
        for ahead in range(element, size):
            column[element] += ar[ahead] * covariances[ahead - element + 1] + ma[ahead] * psi[ahead - element]
    return column


@kernel
def whiten(
    series: Floats, coefficients: Floats, p: int, with_mean: bool, residuals: Floats
) -> tuple[float, float, float, float, Floats]:
    """Fill `residuals` with standardised innovations.

    Returns their sum of squares, the log determinant, the mean, the mean's information (times the variance),
    and the predicted next state: row 0 for the series and row 1 for a constant 1, as it is linear in the mean.
    """
    form = companion(coefficients, p)
    ar, size, n = form[0], form.shape[1] - 1, series.size
    column, work = _stationary_column(form), np.zeros((4, size + 1))
    state, unit, gain, change = work[0], work[1], work[2], work[3]
    variance = column[0]
    for i in range(size):
        gain[i] = change[i] = ar[i] * column[0] + column[i + 1]
    pull, precision, root = -1 / variance, 1 / variance, 1 / math.sqrt(variance)
    ones = np.empty(n)
    determinant, cross, information, settled = 0.0, 0.0, 0.0, False
    log_variance = math.log(variance)
    for t in range(n):
        first, unit_first = state[0], unit[0]
        surprise, unit_surprise = (series[t] - first) * precision, (1 - unit_first) * precision
        residuals[t], ones[t] = (series[t] - first) * root, (1 - unit_first) * root
        cross += residuals[t] * ones[t]
        information += ones[t] * ones[t]
        determinant += log_variance
        for i in range(size):
            state[i] = ar[i] * first + state[i + 1] + gain[i] * surprise
            unit[i] = ar[i] * unit_first + unit[i + 1] + gain[i] * unit_surprise
        if not settled:
            head, remaining = change[0], 0.0
            for i in range(size):
                moved = ar[i] * head + change[i + 1]
                change[i] = moved - gain[i] * precision * head
                gain[i] += moved * pull * head
                remaining += change[i] * change[i]
            variance = max(variance + head * head * pull, 1.0)
            precision, root, log_variance = 1 / variance, 1 / math.sqrt(variance), math.log(variance)
            pull -= (pull * head) ** 2 * precision
            settled = -pull * remaining < 1e-11
    mean, squares = cross / information if with_mean else 0.0, 0.0
    for t in range(n):
        residuals[t] -= mean * ones[t]
        squares += residuals[t] * residuals[t]
    return squares, determinant, mean, information, work


@kernel
def _misfit(series: Floats, coefficients: Floats, p: int, with_mean: bool, residuals: Floats) -> float:
    """Residuals scaled so that their sum of squares falls exactly as the likelihood rises."""
    squares, determinant, _, _, _ = whiten(series, coefficients, p, with_mean, residuals)
    factor = math.exp(0.5 * determinant / series.size)
    for t in range(series.size):
        residuals[t] *= factor
    return squares * factor * factor + 1e-300


@kernel
def maximise(
    series: Floats, coefficients: Floats, p: int, free: int, with_mean: bool, tolerance: float
) -> tuple[float, Floats]:
    """Improve `coefficients` in place, until a step gains less than `tolerance` in -2 log likelihood.

    `free` has a bit for each coefficient to estimate. Returns -2 log likelihood and the coefficients' information.
    """
    n, size = series.size, coefficients.size
    residuals, jacobian = np.empty(n), np.zeros((size, n))
    normal, system, gradient, step, trial = (
        np.zeros((size, size)),
        np.empty((size, size)),
        np.zeros(size),
        np.empty(size),
        np.empty(size),
    )
    misfit, damping = _misfit(series, coefficients, p, with_mean, residuals), 1e-3
    for _ in range(100 if free else 0):
        _linearise(series, coefficients, p, free, with_mean, residuals, jacobian, normal, gradient)
        improved = np.inf
        while improved >= misfit and damping < 1e6:
            for i in range(size):
                step[i] = gradient[i]
                for j in range(size):
                    system[i, j] = normal[i, j]
                system[i, i] += damping * misfit
            solve(system, step)
            for i in range(size):
                trial[i] = coefficients[i] - step[i]
            improved = _misfit(series, trial, p, with_mean, residuals) if is_admissible(trial, p) else np.inf
            damping *= 0.2 if improved < misfit else 8.0
        if not improved < misfit:
            break
        for i in range(size):
            coefficients[i] = trial[i]
        gained, misfit = n * math.log(misfit / improved), improved
        if gained < tolerance:
            break
    for i in range(size):
        for j in range(size):
            normal[i, j] *= n / misfit
    return n * (math.log(2 * math.pi * misfit / n) + 1), normal


@kernel
def _linearise(
    series: Floats,
    coefficients: Floats,
    p: int,
    free: int,
    with_mean: bool,
    residuals: Floats,
    jacobian: Floats,
    normal: Floats,
    gradient: Floats,
) -> None:
    for i in range(coefficients.size):
        if free >> i & 1:
            kept = coefficients[i]
            coefficients[i] = kept + 1e-6
            _misfit(series, coefficients, p, with_mean, jacobian[i])
            coefficients[i], gradient[i] = kept, 0.0
            for t in range(series.size):
                jacobian[i, t] = (jacobian[i, t] - residuals[t]) * 1e6
                gradient[i] += jacobian[i, t] * residuals[t]
            for j in range(i + 1):
                total = 0.0
                for t in range(series.size if free >> j & 1 else 0):
                    total += jacobian[i, t] * jacobian[j, t]
                normal[i, j] = normal[j, i] = total
