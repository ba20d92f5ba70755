"""From a false-alarm budget to a threshold on the `rate_change` statistic."""

from functools import lru_cache

import numpy as np

RESOLVE_SHARE = 1 / 3
"""An episode resolves when the statistic falls below this share of the threshold that opened it."""

BUDGETS = (40, 50, 100, 200, 500, 1000, 2000)
HISTORIES = (20, 35, 60, 100, 115, 200)

# By (MTBF known, improving): a row per length of history, a column per budget.
# Printed by scripts/calibrate_failures.py.
_THRESHOLDS = {
    (False, False): (
        (34.7, 43.1, 80.9, 148.0, 331.0, 601.0, 1080.0),
        (37.5, 48.2, 96.2, 183.0, 428.0, 814.0, 1500.0),
        (37.9, 50.1, 106.0, 210.0, 500.0, 943.0, 1820.0),
        (37.7, 50.6, 111.0, 231.0, 585.0, 1120.0, 2260.0),
        (27.8, 37.2, 84.7, 179.0, 481.0, 951.0, 1890.0),
        (26.5, 34.4, 74.6, 154.0, 396.0, 786.0, 1650.0),
    ),
    (False, True): (
        (34.7, 43.1, 80.9, 145.0, 324.0, 601.0, 1100.0),
        (37.5, 48.0, 95.6, 182.0, 428.0, 814.0, 1540.0),
        (37.9, 49.9, 106.0, 210.0, 504.0, 967.0, 1870.0),
        (37.9, 50.4, 111.0, 229.0, 571.0, 1150.0, 2240.0),
        (11.2, 17.9, 49.9, 119.0, 339.0, 740.0, 1570.0),
        (10.6, 14.6, 33.9, 72.8, 195.0, 401.0, 865.0),
    ),
    (True, False): (
        (26.1, 32.9, 65.8, 126.0, 290.0, 561.0, 1040.0),
        (26.7, 34.1, 70.9, 143.0, 355.0, 697.0, 1380.0),
        (26.7, 34.2, 72.1, 148.0, 372.0, 759.0, 1520.0),
        (26.7, 34.2, 72.1, 148.0, 378.0, 766.0, 1530.0),
        (26.7, 34.2, 72.1, 148.0, 378.0, 766.0, 1530.0),
        (26.7, 34.2, 72.1, 148.0, 378.0, 766.0, 1530.0),
    ),
    (True, True): (
        (11.0, 14.5, 30.4, 61.2, 146.0, 283.0, 553.0),
        (10.9, 14.6, 31.8, 65.9, 163.0, 325.0, 669.0),
        (10.9, 14.6, 32.2, 67.6, 170.0, 343.0, 743.0),
        (10.9, 14.6, 32.2, 67.6, 171.0, 346.0, 750.0),
        (10.9, 14.6, 32.2, 67.6, 171.0, 346.0, 750.0),
        (10.9, 14.6, 32.2, 67.6, 171.0, 346.0, 750.0),
    ),
}


@lru_cache(maxsize=4096)
def threshold_for_budget(
    budget: float, history: int, *, known_mtbf: bool = False, improving: bool = False
) -> float:
    """The threshold at which a steady asset opens at most one episode per `budget` failures.

    A longer `history` (in failures) offers chance more look-backs, and so needs a higher threshold.
    Past the simulated budgets the threshold grows in proportion, as Shiryaev-Roberts run lengths do.
    """
    if not BUDGETS[0] <= budget < np.inf:
        raise ValueError(f"budget must be at least {BUDGETS[0]} failures, not {budget}")
    per_failure = np.divide(_THRESHOLDS[known_mtbf, improving], BUDGETS)
    by_history = [np.interp(np.log(budget), np.log(BUDGETS), row) for row in per_failure]
    return float(budget * np.interp(np.log(max(history, 1)), np.log(HISTORIES), by_history))
