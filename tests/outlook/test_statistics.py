"""The outlook's statistics: their coverage in seeded simulations, and each against an independent calculation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight
from statsmodels.regression.linear_model import OLS

from detectors.outlook import Curves, fit_age, fit_conditions, grid_for, standing_among
from detectors.outlook.calibration import calibrate
from detectors.outlook.moments import Moments
from tests.support.lives import trial
from tests.support.sizes import sized


def held(results):
    return np.mean([(c.quantile(0.05) <= left) & (left <= c.quantile(0.95)) for _, c, _, left in results])


@pytest.mark.parametrize(("failures", "classes"), [(5, 200), (20, 60), (200, 15)])
def test_the_range_holds_and_a_chance_of_30_percent_comes_true_that_often(failures, classes):
    results = [trial(seed, failures, fresh=120) for seed in range(sized(classes))]
    assert 0.85 <= held(results) <= 0.95
    near = np.concatenate([(left <= 30)[np.abs(c.chance(30.0) - 0.3) < 0.1] for _, c, _, left in results])
    assert near.size > 30
    assert 0.2 <= near.mean() <= 0.4


@pytest.mark.parametrize(
    "how",
    [{"running": 150}, {"sudden": 0.4}, {"blank": [1]}, {"sensors": 12}],
    ids=["most lives are cut short", "many fail with no sign", "a sensor is missing", "many sensors"],
)
def test_the_range_holds_when(how):
    results = [trial(seed, 20, **how) for seed in range(sized(20))]
    assert 0.84 <= held(results) <= 0.97
    assert np.mean([is_sensed for _, _, is_sensed, _ in results]) >= 0.7


def test_a_machine_without_any_telling_sensor_is_judged_by_its_age():
    learnt, _, is_sensed, _ = trial(0, 20, blank=[1, 2, 3])
    assert learnt.held.is_better
    assert not is_sensed.any()


def test_sensors_that_know_nothing_are_seldom_believed():
    results = [trial(seed, 20, signal=0.0, fresh=20) for seed in range(sized(120))]
    believed = sum(learnt.held.is_better for learnt, *_ in results)
    assert stats.binomtest(believed, len(results), 0.1, "greater").pvalue > 0.05
    assert 0.82 <= held(results) <= 0.96


def test_with_many_lives_the_law_of_age_is_scipys_weibull():
    random = np.random.default_rng(0)
    life, seen = 900 * random.weibull(2.5, 3000), random.uniform(100, 1200, 3000)
    lengths, failed = np.minimum(life, seen), life <= seen
    law = stats.weibull_min(
        *stats.weibull_min.fit(stats.CensoredData.right_censored(lengths, ~failed), floc=0)
    )
    ages, times = np.array([0.0, 300, 800]), np.array([500.0, 300, 200])
    found = fit_age(np.zeros(3000), lengths, failed).lasting(ages, times)
    assert found == pytest.approx(law.sf(ages + times) / law.sf(ages), abs=0.003)


def test_lives_that_were_first_seen_part_way_do_not_make_the_class_look_long_lived():
    random = np.random.default_rng(1)
    life, entered = 900 * random.weibull(2.5, 6000), random.uniform(0, 900, 6000)
    law = fit_age(entered[life > entered], life[life > entered], np.ones((life > entered).sum(), bool))
    times = np.array([500.0, 800, 1100])
    assert law.lasting(np.zeros(3), times) == pytest.approx(np.exp(-((times / 900) ** 2.5)), abs=0.025)


def test_a_score_that_says_nothing_gives_kaplan_and_meiers_curve():
    random = np.random.default_rng(2)
    life, seen = 100 * random.weibull(2, 4000), random.uniform(0, 300, 4000)
    left, failed, lives = np.minimum(life, seen), life <= seen, np.arange(4000)
    table = calibrate(np.zeros(4000), Moments(lives, lives, left, failed, np.ones(4000)), grid_for(100.0))
    other = SurvfuncRight(left, failed)
    for time in (30.0, 80.0, 150.0):
        wanted = 1 - other.surv_prob[np.searchsorted(other.surv_times, time)]
        assert table.chance(np.zeros(1), time) == pytest.approx(wanted, abs=0.01)


def test_conditions_are_those_of_a_regression_with_a_level_for_each_machine():
    """The machines that work hardest also run hottest, which would tilt a plain regression."""
    random, machines = np.random.default_rng(3), np.arange(8).repeat(200)
    load = machines / 8 + random.uniform(0, 1, machines.size)
    heat = 5 * load + 3.0 * machines + random.normal(0, 0.5, machines.size)
    found = fit_conditions(np.column_stack([load, heat]).astype(np.float32), machines, [0], [])
    wanted = OLS(heat, np.column_stack([load, np.eye(8)[machines]])).fit()
    assert found.slopes[0, 1] / found.terms.reach[0] == pytest.approx(wanted.params[0], rel=0.01)
    assert found.noise[1] == pytest.approx(0.5, rel=0.1)


def test_a_machines_standing_is_students_test_against_the_others():
    levels = np.array([0.3, -1.1, 0.8, 0.1, 2.9])
    wanted = [stats.ttest_ind([own], np.delete(levels, n)).pvalue for n, own in enumerate(levels)]
    assert standing_among(levels, 1e-6).p_value == pytest.approx(wanted)


@pytest.mark.parametrize("size", [4, 9, 50])
def test_sound_siblings_stand_out_no_more_often_than_the_p_value_says(size):
    random = np.random.default_rng(size)
    found = np.concatenate([standing_among(random.normal(size=size), 0.1).p_value for _ in range(3000)])
    assert (found <= 0.005).mean() <= 0.0075


@given(st.lists(st.floats(0, 1), min_size=200, max_size=200), st.floats(0.01, 0.99))
def test_a_curves_quantile_and_its_chance_undo_each_other(drops, share):
    curves = Curves(grid_for(50.0), np.cumprod([1.0, *(0.999 - 0.1 * np.array(drops))])[None])
    (time,) = curves.quantile(share)
    assert (
        curves.chance(time)[0] == pytest.approx(share) if time < np.inf else curves.lasting[0, -1] > 1 - share
    )
