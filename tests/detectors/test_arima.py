"""ARIMA against statsmodels and simulation."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from statsmodels.tsa.arima.model import ARIMA

from detectors import arima


def simulated(seed, ar=(), ma=(), d=1, drift=0.5, count=300):
    shocks = np.random.default_rng(seed).standard_normal(count + 100)
    series = lfilter([1, *ma], [1, *np.negative(ar)], shocks)[100:] + drift
    for _ in range(d):
        series = series.cumsum()
    return series


@pytest.mark.parametrize(
    ("ar", "d", "ma", "drift"),
    [
        ((0, -0.368), 1, (0.308,), True),  # The paper's model.
        ((), 1, (), True),
        ((), 1, (-0.9,), True),
        ((0.6,), 0, (0.3,), True),
        ((0.5, -0.3, 0.2), 1, (), False),
        ((0.5,), 2, (0, 0.4), False),
    ],
)
@pytest.mark.parametrize("count", [42, 300])
def test_coefficients_aic_and_forecasts_are_statsmodels(ar, d, ma, drift, count):
    values = simulated(count, ar, ma, d, 0.5 * drift, count)
    ar_lags, ma_lags = ([lag for lag, value in enumerate(side, 1) if value] for side in (ar, ma))
    ours = arima.fit_arima(values, ar_lags, d, ma_lags, drift=drift)
    with warnings.catch_warnings(action="ignore"):
        trend = "ct"[d] if drift else "n"
        theirs = ARIMA(values, order=(ar_lags or 0, d, ma_lags or 0), trend=trend).fit(
            method_kwargs={"maxiter": 500}
        )
    estimates = [ours.drift] * drift + list(ours.coefficients[ours.coefficients != 0]) + [ours.variance]
    assert ours.aic == pytest.approx(theirs.aic, abs=0.02)
    assert estimates == pytest.approx(theirs.params, abs=0.02)
    ahead, expected = arima.forecast(ours, 18), theirs.get_forecast(18)
    assert ahead.mean == pytest.approx(expected.predicted_mean, abs=0.02 * expected.se_mean[-1])
    assert ahead.sd == pytest.approx(expected.se_mean, rel=0.03)


def test_the_search_finds_the_papers_subset_model():
    orders = [
        arima.select_arima(simulated(seed, (0, -0.368), (0.308,), count=2000)).order for seed in range(30)
    ]
    assert max(set(orders), key=orders.count) == "ARIMA((2),1,1)"


def test_the_search_differences_only_when_needed():
    assert np.mean([arima.select_arima(simulated(seed, (0.3,), d=0)).d for seed in range(50)]) < 0.2


def test_bartletts_test_keeps_its_level_and_sees_what_a_model_missed():
    p_values = np.array([arima.bartlett_p_value(simulated(seed, d=0, count=200)) for seed in range(3000)])
    assert 0.02 < (p_values < 0.05).mean() < 0.06
    values = simulated(0, (0.6,))
    assert arima.bartlett_p_value(arima.fit_arima(values).residuals) < 1e-6
    assert arima.bartlett_p_value(arima.fit_arima(values, ar=1).residuals) > 0.05


def test_the_joint_chance_is_calibrated_and_the_papers_product_overstates_it():
    joint, product, crossed = [], [], []
    for seed in range(800):
        values = simulated(seed, (0.4,), drift=0.2, count=80)
        model, limit = arima.fit_arima(values[:60], ar=1), values[59] + 9
        joint.append(arima.crossing_chance(model, 20, upper=limit, paths=512, seed=seed))
        product.append(1 - arima.conditional_reliability(arima.forecast(model, 20).success(upper=limit))[-1])
        crossed.append(values[60:].max() >= limit)
    assert np.mean(joint) == pytest.approx(np.mean(crossed), abs=0.05)
    assert np.mean(product) > np.mean(crossed) + 0.2


def test_two_sided_limits_mirror():
    values = simulated(0, count=100)
    up = arima.crossing_chance(arima.fit_arima(values, ma=1), 10, upper=values[-1] + 5, lower=values[-1] - 3)
    down = arima.crossing_chance(
        arima.fit_arima(-values, ma=1), 10, lower=-values[-1] - 5, upper=3 - values[-1]
    )
    assert up == pytest.approx(down, abs=0.04)


@given(st.lists(st.integers(-2, 2) | st.floats(-1e6, 1e6), min_size=8, max_size=40))
def test_any_series_gives_a_finite_forecast_and_a_chance(values):
    model = arima.select_arima(values)
    assert np.isfinite(arima.forecast(model, 5).mean).all()
    assert 0 <= arima.crossing_chance(model, 5, upper=3, paths=32) <= 1


def test_the_papers_conditional_reliabilities():
    found = arima.conditional_reliability([0.998, 0.996, 0.995, 0.990, 0.983, 0.980])
    assert found == pytest.approx([0.998, 0.994, 0.989, 0.979, 0.962, 0.943], abs=0.001)
