"""An asset's work orders as columns, beside its lives. It keeps no event, so a whole plant's fit in memory."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from detectors._numeric import Floats
from service.config.rules import AssetRule
from service.events.base import Event
from service.events.failures import Failure, Order, Start, Work
from service.lives import Life, distinct, lives_of, planned_work, standing
from service.monitors import pauses

PLANNED, CREDIT = -1, -2
"""In place of the number of an incident. A credit for a repair bears only on the cost."""
Texts = list[str | None]
_Row = tuple[float, int, int, bool, Order]
"""An order, after its position, its life, its incident and whether it `is_counted`."""


class Span(NamedTuple):
    """A life, less its orders."""

    start: float
    is_stated: bool
    end: float
    idle: Floats

    def clock(self, positions: Floats) -> Floats:
        """It stops during pauses."""
        return pauses.running(self.idle, positions) if self.idle.size else positions


@dataclass(slots=True)
class Account:
    """Its columns have a row for each order, in the order of their positions. What is not known is NaN."""

    asset: str
    tags: dict[str, str]
    timed: bool
    spans: list[Span]
    positions: Floats
    lives: NDArray[np.int32]
    """The place of each one's life among `spans`."""
    incidents: NDArray[np.int32]
    is_counted: NDArray[np.bool_]
    """It is the first order of a failure that bears on the rate: not in a pause, nor the one that a log begins with."""
    renews: NDArray[np.bool_]
    costs: Floats
    downtimes: Floats
    usages: Floats
    currencies: Texts
    modes: Texts
    components: Texts
    descriptions: Texts
    unplaced: int
    """Failures that are left out, since they have only a date where the others have a usage, or the reverse."""

    @property
    def is_planned(self) -> NDArray[np.bool_]:
        return np.asarray(self.incidents == PLANNED)

    @property
    def is_failure(self) -> NDArray[np.bool_]:
        return np.asarray(self.incidents >= 0)

    @property
    def firsts(self) -> NDArray[np.intp]:
        """The first order of each failure."""
        numbers, places = np.unique(self.incidents, return_index=True)
        return np.asarray(places[numbers >= 0])

    def begun_by(self, first: float) -> "Account":
        """If its first life begins only at a failure before this date, which is not believed, it begins at the next."""
        span = self.spans[0]
        if not (self.timed and -math.inf < span.start < first and not span.is_stated):
            return self
        later = self.positions[self.is_counted & (self.lives == 0) & (self.positions >= first)]
        start = float(later[0]) if later.size else -math.inf
        is_counted = self.is_counted & ((self.lives > 0) | (self.positions > max(start, first)))
        return replace(self, spans=[span._replace(start=start), *self.spans[1:]], is_counted=is_counted)


def account_of(
    asset: str, events: Sequence[Event], rule: AssetRule, *, may_repeat: bool, prefers_usage: bool = False
) -> Account | None:
    """None if it has no order and was never said to be in service.

    Events that `may_repeat`, as live ones may, count once if they have no id and say the same. A file's rows all count.
    """
    orders = [event for event in events if isinstance(event, Order)]
    apart = {id(each): _as_work(each) for each in orders if type(each) is Failure and (each.cost or 0) < 0}
    events, credits = [apart.get(id(each), each) for each in events], set(map(id, apart.values()))
    timed = _is_timed(orders or events, prefers_usage)
    lives, rows, count = lives_of(events, rule, timed), list[_Row](), 0
    for number, life in enumerate(lives):
        for incident in life.incidents:
            counts = incident.is_judged and (life.is_stated or incident.at > life.start)
            for order in incident.distinct_orders if may_repeat else incident.orders:
                rows.append((incident.at, number, count, counts, order))
                counts = False
            count += 1
    if work := _work(events, timed, max((row[0] for row in rows), default=0.0), may_repeat):
        rows += [
            (at, _life_at(lives, at), CREDIT if id(w) in credits else PLANNED, False, w) for at, w in work
        ]
        rows.sort(key=lambda row: (row[1], row[0]))
    if not (rows or any(isinstance(event, Start) for event in standing(events))):
        return None
    positions, numbers, incidents, is_counted, found = zip(*rows, strict=True) if rows else [()] * 5
    spans = [Span(life.start, life.is_stated, life.end, pauses.stretches(life.marks)) for life in lives]
    tags = {name: value for event in events if event.tags for name, value in event.tags.items()}
    return Account(
        asset,
        tags,
        timed,
        spans or [Span(-math.inf, False, math.inf, np.empty((0, 2)))],
        np.array(positions, np.float64),
        np.array(numbers, np.int32),
        np.array(incidents, np.int32),
        np.array(is_counted, bool),
        np.array([type(order) is not Work or order.renews for order in found], bool),
        np.array([order.cost for order in found], np.float64),
        np.array([order.downtime for order in found], np.float64),
        np.array([order.usage for order in found], np.float64),
        _shared([order.currency for order in found]),
        _shared([order.mode for order in found]),
        _shared([order.component for order in found]),
        [order.description for order in found],
        sum(type(each) is Failure and each.position(timed) is None for each in orders),
    )


def _is_timed(events: Sequence[Event], prefers_usage: bool) -> bool:
    """The axis on which more failures lie; or else more orders."""
    failures = [each for each in events if type(each) is Failure]
    dated, metered = (
        [sum(getattr(each, name) is not None for each in own) for own in (failures, events)]
        for name in ("time", "usage")
    )
    return dated > metered or (dated == metered and not prefers_usage)


def _as_work(credit: Order) -> Work:
    return Work.model_validate(dict(credit) | {"type": "work", "renews": False})


def _work(events: Sequence[Event], timed: bool, last: float, may_repeat: bool) -> list[tuple[float, Work]]:
    """Work that has no position on this axis is put at the `last`, so that its cost counts, and renews nothing."""
    if not (orders := [each for each in events if type(each) is Work]):
        return []
    found = planned_work(events, timed)
    if any(each.position(timed) is None for each in orders):
        others = (work for _, work in planned_work(events, not timed) if work.position(timed) is None)
        found += [(last, work.model_copy(update={"renews": False, "downtime": None})) for work in others]
    kept = set(map(id, distinct(work for _, work in found))) if may_repeat else None
    return [(at, work) for at, work in found if kept is None or id(work) in kept]


def _life_at(lives: list[Life], at: float) -> int:
    """Work on the day of a renewal belongs to the life that it ends."""
    return next((number for number, life in enumerate(lives) if at <= life.end), max(len(lives) - 1, 0))


def _shared(texts: Texts) -> Texts:
    return [text and sys.intern(text) for text in texts]
