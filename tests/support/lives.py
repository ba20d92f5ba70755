"""Simulated lives as the arrays that `detectors.outlook` takes."""

import numpy as np

from detectors.outlook import Learnt, Lives, fit_conditions, grid_for, learn
from simulators.lives import worn_life


def as_lives(worn, seen):
    """Each is watched for `seen` steps, or until it fails."""
    sizes = np.array([min(int(life.length), most) for life, most in zip(worn, seen, strict=True)])
    failed = np.array([life.length <= most for life, most in zip(worn, seen, strict=True)])
    tables = [
        np.column_stack(list(life.values.values()))[:size] for life, size in zip(worn, sizes, strict=True)
    ]
    ages = np.concatenate([np.arange(1.0, size + 1) for size in sizes])
    lengths = np.where(failed, [life.length for life in worn], sizes)
    last = np.cumsum(sizes)
    return Lives(
        last - sizes, last, np.zeros(sizes.size), lengths, failed, ages, np.vstack(tables).astype(np.float32)
    )


def trial(seed, failures, running=0, fresh=40, blank=None, **how):
    """Learns from so many failures, and judges fresh lives at random moments. Returns what was learnt, the curves,
    which of them rest on the sensors, and the true times left. The fresh lives lack the sensors in `blank`.

    With `running`, that many more lives are watched only for a random time, and some of them fail within it.
    """
    random = np.random.default_rng([seed, failures])
    seen = [10**6] * failures + random.integers(1, 200, running).tolist()
    past = as_lives([worn_life(random, **how) for _ in seen], seen)
    conditions = fit_conditions(past.values, np.repeat(np.arange(len(seen)), past.last - past.first), [0], [])
    past = past._replace(values=conditions.residuals(past.values))
    learnt = learn(past, grid_for(past.typical))
    assert isinstance(learnt, Learnt)
    new = as_lives([worn_life(random, **how) for _ in range(fresh)], [10**6] * fresh)
    if blank:
        new.values[:, blank] = np.nan
    new = new._replace(values=conditions.residuals(new.values))
    rows = np.sort(random.choice(new.ages.size, 5 * fresh, replace=False))
    owners = np.searchsorted(new.last, rows, "right")
    curves, is_sensed = learnt.curves(new.levels(owners, rows, learnt.typical), new.ages[rows])
    return learnt, curves, is_sensed, new.lengths[owners] - new.ages[rows]
