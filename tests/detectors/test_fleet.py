"""The fleet fits against known truth and SciPy, and their ranges and plans against simulated futures."""

import copy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from detectors import fleet
from simulators import Fleet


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


@pytest.mark.parametrize("dispersion", [0, 0.05])
def test_ranges_cover_and_plans_meet_their_target_as_often_as_stated(dispersion):
    random, wide, narrow, met = np.random.default_rng(3), [], [], []
    for _ in range(120):
        truth = random_fleet(random, dispersion)
        fit = fleet.fit_counts(history_of(truth, random))
        ahead, replaced = fleet.forecast(fit, 5), copy.copy(truth)
        future = np.array([truth.year(random) for _ in range(5)])
        wide.append((ahead.quantile(0.025) <= future) & (future <= ahead.quantile(0.975)))
        narrow.append((ahead.quantile(0.25) <= future) & (future <= ahead.quantile(0.75)))
        target = 0.9 * ahead.expected[0]
        met += [
            replaced.year(random, amount, amount) <= target
            for amount in fleet.replacement_plan(fit, 5, target, 0.8)
        ]
    assert (np.mean(wide, axis=0) >= 0.90).all()
    assert np.mean(wide) <= 0.99
    assert 0.45 < np.mean(narrow) < 0.65
    assert np.mean(met) == pytest.approx(0.8, abs=0.06)


def test_replacing_more_buys_confidence_and_past_removals_avoided_failures():
    fit = fleet.fit_counts(history_of(Fleet(0.002, 1.5, 4, 0.01), np.random.default_rng(4)))
    curve = fleet.confidence_curve(fit, fit.fitted[-1], [0, 50, 100, 400])
    assert (np.diff(curve) > 0).all()
    assert fleet.past_without_replacement(fit)[-1] > 1.05 * fit.fitted[-1]


@settings(max_examples=40)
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
