"""The paper's fit, and its ranges from refitting simulated histories.

For given b and g the best a is closed-form. All histories share one age structure, so one matrix product scores a
grid of (b, g) for all of them, and Levenberg-Marquardt goes on from each one's best.
"""

import numpy as np
from numpy.typing import ArrayLike

from detectors._numeric import Floats, frozen_random, kernel, require_positive
from detectors.fleet.model import STEEPEST, Fit, History, hazards, unit_failures


def start_grid(by_age: Floats) -> tuple[Floats, Floats]:
    """Rows of (1, b, g), and each one's failures by period."""
    ages = by_age.shape[1]
    b, g = np.meshgrid(np.linspace(0, 1, 25) ** 1.5 * STEEPEST, np.linspace(0, 1, 40) ** 1.5 * (ages - 1))
    grid = np.column_stack([np.ones(b.size), b.ravel(), g.ravel()])
    return grid, hazards(grid, ages) @ by_age.T


def refit_least_squares(history: History, failures: ArrayLike) -> Floats:
    """(a, b, g) for each row of `failures`, which has a column for each recorded period of `history`."""
    by_age, _ = history.fitted_data()
    rows = np.ascontiguousarray(failures, dtype=np.float64)
    if rows.ndim != 2 or rows.shape[1] != len(by_age):
        raise ValueError(f"failures must have a column for each of the {len(by_age)} recorded periods")
    grid, shapes = start_grid(by_age)
    fits: Floats = grid[(rows @ (shapes / np.linalg.norm(shapes, axis=1, keepdims=True)).T).argmax(axis=1)]
    _polish(np.asfortranarray(by_age), rows, fits)
    return fits


def fit_least_squares(history: History, refits: int = 1000, seed: int = 0) -> Fit:
    """The histories are simulated as Poisson counts, so real fleets' ranges come out too narrow.

    >>> failures = History([100] * 20, [0] * 20, [np.nan] * 20).by_age @ (0.01 * np.arange(1, 21) ** 1.5)
    >>> fit = fit_least_squares(History([100] * 20, [0] * 20, failures))
    >>> round(fit.a, 3), round(fit.b, 2), round(fit.g, 1)
    (0.01, 1.5, 0.0)
    """
    require_positive(refits=refits)
    by_age, failures = history.fitted_data()
    best = refit_least_squares(history, [failures])
    simulated = frozen_random(seed).poisson(
        by_age @ hazards(best, by_age.shape[1])[0], (refits, failures.size)
    )
    draws = np.column_stack([refit_least_squares(history, simulated), np.zeros(refits)])
    return Fit(history, float(best[0, 0]), float(best[0, 1]), float(best[0, 2]), 0.0, draws)


@kernel
def _residuals(by_age: Floats, failures: Floats, b: float, g: float, out: Floats) -> tuple[float, float]:
    """Returns their sum of squares, and a."""
    unit_failures(by_age, b, g, out)
    cross = norm = squares = 0.0
    for period in range(out.size):
        cross += out[period] * failures[period]
        norm += out[period] ** 2
    for period in range(out.size):
        out[period] = cross / norm * out[period] - failures[period]
        squares += out[period] ** 2
    return squares, cross / norm


@kernel
def _polish(by_age: Floats, histories: Floats, fits: Floats) -> None:
    periods, oldest = histories.shape[1], by_age.shape[1] - 1.0
    residuals, by_b, by_g = np.empty(periods), np.empty(periods), np.empty(periods)
    for row in range(len(histories)):
        failures, b, g, damping = histories[row], fits[row, 1], fits[row, 2], 1e-4
        squares, a = _residuals(by_age, failures, b, g, residuals)
        for _ in range(40):
            _residuals(by_age, failures, b + 1e-6, g, by_b)
            _residuals(by_age, failures, b, g + 1e-6, by_g)
            bb = bg = gg = rb = rg = 0.0
            for t in range(periods):
                db, dg = (by_b[t] - residuals[t]) * 1e6, (by_g[t] - residuals[t]) * 1e6
                bb, bg, gg, rb, rg = (
                    bb + db * db,
                    bg + db * dg,
                    gg + dg * dg,
                    rb + db * residuals[t],
                    rg + dg * residuals[t],
                )
            if (g == 0 and rg > 0) or (g == oldest and rg < 0):
                bg = rg = 0.0  # At a bound and pushing against it: only the other may move.
            if (b == 0 and rb > 0) or (b == STEEPEST and rb < 0):
                bg = rb = 0.0
            before = squares
            while squares >= before and damping < 1e6:
                damped_b, damped_g = bb * (1 + damping) + 1e-100, gg * (1 + damping) + 1e-100
                determinant = damped_b * damped_g - bg * bg
                new_b = min(max(b - (damped_g * rb - bg * rg) / determinant, 0.0), STEEPEST)
                new_g = min(max(g - (damped_b * rg - bg * rb) / determinant, 0.0), oldest)
                tried, new_a = _residuals(by_age, failures, new_b, new_g, residuals)
                if tried < squares:
                    squares, a, b, g = tried, new_a, new_b, new_g
                damping *= 0.1 if squares < before else 10.0
            if not squares < before * (1 - 1e-7):
                break
        fits[row, 0], fits[row, 1], fits[row, 2] = a, b, g
