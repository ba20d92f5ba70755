"""The default fit: negative binomial counts, with the dispersion estimated.

Totals seldom pin b and g down, and refits around one estimate then understate the doubt. So the ranges come from the
posterior, under weak priors, sampled by differential-evolution Metropolis, which follows the ridge between b and g.
"""

import math

import numpy as np
from scipy import optimize

from detectors._numeric import Floats, frozen_random, kernel
from detectors.fleet.least_squares import start_grid
from detectors.fleet.model import STEEPEST, Fit, History, unit_failures

_CHAINS, _GENERATIONS, _KEEP_EVERY = 20, 400, 5
_LEAST_VARIATION = 1e-3


def fit_counts(history: History, seed: int = 0) -> Fit:
    """The estimates are those of maximum likelihood."""
    by_age, failures = history.fitted_data()
    columns, scratch, random = np.asfortranarray(by_age), np.empty(failures.size), frozen_random(seed)
    points = _starting_points(by_age, failures, random)
    uniforms = random.random_sample((_GENERATIONS, _CHAINS, 7))
    samples = _sample(columns, failures, points, uniforms)[_GENERATIONS // 2 :: _KEEP_EVERY].reshape(-1, 5)
    best = optimize.minimize(
        lambda point: -max(_log_likelihood(columns, failures, np.abs(point), scratch), -1e300),
        samples[samples[:, 4].argmax(), :4],
        method="Nelder-Mead",
        options={"fatol": 1e-3, "xatol": 1e-2, "maxfev": 400},
    ).x
    draws = _natural(columns, np.vstack([np.abs(best), samples[:, :4]]))
    a, b, g, dispersion = draws[0].tolist()
    return Fit(history, a, b, g, dispersion, draws[1:])


def _starting_points(by_age: Floats, failures: Floats, random: np.random.RandomState) -> Floats:
    """Rows of (total failures, b, g, coefficient of variation), spread over the grid's plausible part."""
    grid, shapes = start_grid(by_age)
    means = np.maximum(shapes * (failures.sum() / shapes.sum(axis=1, keepdims=True)), 1e-300)
    fit = np.log(means) @ failures
    best = means[fit.argmax()]
    excess = max(float(np.sum((failures - best) ** 2 / (best + 0.5))) / failures.size, 1.0)
    weights = np.exp((fit - fit.max()) / (4 * excess)) * ((shapes > 0) | (failures == 0)).all(axis=1)
    chosen = grid[random.choice(len(grid), _CHAINS, p=weights / weights.sum())]
    variation = min(math.sqrt((excess - 0.9) / failures.mean()), 1.5)
    total = failures.sum() * np.exp(random.normal(0, math.sqrt(excess / (failures.sum() + excess)), _CHAINS))
    b = np.minimum(chosen[:, 1] + 0.02 * random.rand(_CHAINS), STEEPEST)
    g = np.maximum(chosen[:, 2] - 0.1 * random.rand(_CHAINS), 0.01 * random.rand(_CHAINS))
    return np.column_stack([total, b, g, variation * random.uniform(0.5, 1.5, _CHAINS)])


@kernel
def _log_likelihood(by_age: Floats, failures: Floats, point: Floats, means: Floats) -> float:
    """The expected total stands in for a, since it barely depends on b and g."""
    total, b, g, variation = point[0], point[1], point[2], point[3]
    if not (total > 0 and 0 <= b <= STEEPEST and 0 <= g < by_age.shape[1] and 0 <= variation < 3):
        return -np.inf
    unit_failures(by_age, b, g, means)
    scale, size = total / means.sum(), 1 / max(variation, _LEAST_VARIATION) ** 2
    result = -failures.size * math.lgamma(size)
    for period in range(failures.size):
        mean, count = scale * means[period], failures[period]
        result += math.lgamma(count + size) - (count + size) * math.log1p(mean / size)
        if count > 0:
            result += count * math.log(mean / size) if mean > 0 else -np.inf
    return result


@kernel
def _log_posterior(by_age: Floats, failures: Floats, point: Floats, means: Floats) -> float:
    """Exponential priors: b about 2.5, g about a quarter of the oldest age, variation about 25%."""
    prior = (
        -point[1] / 2.5
        - 4 * point[2] / by_age.shape[1]
        - 4 * point[3]
        - 0.5 * math.log(max(point[0], 1e-300))
    )
    return float(_log_likelihood(by_age, failures, point, means) + prior)


@kernel
def _sample(by_age: Floats, failures: Floats, points: Floats, uniforms: Floats) -> Floats:
    generations, chains = uniforms.shape[0], uniforms.shape[1]
    samples, means, trial = np.empty((generations, chains, 5)), np.empty(failures.size), np.empty(4)
    current = np.empty(chains)
    for chain in range(chains):
        current[chain] = _log_posterior(by_age, failures, points[chain], means)
    for generation in range(generations):
        for chain in range(chains):
            u = uniforms[generation, chain]
            one, other = (
                (chain + 1 + int(u[0] * (chains - 1))) % chains,
                (chain + 1 + int(u[1] * (chains - 1))) % chains,
            )
            for index in range(4):
                trial[index] = points[chain, index] + (0.1 + 0.9 * u[2]) * (
                    points[one, index] - points[other, index]
                )
            trial[1] += 0.002 * (u[3] - 0.5)
            trial[2] += 0.02 * (u[4] - 0.5)
            trial[3] += 0.002 * (u[5] - 0.5)
            proposed = _log_posterior(by_age, failures, trial, means)
            if u[6] < math.exp(min(proposed - current[chain], 0.0)):
                current[chain] = proposed
                for index in range(4):
                    points[chain, index] = trial[index]
            for index in range(4):
                samples[generation, chain, index] = points[chain, index]
            samples[generation, chain, 4] = current[chain]
    return samples


@kernel
def _natural(by_age: Floats, points: Floats) -> Floats:
    """To rows of (a, b, g, dispersion)."""
    means = np.empty(by_age.shape[0])
    for row in range(len(points)):
        unit_failures(by_age, points[row, 1], points[row, 2], means)
        points[row, 0] /= means.sum()
        points[row, 3] = max(points[row, 3], _LEAST_VARIATION) ** 2
    return points
