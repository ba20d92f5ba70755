"""The default fit: negative binomial counts around an age curve whose level may drift.

Totals seldom pin b and g down, and refits around one estimate then understate the doubt. So the ranges come from the
posterior, under weak priors, sampled by differential-evolution Metropolis, which follows the ridge between b and g.

A point is (ageing, g, variation, drift). The first and last have a stretch of values that all mean "none", so that a
fleet that does not age, or whose level is steady, has a prior chance of its own.
"""

import math

import numpy as np
from scipy import special

from detectors._numeric import Floats, frozen_random, kernel
from detectors.fleet.least_squares import start_grid
from detectors.fleet.level import LEAST_VARIATION, filter_level, smoothed
from detectors.fleet.model import STEEPEST, Fit, History, unit_failures

_CHAINS, _GENERATIONS, _KEEP_EVERY = 24, 400, 5
_USUAL_DRIFT = 0.15
_FASTEST_FALL = -0.9


def fit_counts(history: History, seed: int = 0) -> Fit:
    """The estimates are the likeliest, with the level integrated out. They drift only if most samples do."""
    by_age, failures = history.fitted_data()
    periods, random = history.fitted_periods(), frozen_random(seed)
    data = (np.asfortranarray(by_age), failures, np.diff(periods, prepend=periods[0]).astype(np.float64))
    uniforms = random.random_sample((_GENERATIONS, _CHAINS, 8))
    samples = _sample(*data, _starting_points(by_age, failures, random), uniforms)
    samples = samples[_GENERATIONS // 2 :: _KEEP_EVERY].reshape(-1, 5)
    best, scratch = _likeliest(data, samples), np.empty((failures.size, 2))
    _log_likelihood(*data, best, scratch)
    b, g, variation, drift = _natural(best)
    path = np.exp(np.interp(np.arange(len(history.by_age)), periods, smoothed(scratch, data[2], drift)))
    normals = special.ndtri((random.permutation(len(samples)) + 0.5) / len(samples))
    draws = _draws(*data, samples, normals)
    dispersion = max(variation, LEAST_VARIATION) ** 2
    return Fit(
        history, float(path[-1]), b, g, dispersion, draws[:, :4].copy(), drift, draws[:, 4], path / path[-1]
    )


def _likeliest(data: tuple[Floats, Floats, Floats], samples: Floats) -> Floats:
    """Within the kind of model that most of the samples are of."""
    scratch = np.empty((data[1].size, 2))
    for column in (0, 3):
        has_it = samples[:, column] > 0
        samples = samples[has_it == (has_it.mean() > 0.5)]
    start = samples[samples[:, 4].argmax(), :4]

    def within(point: Floats) -> Floats:
        kept: Floats = np.abs(point) * np.sign(start + 1e-300)
        return kept

    from scipy import optimize  # It is slow to load.

    best = optimize.minimize(
        lambda point: -max(_log_likelihood(*data, within(point), scratch), -1e300),
        start,
        method="Nelder-Mead",
        options={"fatol": 1e-3, "xatol": np.inf, "maxfev": 400},
    )
    return within(best.x)


def _starting_points(by_age: Floats, failures: Floats, random: np.random.RandomState) -> Floats:
    """Spread over the plausible part of a grid of b and g. A third do not age, and half drift."""
    grid, shapes = start_grid(by_age)
    means = np.maximum(shapes * (failures.sum() / shapes.sum(axis=1, keepdims=True)), 1e-300)
    fit = np.log(means) @ failures
    best = means[fit.argmax()]
    excess = max(float(np.sum((failures - best) ** 2 / (best + 0.5))) / failures.size, 1.0)
    weights = np.exp((fit - fit.max()) / (4 * excess)) * ((shapes > 0) | (failures == 0)).all(axis=1)
    chosen = grid[random.choice(len(grid), _CHAINS, p=weights / weights.sum())]
    variation = min(math.sqrt((excess - 0.9) / failures.mean()), 1.5) * random.uniform(0.5, 1.5, _CHAINS)
    b = np.minimum(chosen[:, 1] + 0.02 * random.rand(_CHAINS), STEEPEST)
    g = np.maximum(chosen[:, 2] - 0.1 * random.rand(_CHAINS), 0.01 * random.rand(_CHAINS))
    ageing = np.where(np.arange(_CHAINS) % 3, b, random.uniform(_FASTEST_FALL - 1, 0, _CHAINS))
    return np.column_stack([ageing, g, variation, random.uniform(-_USUAL_DRIFT, _USUAL_DRIFT, _CHAINS)])


@kernel
def _natural(point: Floats) -> tuple[float, float, float, float]:
    """b, g, variation and drift. Only a rate that rises has a quiet age."""
    b, g = (point[0], point[1]) if point[0] > 0 else (min(point[0] + 1, 0.0), 0.0)
    return b, g, point[2], max(point[3], 0.0)


@kernel
def _log_likelihood(by_age: Floats, failures: Floats, steps: Floats, point: Floats, scratch: Floats) -> float:
    """Leaves the filtered levels in `scratch`."""
    b, g, variation, drift = _natural(point)
    if not (_FASTEST_FALL <= b <= STEEPEST and 0 <= point[1] < by_age.shape[1] and 0 <= variation < 3):
        return -np.inf
    if not -_USUAL_DRIFT <= point[3] < 2:
        return -np.inf
    shape = np.empty(failures.size)
    unit_failures(by_age, b, g, shape)
    return filter_level(shape, failures, steps, variation, drift, scratch)


@kernel
def _log_prior(point: Floats, ages: int) -> float:
    """Even odds on ageing, and on drift. The rest are exponential: b about 2.5, g about a quarter of the oldest age,
    variation about 25%, and drift about 15% a period.
    """
    ageing = -point[0] / 2.5 - math.log(2.5) if point[0] > 0 else -math.log(1 - _FASTEST_FALL)
    return float(ageing - 4 * point[1] / ages - 4 * point[2] - max(point[3], 0.0) / _USUAL_DRIFT)


@kernel
def _sample(by_age: Floats, failures: Floats, steps: Floats, points: Floats, uniforms: Floats) -> Floats:
    generations, chains, ages = uniforms.shape[0], uniforms.shape[1], by_age.shape[1]
    samples, scratch, trial = np.empty((generations, chains, 5)), np.empty((failures.size, 2)), np.empty(4)
    current = np.empty(chains)
    for chain in range(chains):
        point = points[chain]
        current[chain] = _log_likelihood(by_age, failures, steps, point, scratch) + _log_prior(point, ages)
    for generation in range(generations):
        if generation in (generations // 8, generations // 4):
            _recall_strays(points, current)
        for chain in range(chains):
            u = uniforms[generation, chain]
            one = (chain + 1 + int(u[0] * (chains - 1))) % chains
            other = (chain + 1 + int(u[1] * (chains - 1))) % chains
            reach = min(0.1 + 1.1 * u[2], 1.0)
            for index in range(4):
                trial[index] = points[chain, index] + reach * (points[one, index] - points[other, index])
                trial[index] += (0.02 if index == 1 else 0.002) * (u[3 + index] - 0.5)
            proposed = _log_likelihood(by_age, failures, steps, trial, scratch) + _log_prior(trial, ages)
            if u[7] < math.exp(min(proposed - current[chain], 0.0)):
                current[chain] = proposed
                for index in range(4):
                    points[chain, index] = trial[index]
            for index in range(4):
                samples[generation, chain, index] = points[chain, index]
            samples[generation, chain, 4] = current[chain]
    return samples


@kernel
def _recall_strays(points: Floats, densities: Floats) -> None:
    """While burning in: a chain that began in a kind of model that the data rule out might never leave it."""
    best = densities.argmax()
    for chain in range(len(points)):
        donor = (chain + 1) % len(points)
        while not densities[donor] >= densities[best] - 10 and donor != best:
            donor = (donor + 1) % len(points)
        if not densities[chain] >= densities[best] - 10:
            densities[chain] = densities[donor]
            for index in range(4):
                points[chain, index] = points[donor, index]


@kernel
def _draws(by_age: Floats, failures: Floats, steps: Floats, samples: Floats, normals: Floats) -> Floats:
    """Rows of (a, b, g, dispersion, drift), with a drawn from what the filter knows of the latest level."""
    draws, scratch = np.empty((len(samples), 5)), np.empty((failures.size, 2))
    for row in range(len(samples)):
        _log_likelihood(by_age, failures, steps, samples[row], scratch)
        draws[row, 0] = math.exp(scratch[-1, 0] + normals[row] * math.sqrt(scratch[-1, 1]))
        draws[row, 1], draws[row, 2], variation, draws[row, 4] = _natural(samples[row])
        draws[row, 3] = max(variation, LEAST_VARIATION) ** 2
    return draws
