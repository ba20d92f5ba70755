"""The Wiener methods against SciPy, brute force and each other."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, linalg, special, stats

from detectors import wiener
from detectors.wiener.noisy import GAINS, INFORMATION, VOLUME, best_ramp, project, ramp_p_value


def simulated(seed, count=400, change=250, drift=0.02, sigma_after=0.05):
    random = np.random.default_rng(seed)
    steps = random.uniform(0.3, 2.0, count)
    after = np.arange(count) >= change
    rises = drift * steps * after + np.where(after, sigma_after, 0.05) * np.sqrt(
        steps
    ) * random.standard_normal(count)
    return np.append(0, steps.cumsum()), 60 + np.append(0, rises.cumsum())


def streamed(times, values, **model):
    posterior = wiener.ChangePointFilter(**model)
    for time, value in zip(times, values, strict=True):
        posterior.update(time, value)
    return posterior


def test_the_papers_worked_mean():
    mean = integrate.quad(
        lambda t: t * wiener.passage_density(t, 65 - 58, 0.003, 0.05), 1e-9, 1e5, points=[2000]
    )[0]
    assert 1500 + mean == pytest.approx(3833, abs=0.5)


@given(st.floats(0.1, 100), st.floats(1e-3, 10), st.floats(1e-2, 10), st.floats(0.05, 4))
def test_first_passage_is_scipys_inverse_gaussian_even_where_the_formula_overflows(
    distance, drift, sigma, share
):
    shape, time = (distance / sigma) ** 2, share * distance / drift
    expected = stats.invgauss.cdf(time, distance / drift / shape, scale=shape)
    assert wiener.passage_chance(time, distance, drift, sigma) == pytest.approx(expected, abs=1e-7)


def test_a_drift_away_from_the_limit_may_never_arrive():
    life = wiener.RemainingLife.of(1, -0.5, 1)
    assert life.chance_within(1e9) == pytest.approx(np.exp(-1))
    assert life.quantile(0.3) < life.quantile(0.5) == np.inf


def test_the_posterior_is_brute_force_and_the_filter_is_the_posterior():
    times, values = simulated(0, count=120, change=90)
    steps, rises = np.diff(times), np.diff(values)
    prior = -np.diff(np.append(np.exp(-times / 500), 0))
    log_weights = np.log(prior) + [
        stats.norm.logpdf(rises, 0.02 * steps * (np.arange(120) >= tau), 0.05 * np.sqrt(steps)).sum()
        for tau in range(121)
    ]
    brute = special.softmax(log_weights)
    model = {"drift": 0.02, "sigma": 0.05, "rate": 1 / 500}
    for found in (
        wiener.change_time_posterior(times, values, **model),
        streamed(times, values, **model).change_time(),
    ):
        assert found.p_changed == pytest.approx(1 - brute[-1])
        assert found.p_changed * found.probabilities == pytest.approx(brute[:-1])
    assert 0.05 < 1 - brute[-1] < 0.999


def test_bounded_memory_costs_only_resolution():
    times, values = simulated(1, count=5000, change=1500, drift=0.003)
    model = {"drift": 0.003, "sigma": 0.05, "rate": 1 / 5000}
    exact, bounded = (
        wiener.change_time_posterior(times, values, **model),
        streamed(times, values, **model).change_time(),
    )
    assert bounded.times.size == 128
    assert bounded.p_changed == pytest.approx(exact.p_changed)
    assert bounded.interval() == pytest.approx(exact.interval(), abs=0.05 * np.ptp(exact.interval()))


@pytest.mark.parametrize(
    "model",
    [
        {"drift": 0.02, "sigma": 0.05},
        {"drift": (0.002, 0.2), "sigma": 0.05},
        {"drift": (0.002, 0.2), "sigma": (0.03, 0.08)},
        {"drift": (0.002, 0.2), "sigma": 0.05, "sigma_after": (0.03, 0.12)},
    ],
)
@pytest.mark.parametrize("change", [250, 385])
def test_the_sampler_agrees_with_the_filter(model, change):
    times, values = simulated(2, change=change, sigma_after=0.06 if "sigma_after" in model else 0.05)
    posterior = streamed(times, values, rate=1 / 500, **model)
    samples = wiener.sample_change_point(times, values, rate=1 / 500, draws=200_000, **model)
    changed = np.isfinite(samples.change_times)
    assert samples.p_changed == pytest.approx(posterior.p_changed, abs=0.03)
    assert samples.change_times[changed].mean() == pytest.approx(posterior.change_time().mean, rel=0.03)
    assert samples.drifts[changed].mean() == pytest.approx(posterior.drift, rel=0.1)


def test_the_filters_intervals_cover():
    onsets, lives = [], []
    for seed in range(300):
        change = int(np.random.default_rng(seed).integers(100, 250))
        times, values = simulated(seed, count=1500, change=change)
        posterior = streamed(times[:401], values[:401], drift=(0.004, 0.1), sigma=0.05, rate=1 / 500)
        low, high = posterior.change_time().interval()
        onsets.append(low <= times[change] <= high)
        life, crossing = (
            posterior.remaining(values[400] + 5),
            times[400:][np.argmax(values[400:] >= values[400] + 5)],
        )
        lives.append(life.quantile(0.05) <= crossing - times[400] <= life.quantile(0.95))
    assert 0.85 <= np.mean(onsets) <= 0.97
    assert 0.85 <= np.mean(lives) <= 0.97


def test_the_stage_filter_is_a_sum_over_all_paths():
    times, values = np.array([0, 1, 1.5, 3, 4, 6.0]), np.array([0, 0.1, 0.3, 0.9, 1.9, 3.1])
    drifts, sigmas = np.array([0, 0.3, 0.8]), np.array([0.3, 0.3, 0.5])
    stages = wiener.StageFilter(drifts=drifts[1:], rates=[0.2, 0.4], sigma=sigmas)
    for time, value in zip(times, values, strict=True):
        stages.update(time, value)
    moves = [
        linalg.expm(np.array([[-0.2, 0.2, 0], [0, -0.4, 0.4], [0, 0, 0]]) * step) for step in np.diff(times)
    ]
    weights = np.zeros(3)
    for path in map(list, itertools.product(range(3), repeat=5)):
        prior = np.prod([move[a, b] for move, a, b in zip(moves, [0, *path], path, strict=False)])
        density = stats.norm.pdf(
            np.diff(values), drifts[path] * np.diff(times), sigmas[path] * np.diff(times) ** 0.5
        )
        weights[path[-1]] += prior * density.prod()
    assert stages.probabilities == pytest.approx(weights / weights.sum())


def test_the_fast_solve_is_generalised_least_squares():
    values = np.random.default_rng(0).standard_normal(30).cumsum()
    increments, table = -np.diff(values), project(values, 29)
    for lane, theta in enumerate(1 - GAINS):
        covariance = linalg.toeplitz([1 + theta**2, -theta] + [0] * 27)
        inverse, signature = np.linalg.inv(covariance), np.arange(29) < 11
        assert table[0, lane] == pytest.approx(increments @ inverse @ increments)
        assert table[11, lane] == pytest.approx(signature @ inverse @ increments)
        assert INFORMATION[29, 11, lane] == pytest.approx(signature @ inverse @ signature)
        assert VOLUME[29, lane] ** 29 == pytest.approx(np.linalg.det(covariance))


@pytest.mark.parametrize("n", [12, 30, 63])
@pytest.mark.parametrize("walk", [0, 0.1, 0.3, 100])
def test_the_ramp_p_value_is_valid_for_any_mix_of_walk_and_noise(n, walk):
    random = np.random.default_rng(n)
    series = random.standard_normal((40_000, n + 1)) + walk * random.standard_normal((40_000, n + 1)).cumsum(
        axis=1
    )
    p_values = np.array([ramp_p_value(best_ramp(row, n, 2, n, 0, 0.0)[0], n - 1, 2) for row in series])
    for level in (0.001, 0.01, 0.05):
        assert (p_values <= level).mean() <= level + 3 * np.sqrt(level / 40_000)
