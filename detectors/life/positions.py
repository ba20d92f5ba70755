"""Where failures go on a probability plot."""

import numpy as np

from detectors._numeric import Floats
from detectors.life.ages import Ages

_MOST_STEPS = 200


def plotting_positions(ages: Ages) -> tuple[Floats, Floats]:
    """Ages, and the share that has failed by each, with no law assumed.

    Known ages get median ranks: Johnson's adjusted rank, in Bernard's formula. Units that were first seen at some
    age get the middle of Kaplan and Meier's step, and inspections get Turnbull's estimate.

    >>> plotting_positions(Ages.of([10, 20, 30], [10, np.inf, 30]))[1].round(3).tolist()
    [0.206, 0.647]
    """
    failed = ages.only(ages.failed)
    if (failed.lower < failed.upper).any():
        return _turnbull(ages)
    at, places = np.unique(failed.upper, return_inverse=True)
    failures = np.bincount(places, failed.counts)
    at_risk = _counted_from(ages.lower, ages.counts, at) - _counted_from(ages.entered, ages.counts, at)
    if (ages.entered > 0).any():
        surviving = np.cumprod(1 - failures / np.maximum(at_risk + 0.5, failures))
        return at, 1 - (surviving + np.append(1, surviving[:-1])) / 2
    total = ages.counts.sum()
    ranks = (total + 1) * (1 - np.cumprod(1 - failures / (at_risk + 1)))
    return at, (ranks - 0.3) / (total + 0.4)


def _counted_from(values: Floats, counts: Floats, at: Floats) -> Floats:
    order = np.argsort(values)
    return np.append(np.cumsum(counts[order][::-1])[::-1], 0)[np.searchsorted(values[order], at)]


def _turnbull(ages: Ages) -> tuple[Floats, Floats]:
    """By self-consistency, with units that were never seen standing in for those that failed before entry."""
    at = np.unique(ages.upper[ages.failed])
    if at.size > _MOST_STEPS:
        at = np.unique(np.quantile(at, np.linspace(0, 1, _MOST_STEPS), method="higher"))
    last = np.searchsorted(at, ages.upper)
    first = np.minimum(np.searchsorted(at, ages.lower, "right"), last)
    rows, places = np.unique(
        [first, last + 1, np.searchsorted(at, ages.entered, "right")], axis=1, return_inverse=True
    )
    (first, end, entered), counts = rows, np.bincount(places.ravel(), ages.counts)
    masses = np.full(at.size + 1, 1 / (at.size + 1))
    for _ in range(1000):
        below = np.append(0, np.cumsum(masses))
        seen, unseen = (
            counts / np.maximum(each, 1e-12) for each in (below[end] - below[first], 1 - below[entered])
        )
        size = masses.size + 1
        steps = (
            np.bincount(first, seen, size) - np.bincount(end, seen, size) - np.bincount(entered, unseen, size)
        )
        masses = masses * np.maximum(np.cumsum(steps)[:-1] + unseen.sum(), 0)
        masses /= masses.sum()
    shares = np.cumsum(masses)[:-1]
    is_shown = (masses[:-1] > 1e-3 / ages.counts.sum()) & (shares < 1 - 1e-9)
    return at[is_shown], shares[is_shown]
