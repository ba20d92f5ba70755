"""Where the excess sits: claims by tag, against each tag's share of the exposure."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from detectors._numeric import Floats
from detectors.warranty.scheme import count_tail
from service.monitors.warranty.exposure import Series
from service.monitors.warranty.ledger import Ledger


@dataclass(frozen=True)
class TagExcess:
    """In the bad vintages: the tag's claims, and those `expected` had it been like the rest."""

    tag: str
    value: str
    claims: int
    expected: float
    p_value: float


def drill_down(ledger: Ledger, ship: Series, first: float, last: float, clumping: float) -> list[TagExcess]:
    """Worst first, with p-values that allow for the number of tags.

    A tag that shipments carry is set against its units, and must be in excess both overall and in the bad vintages,
    `first` to `last`. One that only claims carry is set against its own share outside them.
    """
    months, starts = np.unique(np.floor(ship.dates).astype(int), return_index=True)
    units = np.add.reduceat([ledger.vintages[date][0] for date in ship.dates.tolist()], starts)
    per_unit = dict(zip(months.tolist(), np.add.reduceat(ship.exposures, starts) / units, strict=True))
    in_bad = np.add.reduceat(ship.failures, starts)[(months >= int(first)) & (months <= int(last))].sum()
    total, inherited = ship.failures.sum(), Counter[str]()
    for vintage, (_, tags) in ledger.labels.items():
        inherited.update({f"{int(vintage)}\x1f{tag}": ledger.vintages[vintage][1] for tag in tags})
    sums = defaultdict[tuple[str, str], Floats](lambda: np.zeros((2, 2)))
    for cell, (shipped, claims) in ledger.tag_cells.items():
        month, tag, value = cell.split("\x1f", 2)
        if int(month) in per_unit:
            is_bad = int(first) <= int(month) <= int(last)
            sums[tag, value] += np.outer(
                (1, is_bad), (shipped * per_unit[int(month)], max(claims, inherited[cell]))
            )
    found, rate = [], total / ship.exposures.sum()
    for (tag, value), ((exposure, claims), (bad_exposure, bad_claims)) in sums.items():
        if exposure:
            expected = rate * bad_exposure
            overall = count_tail(claims, rate * exposure, rate * exposure * clumping)
            chance = max(overall, count_tail(bad_claims, expected, expected * clumping)) if expected else 1.0
        else:
            elsewhere = total - in_bad + 1
            expected = in_bad * (claims - bad_claims + 1) / elsewhere
            chance = count_tail(bad_claims, expected, expected * (1 + in_bad / elsewhere) * clumping)
        found.append(TagExcess(tag, value, int(bad_claims), float(expected), min(1.0, len(sums) * chance)))
    return sorted(found, key=lambda item: (item.p_value, item.expected - item.claims, item.tag, item.value))
