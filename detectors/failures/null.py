"""P-values that allow for every look-back tried, by importance sampling.

Half the simulated histories are steady; the rest have a rate step drawn as R_n assumes. R_n over its
number of terms is exactly the likelihood ratio of that mixture, which gives each history its weight and
keeps the relative error to a few percent far into the tail. The draws are seeded, so p-values replay.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from detectors._numeric import Floats, as_p_value, frozen_random, require_positive
from detectors.failures.history import gaps_between
from detectors.failures.lookback import lookbacks_of_gaps
from detectors.failures.shiryaev_roberts import LOOK_BACK, MEMORY, rate_change, ratios_for, statistic_of_rows

_DRAWS = 8192


def rate_change_p_value(
    times: ArrayLike,
    mtbf: float | None = None,
    *,
    improving: bool = False,
    shape: float = 1.0,
    look_back: int = LOOK_BACK,
) -> float:
    """The chance that a steady asset with as many failures has a `rate_change` statistic this large.

    >>> rate_change_p_value([100, 200, 300, 400, 500, 505, 510, 515, 520]) < 0.01
    True
    """
    statistic = rate_change(times, mtbf, improving=improving, shape=shape, look_back=look_back).statistic
    return _tail_chance(
        statistic, min(np.size(times), MEMORY), mtbf is not None, improving, False, float(shape)
    )


def smallest_lookback_p_value(times: ArrayLike, mtbf: float | None = None) -> float:
    """The chance that a steady asset has some p-vk as small as the smallest of the latest 200 failures."""
    require_positive(mtbf=mtbf)
    gaps = gaps_between(times)[-MEMORY:]
    return _tail_chance(
        1 / lookbacks_of_gaps(gaps, mtbf).min(), gaps.size, mtbf is not None, False, True, 1.0
    )


def _tail_chance(
    score: float, failures: int, known: bool, improving: bool, paper: bool, shape: float
) -> float:
    if failures < 2 and not known:
        return 1.0
    scores, tails = _null_tail(failures, known, improving, paper, shape)
    # Counting the nearest draw below the score errs on the safe side, and bounds scores past the last draw.
    return as_p_value(tails[max(int(np.searchsorted(scores, score)) - 1, 0)])


@lru_cache(maxsize=2 * MEMORY)
def _null_tail(
    failures: int, known: bool, improving: bool, paper: bool, shape: float
) -> tuple[Floats, Floats]:
    """Scores in rising order, and the chance of each or more."""
    random, ratios = frozen_random(failures), ratios_for(improving)
    terms = min(failures if known else failures - 1, LOOK_BACK)
    gaps = random.standard_gamma(shape, (_DRAWS, failures)) / shape
    changed = random.randint(1, terms + 1, _DRAWS) * (np.arange(_DRAWS) % 2)
    after_step = np.arange(failures, 0, -1) <= changed[:, None]
    gaps /= np.where(after_step, random.choice(ratios, _DRAWS)[:, None], 1.0)
    statistics = statistic_of_rows(gaps, ratios, float(known), shape)
    weights = 1 / (1 + statistics / terms)
    scores = 1 / lookbacks_of_gaps(gaps, 1.0 if known else None).min(axis=1) if paper else statistics
    order = np.argsort(scores, kind="stable")
    tails = np.cumsum(weights[order][::-1])[::-1]
    return scores[order], tails / tails[0]
