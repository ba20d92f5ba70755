"""The plain methods: against pandas and the textbook, and the same however the readings are cut into blocks."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from service.backtest.rivals import RIVALS, Contest, Ewma, Pca, Threshold

HOUR = 3600.0


def related(random, count):
    load = random.normal(size=(count, 1))
    return np.hstack([load + random.normal(0, 0.1, (count, 1)) for _ in range(3)])


def contest(values, size=10**9, renewals=()):
    rows, columns = np.nonzero(~np.isnan(values))
    found = Contest(list("abc")[: values.shape[1]], True, HOUR * len(values), renewals)
    for part in (np.s_[start : start + size] for start in range(0, rows.size, size)):
        found.add(HOUR * rows[part], columns[part], values[rows[part], columns[part]])
    found.finish()
    return found.cases


def test_the_threshold_and_ewma_are_those_of_pandas():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(2000, 2)) + np.linspace(0, 5, 2000)[:, None])
    scaled = (table - table[:300].mean()) / table[:300].std()
    training, rest = table[:300].to_numpy(), table[300:].to_numpy()
    assert (Threshold(training).sides(rest) == (scaled.rolling(5).mean()[300:] > 3)).all(axis=None)
    smooth = pd.concat([scaled[:1] * 0, scaled]).ewm(alpha=0.1, adjust=False).mean()[1:]
    limits = 4 * smooth[:300].std(ddof=0).clip(lower=np.sqrt(0.1 / 1.9))
    assert (Ewma(training).sides(rest) == (smooth[300:] > limits)).all(axis=None)


def test_pca_has_the_chi_squared_limit_and_blames_the_sensor_that_left_the_others():
    random = np.random.default_rng(0)
    pca = Pca(related(random, 50_000))
    assert pca._limit == pytest.approx(0.01 / 1.01 * stats.chi2.isf(1 / 20_000, 2), rel=0.05)
    assert not pca.sides(3 * related(random, 1)[:, :1] + related(random, 2000)).any()
    assert pca.sides(related(random, 50) + np.array([0, 1, 0]))[10:].mean(axis=0).tolist() == [0, 1, 0]


@pytest.mark.parametrize("size", [1, 7, 500])
def test_blocks_do_not_matter(size):
    random = np.random.default_rng(size)
    values = related(random, 1500)
    values[600:620, 1] += 6
    values[1400:, 2] -= 6
    values[random.random(values.shape) < 0.002] = np.nan
    whole = contest(values)
    assert contest(values, size) == whole
    for cases in whole.values():
        assert any(
            600 <= each.messages[0].at / HOUR < 610 and "b" in each.messages[0].sensors for each in cases
        )
        assert cases[-1].ended == np.inf


def test_a_counter_that_leaves_zero_alarms_and_a_sensor_that_starts_late_does_not():
    values = np.zeros((1000, 2))
    values[800:, 0], values[:500, 1] = 1, np.nan
    assert {name: [case.messages for case in cases] for name, cases in contest(values).items()} == {
        name: [[(800 * HOUR, ("a",))]] for name in RIVALS
    }


def test_they_learn_again_after_a_renewal():
    values = np.random.default_rng(1).normal(size=(2000, 1)) + 10 * (np.arange(2000) > 1000)[:, None]
    assert all(contest(values).values())
    assert not contest(values, renewals=[1000 * HOUR])["threshold"]
