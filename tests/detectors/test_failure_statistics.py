"""The failure statistics against the paper's tables, SciPy and brute force."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from detectors import failures
from tests.support.data import table


@pytest.fixture
def methods():
    return table("reference/ascher-feingold-methods.csv")


@pytest.fixture
def times(methods):
    return np.cumsum([float(row["tbf"]) for row in methods])


def test_probability_map_is_the_papers(times):
    computed = failures.probability_map(times)
    rows = table("reference/ascher-feingold-map.csv")
    assert len(rows) == 11
    for row in rows:
        printed = [float(row[f"pv{k}"]) for k in range(1, 13)]
        assert computed[int(row["failure"]) - 1] == pytest.approx(printed, abs=5.1e-5)


@pytest.mark.parametrize("n", range(2, 24))
def test_comparison_table_is_the_papers(methods, times, n):
    row, history = methods[n - 1], times[:n]
    crow = failures.crow_amsaa(history, exact=False)
    printed = [float(row[name]) for name in ("beta", "two_n_over_beta", "crow_p_2n_df")]
    assert [crow.beta, crow.chi_square, crow.p_value] == pytest.approx(printed, abs=5.1e-5)

    smallest = failures.smallest_lookback(history)
    assert smallest.p_value == pytest.approx(float(row["min_pv"]), abs=5.1e-5)
    assert f"p-v{smallest.failures}" == ("p-v6" if n == 7 else row["lookback"])  # An erratum.
    band = failures.lookback_band(history, smallest.failures)
    assert band == pytest.approx((float(row["band_5"]), float(row["band_95"])), rel=0.1, abs=1e-4)

    residual = failures.residual_test(history)
    # Another: at failure 13 the trend reaches -1.93 and +1.90, and the table names the smaller.
    assert residual.direction == ("growth" if n == 13 else row["direction"])
    assert residual.p_value == pytest.approx(float(row["residual_p_monte_carlo"]), abs=0.008)


def test_exact_values_where_the_paper_simulates_or_errs(times):
    assert failures.lookback_band(times[:16], 3) == pytest.approx((0.0126, 0.0985), abs=5.1e-5)
    p_values = [failures.residual_test(times[:n]).p_value for n in (2, 4, 17, 23)]
    assert p_values == pytest.approx([0.0328, 0.0091, 0.1819, 0.0126], abs=5.1e-5)
    assert failures.residual_test(times).extreme == pytest.approx(6.343, abs=5e-4)
    assert failures.crow_amsaa(times).p_value == pytest.approx(0.0166, abs=5.1e-5)


def test_residual_formula_matches_simulation():
    gaps = np.random.default_rng(0).exponential(size=(200_000, 9))
    highest = np.cumsum(gaps / gaps.mean(axis=1, keepdims=True) - 1, axis=1)[:, :-1].max(axis=1)
    for extreme in (0.3, 1.0, 2.5, 4.0):
        assert failures.residual_p_value(extreme, 9) == pytest.approx((highest >= extreme).mean(), abs=0.003)


def test_exact_crow_amsaa_is_uniform_from_two_failures():
    histories = np.random.default_rng(0).exponential(size=(2000, 2)).cumsum(axis=1)
    assert stats.kstest([failures.crow_amsaa(h).p_value for h in histories], "uniform").pvalue > 0.01


def test_statistic_is_the_likelihood_ratio_with_the_rate_integrated_out():
    gaps = np.array([3.0, 1.2, 4.1, 0.3, 0.2, 0.4])

    def likelihood(ratio, k):
        ratios = np.where(np.arange(6) >= 6 - k, ratio, 1.0)
        return integrate.quad(
            lambda rate: np.prod(rate * ratios * np.exp(-rate * ratios * gaps)) / rate, 0, 20, epsabs=0
        )[0]

    expected = np.mean([sum(likelihood(r, k) for k in range(1, 6)) for r in (2, 4, 8)]) / likelihood(1, 0)
    assert failures.rate_change(gaps.cumsum()).statistic == pytest.approx(expected, rel=1e-6)


def test_statistic_with_known_mtbf_follows_the_classic_recursion():
    gaps, ratios, value = np.random.default_rng(0).exponential(5, 40), np.array([2, 4, 8]), np.zeros(3)
    for gap in gaps:
        value = (1 + value) * stats.expon.pdf(gap, scale=5 / ratios) / stats.expon.pdf(gap, scale=5)
    assert failures.rate_change(gaps.cumsum(), mtbf=5).statistic == pytest.approx(value.mean())


@pytest.mark.parametrize("n", [2, 7, 30, 250])
@pytest.mark.parametrize(
    "p_value",
    [
        failures.rate_change_p_value,
        lambda times: failures.rate_change_p_value(times, mtbf=1),
        lambda times: failures.rate_change_p_value(times, improving=True),
        failures.smallest_lookback_p_value,
    ],
    ids=["default", "known", "improving", "paper"],
)
def test_p_values_are_uniform_for_healthy_assets(p_value, n):
    histories = np.random.default_rng(n).exponential(size=(6000, n)).cumsum(axis=1)
    values = np.array([p_value(history) for history in histories])
    for level in (0.005, 0.05, 0.3):
        assert (values <= level).mean() == pytest.approx(level, abs=4 * np.sqrt(level / values.size))


def test_p_values_hold_in_the_far_tail():
    """Two failures have a closed form: the last gap's share of the whole is uniform."""
    assert failures.rate_change_p_value([0.998, 1]) == pytest.approx(0.002, rel=0.3)
    assert 0 < failures.rate_change_p_value([*range(1, 41), *np.linspace(40.1, 43, 30)]) < 1e-10


@given(st.lists(st.integers(0, 5) | st.floats(1e-6, 1e9), min_size=2, max_size=12))
def test_ties_never_give_zero_or_a_crash(gaps):
    times = np.cumsum(gaps)
    values = [
        *failures.lookback_p_values(times),
        failures.residual_test(times).p_value,
        failures.crow_amsaa(times).p_value,
        failures.rate_change_p_value(times),
    ]
    assert all(0 < value <= 1 for value in values)


@given(st.lists(st.floats(0.01, 100), min_size=2, max_size=30), st.floats(1e-6, 1e6))
def test_the_unit_of_time_does_not_matter(gaps, scale):
    times = np.cumsum(gaps)
    assert failures.rate_change(times * scale).statistic == pytest.approx(
        failures.rate_change(times).statistic
    )


@pytest.mark.parametrize(
    ("bad", "cause"),
    [([3, 2], r"times\[1\] goes backwards"), ([1, np.nan], "not a finite"), ([], "at least")],
)
def test_bad_times_are_named(bad, cause):
    with pytest.raises(ValueError, match=cause):
        failures.lookback_p_values(bad)
