"""A machine's readings, boiled down to each sensor's mean in each period.

A reading's period depends only on its own time or usage, so the order of arrival decides nothing.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from detectors._numeric import Floats, Ints
from detectors.outlook.lives import Mask, Values
from service.events.columns import FIRST_TIME, order_of_usage

MOST_PERIODS = 4096
_DROPPED_BITS = 52 - 9
"""Usage has 512 periods each time that it doubles, as a float has with 9 bits after the point."""
_ZERO = int(order_of_usage(0.0))


def periods_of(orders: Ints, steps: Floats) -> Ints:
    """The order at which each period begins: see `service.events.columns`. `steps` are in seconds."""
    return orders - np.where(
        orders > FIRST_TIME,
        orders % np.maximum(np.round(steps * 1e6), 1).astype(np.int64),
        (orders - _ZERO) % (1 << _DROPPED_BITS),
    )


def means_of(sums: Floats, counts: Floats | Values) -> Values:
    """In single precision, so that it does not matter in what batches the readings were added up."""
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan).clip(-1e30, 1e30).astype(np.float32)


class Cells(NamedTuple):
    """A row for each period, with the `times` and `usages` of its last reading, and whether that was history."""

    periods: Ints
    times: Floats
    usages: Floats
    backfill: Mask
    means: Values

    def only(self, chosen: Mask | Ints | slice) -> "Cells":
        return Cells(*(each[chosen] for each in self))  # type: ignore[arg-type]


def joined(parts: Sequence[Cells]) -> Cells:
    return Cells(*map(np.concatenate, zip(*parts, strict=True)))


class Summary(NamedTuple):
    """`cells.means` has a column for each of the `sensors`, with NaN where it was not read."""

    sensors: Sequence[str]
    cells: Cells

    @classmethod
    def of(cls, sensors: Sequence[str], cells: Cells) -> "Summary":
        """From periods in order. Those with dates stand if they are most, and of those the latest few thousand."""
        undated = int(np.searchsorted(cells.periods, FIRST_TIME, "right"))
        kept = cells.only(slice(undated, None) if 2 * undated < cells.periods.size else slice(undated))
        return cls(sensors, kept.only(slice(-MOST_PERIODS, None)))

    @property
    def is_dated(self) -> bool:
        return bool(self.cells.periods.size and self.cells.periods[0] > FIRST_TIME)

    @property
    def pace(self) -> float:
        """Seconds for each unit of usage. NaN unless its readings have both."""
        has_both = ~np.isnan(self.cells.times + self.cells.usages)
        used = float(np.diff(self.cells.usages[has_both]).clip(0).sum())
        return float(np.ptp(self.cells.times[has_both])) / used if used else math.nan


def summary_of(sensors: Sequence[str], parts: Cells, sums: Floats, counts: Floats | Values) -> Summary:
    """From rows in order, of which several may be parts of one period. `parts` has no means yet."""
    firsts = np.flatnonzero(np.append(True, parts.periods[1:] != parts.periods[:-1]))
    times, usages = (np.fmax.reduceat(each, firsts) for each in (parts.times, parts.usages))
    means = means_of(np.add.reduceat(sums, firsts), np.add.reduceat(counts, firsts))
    backfill = np.minimum.reduceat(parts.backfill, firsts)
    return Summary.of(sensors, Cells(parts.periods[firsts], times, usages, backfill, means))


NO_SUMMARY = Summary(
    (),
    Cells(np.empty(0, np.int64), np.empty(0), np.empty(0), np.empty(0, bool), np.empty((0, 0), np.float32)),
)
