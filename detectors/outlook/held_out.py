"""Whether the sensors know anything that age does not, judged on lives that were left out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from detectors._numeric import Floats, Ints
from detectors.outlook.ageing import AgeLaw
from detectors.outlook.calibration import Table
from detectors.outlook.moments import Moments

_HORIZONS = np.array([0.03, 0.06, 0.125, 0.25, 0.5])
"""Shares of a typical life."""
_LUCK = 0.1
"""A stricter level would waste the sensors of most classes that have had only a few failures."""


class HeldOut(NamedTuple):
    """The errors are mean distances between the median and the truth, over the moments of the lives that failed.

    `skill` is the share of age's squared error in the chance of failing (the Brier score) that the sensors remove,
    over all lives and five horizons. `p_value` tests that they know nothing which age does not.
    """

    failures: int
    error: float
    error_by_age: float
    skill: float
    p_value: float

    @property
    def is_better(self) -> bool:
        return self.skill > 0 and self.p_value <= _LUCK


def held_out(
    moments: Moments,
    ages: Floats,
    scores: Floats,
    folds: Ints,
    rivals: Sequence[tuple[Table, AgeLaw]],
    typical: float,
) -> HeldOut:
    """Each fold has a table and a law that were made without it."""
    horizons = _HORIZONS * typical
    medians, chances = np.zeros((2, scores.size)), np.zeros((2, scores.size, horizons.size))
    for fold, (table, law) in enumerate(rivals):
        own, grid = folds == fold, table.curves.grid
        some = np.linspace(0, ages.max(), 100)
        by_age = Table(some, law.curves(some, grid))
        for place, (each, known) in enumerate(((table, scores[own]), (by_age, ages[own]))):
            medians[place, own] = np.interp(
                known, each.scores, np.minimum(each.curves.quantile(0.5), grid[-1])
            )
            chances[place, own] = np.column_stack([each.chance(known, horizon) for horizon in horizons])
    errors = np.average(np.abs(medians - moments.left), 1, moments.weights * moments.failed)
    is_due = moments.left[:, None] <= horizons
    misses = is_due - chances
    weights = (moments.failed[:, None] | ~is_due) * moments.weights[:, None]
    weights /= np.maximum((weights * misses[1] ** 2).sum(axis=0), 1e-12) * horizons.size
    # Does age err in the direction in which the sensors differ from it? (Harvey, Leybourne and Newbold, 1998)
    starts = np.flatnonzero(np.diff(moments.lives, prepend=-1))
    gains = np.add.reduceat((weights * misses[1] * (chances[0] - chances[1])).sum(axis=1), starts)
    # Two lives that are alike by chance each vouch for the other, which doubles the variance.
    distance = gains.mean() / max(gains.std(ddof=1), 1e-300) * np.sqrt(gains.size / 2)
    return HeldOut(
        int(moments.failed[starts].sum()),
        *errors.tolist(),
        float((weights * (misses[1] ** 2 - misses[0] ** 2)).sum()),
        float(special.stdtr(gains.size - 1, -distance)),
    )  # type: ignore[call-arg]
