"""Print the table in detectors/failures/thresholds.py. Takes about five minutes."""

import numba
import numpy as np

from detectors.failures.shiryaev_roberts import ratios_for, statistic_of_rows
from detectors.failures.thresholds import BUDGETS, HISTORIES, RESOLVE_SHARE

FAILURES = 2_000_000
MARGIN = 1.05  # aim this much under the budget, to cover the simulation's own error


@numba.njit
def episodes(statistics, threshold):
    count, is_open = 0, False
    for value in statistics:
        count += not is_open and value >= threshold
        is_open = value >= threshold * (RESOLVE_SHARE if is_open else 1.0)
    return count


def threshold(statistics, budget):
    """The lowest threshold from which every higher one keeps the budget."""
    candidates = np.geomspace(2 * budget, 2, 800)
    over = (h for h in candidates if episodes(statistics, h) * budget * MARGIN > statistics.size)
    return next(over, candidates[-1]) * candidates[0] / candidates[1]


gaps = np.random.default_rng(1).exponential(size=FAILURES)
for known in (False, True):
    for improving in (False, True):
        print(f"    ({known}, {improving}): (")
        for history in HISTORIES:
            windows = np.lib.stride_tricks.sliding_window_view(gaps, history)
            statistics = statistic_of_rows(windows, ratios_for(improving), float(known))
            print(f"        {tuple(float(f'{threshold(statistics, budget):.3g}') for budget in BUDGETS)},")
        print("    ),", flush=True)
