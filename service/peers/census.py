"""A class as it was known at the end of a period: what assets and products both boil down to."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from detectors._numeric import Floats
from service.config.rules import PeerRule
from service.events.base import Event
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
    backfills: NDArray[np.bool_]
    """For each edge, whether an alarm there is backfill."""
    now: float

    @property
    def rule(self) -> PeerRule:
        """The class as a whole takes its first member's."""

    def censuses(self) -> Iterator[Census]:
        """One for each period. The last is as of now."""


def dates_of(events: Iterable[Event], timed: bool) -> Floats:
    """Rows of when an event became known, or its usage, and whether it is backfill."""
    rows = ((event.known_at if timed else event.usage, event.backfill) for event in events)
    return np.array([row for row in rows if row[0] is not None], np.float64).reshape(-1, 2)


def backfills_at(edges: Floats, dates: Floats) -> NDArray[np.bool_]:
    """For each edge, whether the last of `dates_of` before it is backfill."""
    is_backfill = dates[:, 1] > 0
    if not is_backfill.any():
        return np.zeros(edges.size, bool)
    kinds = (np.append(-math.inf, np.sort(dates[chosen, 0])) for chosen in (is_backfill, ~is_backfill))
    loaded, live = (each[np.searchsorted(each, edges) - 1] for each in kinds)
    return np.asarray((loaded > -math.inf) & (loaded >= live))


def present(known: list[float] | Floats, tick: float | None, timed: bool) -> float:
    """The latest date that can be believed. One wrong year must not end all the periods before it."""
    dates = np.unique(known)
    dates = dates[dates > -math.inf]
    count = count_believed(dates, dates.size, timed)
    if timed and count < dates.size and dates[-1] - dates[count - 1] < 300 * 86400:
        count = dates.size  # No wrong year, but the first news after a quiet spell.
    return max(float(dates[count - 1]) if count else -math.inf, -math.inf if tick is None else tick)
