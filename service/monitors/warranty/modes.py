"""Each failure mode's claims, against the product's shipments."""

import math
from typing import NamedTuple

import numpy as np

from detectors.warranty import mode_excesses
from service.config.rules import ProductRule
from service.monitors.warranty.exposure import Exposure
from service.monitors.warranty.ledger import MODE_SLOTS, MOST_MONTHS, Ledger
from service.monitors.warranty.months import MONTH_SECONDS

_SHARE_OF_BUDGET = 0.25


class ModeRun(NamedTuple):
    mode: str
    first: float
    last: float
    observed: int
    expected: float
    p_value: float


def mode_runs(ledger: Ledger, exposure: Exposure, rule: ProductRule) -> list[ModeRun]:
    """Worst first."""
    oldest = max(ledger.modes_from, math.floor(exposure.now - rule.watch_for / MONTH_SECONDS))
    watched = exposure.cohorts >= oldest
    if not (ledger.mode_cells and watched.any()):
        return []
    months = exposure.cohorts[watched]
    width = min(math.ceil(exposure.now - months[0]), exposure.by_age.shape[1])
    keys, claims = (np.fromiter(part, np.int64) for part in (ledger.mode_cells, ledger.mode_cells.values()))
    (vintages, ages), modes = np.divmod(keys // MODE_SLOTS, MOST_MONTHS), keys % MODE_SLOTS
    known = np.isin(vintages, months) & (ages < width)
    by_mode = np.zeros((months.size, width, len(ledger.modes)))
    by_mode[np.searchsorted(months, vintages[known]), ages[known], modes[known]] = claims[known]
    # Before modes were recorded, a mode's having no claims says nothing.
    is_coded = months[:, None] + np.arange(width) > (vintages + ages).min()
    tables = (exposure.by_age[watched, :width] * is_coded, by_mode, exposure.claims_by_age[watched, :width])
    return [
        ModeRun(
            ledger.modes[run.mode],
            months[run.first],
            months[run.last],
            run.observed,
            run.expected,
            min(run.p_value / _SHARE_OF_BUDGET, 1.0),
        )
        for run in mode_excesses(*tables, exposure.clumping)
    ]
