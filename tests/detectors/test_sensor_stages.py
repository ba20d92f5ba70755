"""Each stage of the sensor method alone, against NumPy, SciPy and statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from detectors._numeric import quantile_of
from detectors.sensor import bin_readings, departures, fit_expectation, fit_wear, reference
from detectors.sensor.formats.stored import dump_machine, load_machine
from detectors.sensor.memory import new_machine, with_sensor
from detectors.wiener import RemainingLife
from simulators import sensor_values


@given(st.integers(0, 1000), st.integers(9, 3000))
def test_bins_keep_the_measured_mean_and_extremes_in_any_order(seed, count):
    random = np.random.default_rng(seed)
    values, order = 1e6 + random.standard_t(2, count), random.permutation(count)
    found = bin_readings(60.0 * order, values[order])
    ends = np.cumsum(found.steps)
    assert ends[-1] == count
    for name, summary in (("least", np.min), ("mean", np.mean), ("most", np.max)):
        assert getattr(found, name) == pytest.approx(
            [summary(part) for part in np.split(values, ends[:-1])], abs=1e-3
        )


@given(st.lists(st.sampled_from([0.0, 1.0, np.nan]) | st.floats(-9, 9), min_size=1), st.floats(0, 1))
def test_quantiles(values, share):
    kept = np.sort([value for value in values if not np.isnan(value)])
    wanted = kept[int(share * (kept.size - 1) + 0.5)] if kept.size else np.nan
    assert quantile_of(np.array(values), share) == pytest.approx(wanted, nan_ok=True)


def test_expected_values_agree_with_least_squares_and_use_only_true_drivers():
    random = np.random.default_rng(0)
    others, later = random.normal(50, 5, (300, 12)), random.normal(50, 5, (50, 12))
    values = 2 * others[:, 3] - others[:, 7] + random.normal(0, 1, 300)
    model = fit_expectation(values, others)
    theirs = sm.OLS(values, sm.add_constant(others[:, [3, 7]])).fit()
    assert (model.drivers, model.noise) == ((3, 7), pytest.approx(theirs.scale**0.5, rel=0.1))
    assert model.expected(later) == pytest.approx(theirs.predict(sm.add_constant(later[:, [3, 7]])), abs=0.05)


def test_curves_regimes_and_the_clock_are_used_where_they_help():
    random, times = np.random.default_rng(1), 3600.0 * np.arange(400)
    load, level = random.random((400, 1)), random.integers(5, size=400)
    for truth, others in (
        (40 * load[:, 0] ** 2 + 3 * np.sin(times * 2 * np.pi / 86400), load),
        (np.array([0, 30, 20, 70, 75])[level], level[:, None]),
    ):
        model = fit_expectation(truth + random.normal(0, 0.3, 400), others, times)
        assert model.expected(others, times) == pytest.approx(truth, abs=0.3)


def test_sensors_that_only_wear_together_are_not_each_others_drivers():
    table = np.random.default_rng(2).normal(size=(200, 6)) + np.linspace(0, 10, 200)[:, None]
    assert fit_expectation(table[:, 0], table[:, 1:]).drivers == ()


def test_the_p_value_is_students():
    test = np.zeros(1, reference.TEST)[0]
    reference.restart(test, 2.0)
    test["kept"], test["references"][0]["steps"], test["references"][0]["sd"][:3] = 1, 168, [1, 0.5, 8**-0.5]
    for ratio in (3.5, 5, 7):
        test["means"][2] = ratio * 8**-0.5
        wanted = 9 * 2 * stats.t.sf(ratio / np.sqrt(1 + 1 / 21), 20)
        assert reference.p_value(test, 1, 1) == pytest.approx(wanted, rel=0.3)


@pytest.mark.parametrize("noise", ["white", "ar1", "smooth"])
def test_small_p_values_are_as_rare_as_they_say_on_sound_noise(noise):
    random, found = np.random.default_rng(4), []
    for _ in range(150):
        test = np.zeros(1, reference.TEST)[0]
        reference.restart(test, 2.0)
        for step, value in enumerate(sensor_values(random, 800, noise).tolist()):
            reference.add(test, value, 1.0, True)
            reference.freeze_if_due(test, 168.0)
            if step >= 200 and step % 20 == 0:
                found.append(reference.p_value(test, 1, 1))
    for level in (0.002, 0.01, 0.1):
        assert np.mean(np.array(found) < level) <= level
    assert np.mean(np.array(found) < 0.5) > 0.03  # Nor is it simply 1.


def test_departures_are_rare_on_noise_and_signed():
    random = np.random.default_rng(3)
    assert sum(np.abs(departures(random.normal(size=2000))).max() > 1 for _ in range(30)) <= 3
    assert departures(np.r_[random.normal(size=300), random.normal(-3, 1, 30)])[-1] < -1


def test_the_time_left_of_a_steady_walk_is_near_the_inverse_gaussian():
    walk = (1 + np.random.default_rng(4).normal(size=4000)).cumsum()
    life = RemainingLife.of(distance=200, drift=walk[-1] / 4000, sigma=1)
    found = fit_wear(np.arange(4000.0), walk)
    for share in (0.05, 0.5, 0.95):
        assert found.time_left(walk[-1] + 200, share=share) == pytest.approx(life.quantile(share), rel=0.1)
    assert found.chance_within(found.time_left(walk[-1] + 200, share=0.3), walk[-1] + 200) == pytest.approx(
        0.3, abs=1e-4
    )


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: bin_readings(range(9), range(10)), "9 positions for 10 values"),
        (lambda: fit_expectation(range(30), np.zeros((29, 2))), "a row for each of the 30"),
        (lambda: fit_expectation(range(30), np.zeros((30, 2))).expected([[1]]), "must have 2 columns"),
        (lambda: departures([np.nan] * 20), r"residuals\[0\] is not a finite"),
        (lambda: fit_wear([1] * 9, range(9)), "positions must rise"),
        (lambda: load_machine(dump_machine(with_sensor(new_machine()))[:-1]), "wrong length"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
