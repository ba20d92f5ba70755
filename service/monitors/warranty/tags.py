"""Where the excess sits: claims by tag, against each tag's share of the exposure."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from detectors.warranty.scheme import count_tail
from service.monitors.warranty.exposure import Series
from service.monitors.warranty.ledger import Ledger


@dataclass(frozen=True)
class TagExcess:
    """`expected` is the tag's share of all the claims, had it been like the rest."""

    tag: str
    value: str
    claims: int
    expected: float
    p_value: float


def drill_down(ledger: Ledger, ship: Series, first: float, last: float, clumping: float) -> list[TagExcess]:
    """Worst first, with p-values that allow for the number of tags.

    A tag that shipments carry is set against its units. One that only claims carry is set against its own
    share outside the bad vintages, `first` to `last`.
    """
    months, starts = np.unique(np.floor(ship.dates).astype(int), return_index=True)
    units = np.add.reduceat([ledger.vintages[date][0] for date in ship.dates.tolist()], starts)
    per_unit = dict(zip(months.tolist(), np.add.reduceat(ship.exposures, starts) / units, strict=True))
    in_bad = np.add.reduceat(ship.failures, starts)[(months >= int(first)) & (months <= int(last))].sum()
    total, sums = (
        ship.failures.sum(),
        defaultdict[tuple[str, str], np.typing.NDArray[np.float64]](lambda: np.zeros(3)),
    )
    for cell, (shipped, claims) in ledger.tag_cells.items():
        month, tag, value = cell.split("\x1f", 2)
        if int(month) in per_unit:
            sums[tag, value] += (
                shipped * per_unit[int(month)],
                claims,
                claims * (int(first) <= int(month) <= int(last)),
            )
    found = []
    for (tag, value), (exposure, claims, bad_claims) in sums.items():
        expected, variance = total * exposure / ship.exposures.sum(), 1.0
        if not exposure:
            elsewhere = total - in_bad + 1
            claims, expected, variance = (
                bad_claims,
                in_bad * (claims - bad_claims + 1) / elsewhere,
                1 + in_bad / elsewhere,
            )
        p_value = min(1.0, len(sums) * count_tail(claims, expected, expected * variance * clumping))
        found.append(TagExcess(tag, value, int(claims), float(expected), p_value))
    return sorted(found, key=lambda item: (item.p_value, item.expected - item.claims, item.tag, item.value))
