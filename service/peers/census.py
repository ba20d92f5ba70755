"""A class as it was known at the end of a period: what assets and products both boil down to."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from detectors._numeric import Floats
from service.monitors.dates import count_believed
from service.peers.classes import Member


@dataclass(frozen=True, eq=False)
class Census:
    """The first four have an entry per life, and the next two one per period so far."""

    failures: Floats
    expected: Floats
    """At the class's rate, for the very dates or ages at which it was exposed."""
    exposure: Floats
    has_ended: NDArray[np.bool_]
    failures_by_period: Floats
    exposure_by_period: Floats
    without_worst: Callable[[int], Floats]
    """`failures_by_period`, less those of the life that had the most in that many of the latest."""
    bursts: Callable[[], tuple[float, Floats | float]]
    """The variance over the mean where claims come in batches, and the repeats in each asset's worst burst."""


@dataclass(frozen=True)
class Scale:
    """How a kind of class is measured. With no `windows`, the class as a whole is not judged."""

    noun: str
    failure: str
    unit: str
    timed: bool = True
    periods_a_year: int = 0
    windows: tuple[int, ...] = ()
    remark: str = ""


class Record(Protocol):
    """A member has a new *life* after each reset, and after each end of observation."""

    scale: Scale
    lives: list[Member]
    edges: Floats
    """Of the periods, in seconds since 1970 or in usage. The last period is the one that has not ended."""
    now: float

    def censuses(self) -> Iterator[Census]:
        """One for each period. The last is as of now."""


def present(known: list[float], tick: float | None, timed: bool) -> float:
    """The latest date that can be believed. One wrong year must not end all the periods before it."""
    dates = np.unique([date for date in known if date > -math.inf])
    count = count_believed(dates, dates.size, timed)
    if timed and count < dates.size and dates[-1] - dates[count - 1] < 300 * 86400:
        count = dates.size  # No wrong year, but the first news after a quiet spell.
    return max(float(dates[count - 1]) if count else -math.inf, -math.inf if tick is None else tick)
