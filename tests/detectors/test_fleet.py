"""The fleet fits against known truth and SciPy, and their ranges and plans against simulated futures."""

import copy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, optimize, special, stats

from detectors import fleet
from detectors.fleet.level import filter_level
from simulators import Fleet
from tests.support.sizes import sized


def history_of(truth, random, **options):
    events = truth.periods(random, "f", **options)
    return fleet.History(
        *([event.get(name, np.nan) for event in events] for name in ("installed", "removed", "failures"))
    )


def random_fleet(random, dispersion):
    b, g = random.uniform(0.5, 2.5), random.uniform(0, 10)
    return Fleet(random.uniform(0.03, 0.5) / (30 - g) ** b, b, g, dispersion)


@pytest.mark.parametrize("fit", [fleet.fit_counts, fleet.fit_least_squares])
def test_known_parameters_are_recovered(fit):
    found = fit(history_of(Fleet(2.0, 1.5, 4.0), np.random.default_rng(0), recorded=45))
    assert (found.a, found.b, found.g) == pytest.approx((2.0, 1.5, 4.0), rel=0.05)
    assert found.unidentified == []


def test_dispersion_is_recovered_and_a_short_record_leaves_b_open():
    random = np.random.default_rng(1)
    fits = [fleet.fit_counts(history_of(Fleet(0.01, 1.5, 4, 0.05), random, recorded=40)) for _ in range(20)]
    assert np.mean([fit.dispersion for fit in fits]) == pytest.approx(0.05, rel=0.25)
    assert "b" in fleet.fit_counts(history_of(Fleet(0.001, 1.5, 4, 0.05), random, recorded=6)).unidentified


def test_both_fits_are_as_good_as_scipys():
    history = history_of(Fleet(0.002, 1.5, 4, 0.05), np.random.default_rng(2), recorded=38)
    by_age, failures = history.fitted_data()

    def means(a, b, g):
        return by_age @ (a * np.maximum(np.arange(1, by_age.shape[1] + 1) - g, 0) ** b)

    def misfit(point):
        size = 1 / point[3]
        return -stats.nbinom.logpmf(failures, size, size / (size + means(*point[:3]))).sum()

    squares, counts = fleet.fit_least_squares(history), fleet.fit_counts(history)
    peer = optimize.least_squares(
        lambda p: means(*p) - failures, [0.002, 1.5, 4], bounds=([0, 0, 0], [9, 6, 44])
    )
    assert np.sum((means(squares.a, squares.b, squares.g) - failures) ** 2) <= 2 * peer.cost * 1.001
    bounds = [(1e-9, 1), (0.01, 6), (0, 7), (1e-4, 1)]
    best = optimize.minimize(misfit, [0.002, 1.5, 4, 0.05], method="Nelder-Mead", bounds=bounds)
    assert misfit([counts.a, counts.b, counts.g, counts.dispersion]) <= best.fun + 0.05


@pytest.mark.parametrize("dispersion", [pytest.param(0, marks=pytest.mark.long), 0.05])
def test_ranges_cover_and_plans_meet_their_target_as_often_as_stated(dispersion):
    random, wide, narrow, met = np.random.default_rng(3), [], [], []
    for _ in range(sized(120)):
        truth = random_fleet(random, dispersion)
        fit = fleet.fit_counts(history_of(truth, random))
        ahead, replaced = fleet.forecast(fit, 5), copy.copy(truth)
        future = np.array([truth.year(random) for _ in range(5)])
        wide.append((ahead.quantile(0.025) <= future) & (future <= ahead.quantile(0.975)))
        narrow.append((ahead.quantile(0.25) <= future) & (future <= ahead.quantile(0.75)))
        target = 0.9 * ahead.expected[0]
        if (plan := fleet.replacement_plan(fit, 5, target, 0.8)) is not None:
            met += [replaced.year(random, amount, amount) <= target for amount in plan]
    assert len(met) > 5 * sized(60 if dispersion else 110)
    assert (np.mean(wide, axis=0) >= 0.90).all()
    assert np.mean(wide) <= 0.995
    assert 0.45 < np.mean(narrow) < 0.65
    assert np.mean(met) == pytest.approx(0.8, abs=0.06)


def drifting(random, b, drift, years=25):
    blank = fleet.History([300] + [20] * (years - 1), [0] * years, [np.nan] * years)
    curve = blank.by_age @ np.arange(1.0, years + 1) ** b
    failures = random.poisson(100 * curve / curve.mean() * np.exp(random.normal(0, drift, years).cumsum()))
    return fleet.History(blank.installed, blank.removed, failures)


@pytest.mark.parametrize("drift", [0.0, 0.3])
def test_the_filter_gives_the_likelihood_of_a_brute_force_sum(drift):
    random, grid = np.random.default_rng(5), np.linspace(-8, 14, 2201)
    shape, steps = random.uniform(0.5, 2, 12), np.r_[0.0, np.ones(10), 3.0]
    failures = random.poisson(20 * shape * np.exp(random.normal(0, 0.2, 12).cumsum())).astype(float)
    density, total = stats.norm.pdf(grid, np.log(failures.sum() / shape.sum()), 3) * 0.01, 0.0
    for count, unit, step in zip(failures, shape, steps, strict=True):
        if drift * step:
            density = ndimage.gaussian_filter1d(density, drift * step**0.5 / 0.01)
        density = density * stats.nbinom.pmf(count, 100, 100 / (100 + unit * np.exp(grid)))
        total += np.log(density.sum()) + special.gammaln(count + 1)
        density /= density.sum()
    levels = np.empty((12, 2))
    assert filter_level(shape, failures, steps, 0.1, drift, levels) == pytest.approx(total, abs=0.5)
    assert levels[-1, 0] == pytest.approx(density @ grid, abs=0.03)


def test_a_drifting_level_is_followed_and_its_ranges_cover():
    random = np.random.default_rng(6)
    tried = [fleet.backtest(drifting(random, 0, 0.2), 4) for _ in range(sized(30, 0.4))]
    actual, ours, last, low, high = (
        np.concatenate([getattr(each, name) for each in tried])
        for name in ("failures", "expected", "same_as_last", "lower_95", "upper_95")
    )
    # On a pure random walk nothing beats "same as last" by much.
    assert abs(ours / actual - 1).mean() < 1.15 * abs(last / actual - 1).mean()
    assert 0.9 <= np.mean((low <= actual) & (actual <= high)) < 1


def test_a_rate_that_falls_with_age_is_fitted_and_drift_seldom_passes_for_ageing():
    random = np.random.default_rng(7)
    assert np.median([fleet.fit_counts(drifting(random, -0.5, 0)).b for _ in range(9)]) == pytest.approx(
        -0.5, abs=0.1
    )
    assert (
        np.mean(
            [fleet.fit_counts(drifting(random, 0, 0.1)).chance_of_ageing >= 0.8 for _ in range(sized(60))]
        )
        <= 0.15
    )


def test_an_ageing_fleet_is_still_forecast_ten_years_ahead():
    random, errors = np.random.default_rng(8), []
    for _ in range(sized(40)):
        truth = random_fleet(random, 0.003)
        history = history_of(truth, random)
        actual = [truth.year(random) for _ in range(10)][-1]
        errors.append(
            np.array([fleet.forecast(fleet.fit_counts(history), 10).expected[-1], history.failures[-1]])
            / actual
            - 1
        )
    ours, last = np.abs(errors).mean(axis=0)
    assert ours < min(0.12, last / 3)


def test_replacing_more_buys_confidence_and_past_removals_avoided_failures():
    fit = fleet.fit_counts(history_of(Fleet(0.002, 1.5, 4, 0.01), np.random.default_rng(4)))
    curve = fleet.confidence_curve(fit, fit.fitted[-1], [0, 50, 100, 400])
    assert (np.diff(curve) > 0).all()
    assert fleet.past_without_replacement(fit)[-1] > 1.05 * fit.fitted[-1]


@settings(max_examples=sized(40))
@given(
    st.lists(
        st.tuples(st.floats(0, 1e6), st.none() | st.integers(0, 3) | st.integers(0, 10**6)),
        min_size=5,
        max_size=12,
    )
)
def test_any_totals_give_ordered_ranges_or_a_reason(rows):
    installed, failures = np.array(rows, dtype=float).T
    try:
        history = fleet.History(installed.round(3), 0 * installed, failures)
        history.fitted_data()
    except fleet.HistoryError:
        return
    for fit in (fleet.fit_counts(history), fleet.fit_least_squares(history, refits=20)):
        ahead = fleet.forecast(fit, 2)
        assert (ahead.quantile(0.025) <= ahead.quantile(0.975)).all()
        assert np.isfinite(ahead.expected).all()
