"""Life fits, replacement and spares, against other libraries, published tables, brute force and simulation."""

import numpy as np
import pytest
import surpyval
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats
from statsmodels.duration.survfunc import SurvfuncRight

from detectors import life
from detectors.life import LOGNORMAL, WEIBULL, Ages, Hazard
from tests.support import life_data
from tests.support.sizes import sized

BALL_BEARINGS = [
    17.88,
    28.92,
    33,
    41.52,
    42.12,
    45.6,
    48.48,
    51.84,
    51.96,
    54.12,
    55.56,
    67.8,
    68.64,
    68.64,
    68.88,
]
BALL_BEARINGS += [84.12, 93.12, 98.64, 105.12, 105.84, 127.92, 128.04, 173.4]
"""Lieblein and Zelen (1956), in millions of revolutions."""


def weibull(shape, scale):
    return Hazard(np.log([scale]), np.array([1 / shape]))


@pytest.mark.parametrize("name", list(life_data.SAMPLES)[1:])
def test_fits_agree_with_surpyval(name):
    ages = life_data.SAMPLES[name](np.random.default_rng(6))
    left = np.where(ages.lower == 0, -np.inf, ages.lower)
    data = {"xl": left, "xr": ages.upper} | ({"tl": ages.entered} if ages.entered.any() else {})
    ours, theirs = life.fit(ages, WEIBULL), surpyval.Weibull.fit(**data)
    assert [np.exp(ours.location), 1 / ours.spread] == pytest.approx(list(theirs.params), rel=2e-3)
    assert ours.log_likelihood == pytest.approx(-theirs.neg_ll(), abs=1e-4)
    ours, theirs = life.fit(ages, LOGNORMAL), surpyval.LogNormal.fit(**data)
    assert [ours.location, ours.spread] == pytest.approx(list(theirs.params), rel=2e-3)


def test_the_ball_bearings_have_their_published_fit():
    found = life.fit(Ages.of(BALL_BEARINGS, BALL_BEARINGS))
    assert (1 / found.spread, np.exp(found.location)) == pytest.approx((2.102, 81.88), rel=5e-4)


def test_a_lognormal_sample_gets_students_bounds():
    logs = np.log(ages := [120.0, 340, 410, 900])
    found = life.fit(Ages.of(ages, ages), LOGNORMAL)
    exact = stats.t.interval(0.9, 3, logs.mean(), stats.sem(logs))
    assert np.log(found.age_at(0.5, 0.9)[1:]) == pytest.approx(exact, abs=0.01)
    assert 1 / found.shape(0.9).lower == pytest.approx(
        logs.std() * 2 / stats.chi2.ppf(0.05, 3) ** 0.5, rel=0.02
    )


def test_a_known_shape_gets_the_chi_square_bounds():
    ages = Ages.of([100, 250, 400, 500], [100, 250, 400, np.inf], counts=[1, 1, 1, 7])
    exposure = (ages.lower**2 * ages.counts).sum()
    exact = [exposure / 3, 2 * exposure / stats.chi2.ppf(0.95, 8), 2 * exposure / stats.chi2.ppf(0.05, 6)]
    assert life.fit(ages, shape=2).age_at(1 - 1 / np.e, 0.9) == pytest.approx(np.sqrt(exact), rel=0.01)


@pytest.mark.parametrize("name", life_data.SAMPLES)
def test_the_bounds_hold_from_three_failures(name):
    for above, below in life_data.coverage(life_data.SAMPLES[name], sized(1500)).values():
        assert (max(above, below) < 0.09, 0.015 < above + below < 0.14) == (True, True)


def test_with_no_failures_the_bound_holds():
    """At the bound, no failure among these units has a chance of one in ten."""
    ages = Ages.of([500, 2000], np.inf, entered=[0, 1000], counts=[10, 4])
    law = stats.weibull_min(2.5, scale=life.least_scale(ages, 2.5, 0.9))
    assert law.sf(500) ** 10 * (law.sf(2000) / law.sf(1000)) ** 4 == pytest.approx(0.1)


@given(
    st.lists(
        st.tuples(
            st.floats(1e-3, 1e6),
            st.sampled_from([1, 1.5, np.inf]),
            st.sampled_from([0, 0, 0.5, 1]),
            st.integers(1, 500),
        ),
        min_size=1,
        max_size=8,
    ),
    st.sampled_from([1e-3, 1e4]),
)
def test_any_table_gives_ordered_bounds_in_any_unit(rows, unit):
    age, stretch, entry, counts = np.array(rows).T
    fits = [life.fit(Ages.of(each, each * stretch, each * entry, counts)) for each in (age, age * unit)]
    assert (fits[0] is None) == (fits[1] is None)
    if fits[0]:
        for bounded in (fits[0].shape(0.9), fits[0].age_at(0.1, 0.9)):
            assert 0 < bounded.lower <= bounded.value <= bounded.upper < np.inf
        assert entry.any() or fits[0].spread == pytest.approx(fits[1].spread, rel=0.05)


def test_many_units_give_the_bounds_that_curvature_does():
    rng = np.random.default_rng(1)
    shape = life.fit(life_data.seen_until(life_data.lives(rng, 20_000), np.inf)).shape(0.9)
    assert (shape.upper - shape.lower) / 2 == pytest.approx(
        1.645 * 0.7797 * shape.value / 20_000**0.5, rel=0.04
    )


def test_plotting_positions_are_near_kaplan_and_meiers_and_turnbulls():
    rng = np.random.default_rng(2)
    ages = life_data.seen_until(life_data.lives(rng, 400), rng.uniform(0, 200, 400))
    peer = SurvfuncRight(ages.lower, ages.failed)
    assert life.plotting_positions(ages)[1][:-15] == pytest.approx(1 - peer.surv_prob[:-15], abs=0.01)
    once = Ages.of([0, 10, 0, 20], [10, np.inf, 20, np.inf], counts=[1, 9, 4, 6])
    assert life.plotting_positions(once)[1] == pytest.approx([0.1, 0.4], abs=1e-3)


@pytest.mark.parametrize(("shape", "ratio"), [(1.3, 20), (2.5, 8), (6, 2)])
def test_the_replacement_age_has_the_least_cost(shape, ratio):
    law = stats.weibull_min(shape, scale=700)

    def rate(age):
        return (law.sf(age) + ratio * law.cdf(age)) / integrate.quad(law.sf, 0, age)[0]

    best, found = (
        optimize.minimize_scalar(rate, bounds=(1, 3000)),
        life.best_policy(weibull(shape, 700), 1, ratio),
    )
    assert (found.age, found.saving) == pytest.approx((best.x, 1 - best.fun * law.mean() / ratio), rel=3e-3)


@pytest.mark.parametrize(("shape", "ratio"), [(1, 50), (0.6, 50), (3, 1)])
def test_without_wear_or_a_dearer_failure_nothing_is_saved(shape, ratio):
    assert life.best_policy(weibull(shape, 700), 1, ratio).saving < 1e-4


def failures_within(rng, span, shape, ages):
    """Of units with a scale of 100, each renewed when it fails."""
    due = 100 * ((ages / 100) ** shape + rng.exponential(size=ages.shape)) ** (1 / shape) - ages
    counts = np.zeros(ages.shape)
    while (failed := due <= span).any():
        counts, due = counts + failed, due + 100 * rng.weibull(shape, ages.shape)
    return counts.sum(axis=-1)


@pytest.mark.parametrize(("shape", "span"), [(3, 10), (3, 400), (1, 50), (0.6, 100)])
def test_demand_is_that_of_a_simulated_fleet(shape, span):
    rng, ages = np.random.default_rng(3), np.linspace(0, 120, 25)
    counts = failures_within(rng, span, shape, np.tile(ages, (20_000, 1)))
    demand = life.demand_within(span, Hazard(np.log([[100.0]]), np.array([[1 / shape]])), ages, np.ones(25))
    assert demand.expected == pytest.approx(counts.mean(), rel=0.02)
    assert demand.at_most(stock := demand.enough(0.95)) == pytest.approx((counts <= stock).mean(), abs=0.012)


def test_the_stock_lasts_though_the_law_is_only_estimated():
    rng, lasted = np.random.default_rng(5), []
    for _ in range(sized(600, 0.15)):
        ages = life_data.seen_until(life_data.lives(rng, 60), rng.uniform(0, 60, 60))
        if found := life.fit(ages):
            running = ages.lower[~ages.failed]
            demand = life.demand_within(
                20, Hazard(*np.array(found.draws())[:, None]), running, np.ones(running.size)
            )
            lasted.append(failures_within(rng, 20, 2, running) <= demand.enough(0.9))
    assert 0.84 < np.mean(lasted) < 0.985
