"""1,000 least-squares refits against a loop over scipy.optimize.least_squares."""

import time

import numpy as np
from scipy import optimize

from benchmarks.measure import seconds, show
from detectors import fleet
from simulators import Fleet


def run() -> None:
    random = np.random.default_rng(0)
    events = Fleet(0.002, 1.5, 4).periods(random, "f", years=40, recorded=33)
    history = fleet.History(
        *([event.get(key, np.nan) for event in events] for key in ("installed", "removed", "failures"))
    )
    fit, (by_age, _) = fleet.fit_least_squares(history), history.fitted_data()
    simulated = random.poisson(fit.fitted[history.recorded], (1000, len(by_age)))
    ages = np.arange(1, by_age.shape[1] + 1)

    def residuals(point: np.ndarray, failures: np.ndarray) -> np.ndarray:
        return by_age @ (point[0] * np.maximum(ages - point[2], 0) ** point[1]) - failures

    ours = seconds(lambda: fleet.refit_least_squares(history, simulated))
    began, bounds = time.perf_counter(), ([0, 0, 0], [np.inf, 6, ages[-1] - 1])
    costs = [
        optimize.least_squares(
            residuals, [fit.a, fit.b, fit.g], bounds=bounds, x_scale="jac", args=[row]
        ).cost
        for row in simulated
    ]
    theirs = time.perf_counter() - began
    pairs = zip(fleet.refit_least_squares(history, simulated), simulated, strict=True)
    ratios = np.array([np.sum(residuals(*pair) ** 2) / 2 for pair in pairs]) / costs
    show(
        "1,000 refits",
        f"{ours * 1e3:.0f} ms; {theirs / ours:.0f} times faster than SciPy from the original fit",
    )
    show("  Sum of squares, ours to SciPy's: mean, worst", f"{ratios.mean():.4f}, {ratios.max():.4f}")
