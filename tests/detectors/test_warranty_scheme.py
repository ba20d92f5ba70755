"""The warranty scheme against Yashchin's data, enumeration, simulation and SciPy."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from detectors import warranty
from tests.support.data import table


@pytest.mark.parametrize(
    ("view", "gamma", "largest", "last", "low", "high"),
    [
        ("10-30", 1, 0.8, 0.164, 0.383, 0.385),
        ("11-30", 1, 14.91, 14.91, 0, 1e-5),
        ("10-30", 0.9, 0.6938, 0, 0.481, 0.483),
        ("11-30", 0.9, 6.6956, 5.3565, 1e-5, 3e-5),
    ],
)
def test_yashchins_views(view, gamma, largest, last, low, high):
    rows = table(f"reference/warranty-view-2001-{view}.csv")
    scheme = warranty.Scheme([float(row["unit_months"]) for row in rows], 0.001, 0.003, gamma)
    tests = scheme.test([int(row["failures"]) for row in rows])
    assert (tests.path.max(), tests.path[-1]) == pytest.approx((largest, last), abs=5e-5)
    assert low < tests.p_max < high


@pytest.mark.parametrize("gamma", [1, 0.8])
@pytest.mark.parametrize("exposures", [[500, 500, 500, 500], [300, 1100, 40, 720]], ids=["lattice", "uneven"])
def test_the_recursion_is_enumeration_at_ties_and_far_into_the_tail(exposures, gamma):
    scheme = warranty.Scheme(exposures, 0.001, 0.003, gamma)
    outcomes = np.array(list(itertools.product(range(19), repeat=4)))
    chances = stats.poisson.pmf(outcomes, scheme.means).prod(axis=1)
    paths = np.array([scheme.path(counts) for counts in outcomes])
    for counts in ([2, 0, 0, 2], [0, 3, 1, 2], [1, 5, 0, 4], [3, 6, 2, 7]):
        path = scheme.path(counts)
        largest, last = (
            chances[paths.max(axis=1) >= path.max() - 1e-9].sum(),
            chances[paths[:, -1] >= path[-1] - 1e-9].sum(),
        )
        assert scheme.chance_of_max(path.max()) == pytest.approx(largest, rel=0.01)
        assert scheme.chance_of_last(path[-1]) == pytest.approx(last, rel=0.12)


@pytest.mark.parametrize(
    ("size", "gamma", "spread", "clumping"),
    [(1000, 1, 0, 1), (300, 0.9, 0, 1), (2e4, 1, 0.3, 1), (3e6, 1, 0.1, 4)],
)
def test_the_recursion_is_simulation(size, gamma, spread, clumping):
    exposures = size * np.random.default_rng(0).integers(1, 4, 60)
    scheme = warranty.Scheme(exposures, 0.001, 0.002, gamma, spread=spread, clumping=clumping)
    for chance in (0.2, 0.01):
        level = scheme.threshold(chance) * 0.99
        assert scheme.chance_of_max(level) == pytest.approx(
            warranty.simulated_p_value(scheme, level, 100_000), rel=0.1
        )


def test_yashchins_exponential_tail_is_near_the_recursion():
    scheme = warranty.Scheme(np.random.default_rng(1).uniform(100, 2000, 100), 0.001, 0.003)
    assert np.log(warranty.simulated_p_value(scheme, scheme.threshold(1e-5), 50_000)) == pytest.approx(
        np.log(1e-5), rel=0.15
    )


def test_one_look_is_calibrated_across_the_three_tests():
    random = np.random.default_rng(2)
    scheme = warranty.Scheme(random.uniform(200, 3000, 24), 0.001, 0.003)
    counts = random.poisson(scheme.means, (20_000, 24))
    looks = [scheme.test(row, active=3) for row in counts]
    for level in (0.01, 0.05):
        assert np.mean([look.p_max <= level for look in looks]) == pytest.approx(level, rel=0.2)
        assert 0.35 * level < np.mean([look.p_value <= level for look in looks]) <= level
    h, h1, h2 = warranty.simulated_thresholds(scheme, active=3)
    flagged = [
        look.path.max() > h or look.path[-1] > h1 or row[-3:].sum() > h2
        for look, row in zip(looks, counts, strict=True)
    ]
    assert np.mean(flagged) == pytest.approx(0.01, abs=0.0025)


@given(
    st.lists(st.tuples(st.floats(0, 1e7), st.integers(0, 10**5)), min_size=1, max_size=12), st.floats(0, 4)
)
def test_any_table_gives_a_p_value_that_one_more_failure_cannot_raise_much(rows, spread):
    exposures, failures = np.array(rows).T
    scheme = warranty.Scheme(exposures, 0.001, 0.003, spread=spread)
    assert 0 < scheme.test(failures, active=1).p_value <= 1
    assert scheme.test(failures + 1).p_max <= scheme.test(failures).p_max * 1.1


def test_rate_bounds_are_the_exact_poisson_ones_and_fallout_bounds_cover():
    rate = warranty.filtered_rate([400, 600], [3, 9])
    assert (rate.lower, rate.upper) == pytest.approx(stats.chi2.ppf([0.05, 0.95], [24, 26]) / 2000)
    seen, coming = np.random.default_rng(3).poisson([[20], [60]], (2, 2000))
    bounds = [warranty.predicted_fallout(1000, count, 3000) for count in seen]
    assert (
        0.87 < np.mean([b.lower <= count <= b.upper for b, count in zip(bounds, coming, strict=True)]) < 0.94
    )


def test_a_shorter_weibull_scale_is_a_rate_on_transformed_time():
    random, ages = np.random.default_rng(4), np.arange(20, 8, -1)
    scheme = warranty.weibull_scale_scheme(
        [5000] * 12, ages, shape=2, acceptable_scale=300, unacceptable_scale=200
    )
    failed = [
        (scale * random.weibull(2, 5000) < age).sum()
        for scale, age in zip([300] * 6 + [150] * 6, ages, strict=True)
    ]
    tests = scheme.test(failed)
    assert (tests.regime, tests.p_value < 1e-9) == ((6, 11), True)


def test_the_shape_is_the_grouped_censored_weibull_estimate():
    lives = 80 * np.random.default_rng(5).weibull(2.2, 50_000)
    failed = np.histogram(lives, np.arange(19))[0]
    at_risk = 50_000 - np.cumsum(failed) + failed / 2

    def misfit(point):
        below = stats.weibull_min.cdf(np.arange(19), point[0], scale=point[1])
        return -(failed @ np.log(np.diff(below)) + (50_000 - failed.sum()) * np.log1p(-below[-1]))

    best = optimize.minimize(misfit, [2, 70], method="Nelder-Mead").x[0]
    assert warranty.wearout_test([at_risk], [failed]).shapes[0] == pytest.approx(best, rel=0.01)


def test_the_shape_is_unbiased_and_its_p_value_calibrated_whatever_the_rates():
    random = np.random.default_rng(6)
    at_risk = (np.arange(24) < np.arange(24, 12, -1)[:, None]) * 1.0
    results = [
        warranty.wearout_test(at_risk, random.poisson(at_risk * np.repeat([0.3, 0.8], 6)[:, None]))
        for _ in range(1500)
    ]
    assert np.nanmean([result.shapes for result in results]) == pytest.approx(1, abs=0.04)
    assert np.mean([result.p_value <= 0.05 for result in results]) == pytest.approx(0.05, abs=0.018)


def test_healthy_vintages_after_a_bad_run_are_not_part_of_it():
    tests = warranty.Scheme([1000] * 63, 0.001, 0.002).test([1] * 60 + [6, 6, 1], active=1)
    assert (tests.regime, tests.p_last < tests.p_max) == ((60, 61), True)
