"""A class of products, month by month. They are compared at the same ages, so a young one is not blamed for its
youth.
"""

import contextlib
import math
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from functools import partial

import numpy as np

from detectors._numeric import Floats
from service.alarms.wording import time_at
from service.config.rules import ProductRule
from service.errors import RefusedError
from service.events.base import Event
from service.events.control import Reset, Retire, Retract
from service.events.warranty import Claim, Shipment, Withdrawal
from service.lives import Endings
from service.monitors.warranty import booking
from service.monitors.warranty.exposure import Exposure
from service.monitors.warranty.ledger import MOST_MONTHS, Ledger
from service.monitors.warranty.months import month_of
from service.peers.census import Census, Scale, backfills_at, dates_of, present
from service.peers.classes import Member

PRODUCTS = Scale("product", "claim", "unit-month", True, 12, (2, 3, 6, 12, 24))
_MOST_PERIODS = 600
_GONE_MONTHS = 12
"""A product that has had no unit under warranty for this long has ended."""


def by_age(exposure: Exposure | None) -> Floats:
    """Three rows: unit-months, claims, and their variance."""
    table = np.zeros((3, MOST_MONTHS + 1))
    if exposure and not exposure.is_empty:
        claims = exposure.claims_by_age.sum(axis=0)
        sums = np.stack([exposure.by_age.sum(axis=0), claims, claims * exposure.clumping])
        table[:, : sums.shape[1]] = sums
    return table


def census_of(tables: Sequence[Floats]) -> Census:
    """From each product's `by_age`. It has no periods."""
    exposure, claims, variance = np.array(tables).reshape(len(tables), 3, MOST_MONTHS + 1).transpose(1, 0, 2)
    expected = exposure @ (claims.sum(axis=0) / np.maximum(exposure.sum(axis=0), 1e-9))
    none = np.empty(0)
    return Census(
        claims.sum(axis=1),
        expected,
        exposure.sum(axis=1),
        np.zeros(len(tables), bool),
        none,
        none,
        lambda _: none,
        lambda: (float(max(variance.sum() / max(claims.sum(), 1), 1)), 0.0),
    )


class ProductRecord:
    scale = PRODUCTS

    def __init__(self, members: list[Member], tick: float | None) -> None:
        self.rule = members[0].rule
        self.lives: list[Member] = []
        self._events: list[list[tuple[float, Event]]] = []
        for member in members:
            is_over, endings = True, Endings()
            for known, event in member.in_order():
                if isinstance(event, Reset | Retire) and not endings.is_new(event):
                    continue
                if is_over:
                    self.lives.append(member)
                    self._events.append([])
                self._events[-1].append((known, event))
                is_over = isinstance(event, Reset | Retire)
        dates = [known for events in self._events for known, _ in events if known > -math.inf]
        self.now = max(present(dates, tick, timed=True), 0.0)
        first, last = (int(month_of(time_at(date))) for date in (min([*dates, self.now]), self.now))
        self._months = range(max(first, last - _MOST_PERIODS), last + 2)
        self.edges = np.array(
            [datetime(m // 12, m % 12 + 1, 1, tzinfo=UTC).timestamp() for m in self._months]
        )
        events = (event for member in members for event in member.events)
        self.backfills = backfills_at(self.edges, dates_of(events, timed=True))

    def censuses(self) -> Iterator[Census]:
        """A life that has ended stays as it last was, as a peer of the others."""
        lives = len(self.lives)
        ledgers, waiting = [Ledger() for _ in self.lives], [events[::-1] for events in self._events]
        tables, has_ended = [by_age(None)] * lives, np.zeros(lives, bool)
        calendar = np.zeros((2, lives, len(self._months)))
        for period, edge in enumerate(self.edges[1:].tolist()):
            moment = min(edge, math.nextafter(self.now, math.inf))
            now = self._months[period + 1] if moment == edge else month_of(time_at(self.now))
            for life in np.flatnonzero(~has_ended).tolist():
                rule = self.lives[life].rule
                assert isinstance(rule, ProductRule)
                while waiting[life] and waiting[life][-1][0] < moment:
                    has_ended[life] = _book(ledgers[life], waiting[life].pop()[1], rule)
                exposure = Exposure(ledgers[life], rule, now)
                tables[life] = by_age(exposure)
                if not exposure.is_empty:
                    series = exposure.series("calendar")
                    places = series.dates.astype(np.int64) - self._months[0]
                    calendar[:, life, places[places >= 0]] = np.stack([series.failures, series.exposures])[
                        :, places >= 0
                    ]
            so_far = calendar[..., : period + 1]
            census, (claims, exposures) = census_of(tables), so_far * (so_far[1] > 1e-6)
            is_gone = exposures.any(axis=1) & ~exposures[:, -_GONE_MONTHS:].any(axis=1)
            yield Census(
                census.failures,
                census.expected,
                census.exposure,
                has_ended | is_gone,
                claims.sum(axis=0),
                exposures.sum(axis=0),
                partial(_without_worst, claims, exposures),
                census.bursts,
            )


def _book(ledger: Ledger, event: Event, rule: ProductRule) -> bool:
    """True if it ends the life. What is refused, the product's own monitor reports."""
    with contextlib.suppress(RefusedError):
        if isinstance(event, Shipment | Claim | Withdrawal):
            booking.record(ledger, event, rule)
        elif isinstance(event, Retract):
            booking.retract(ledger, event)
    return isinstance(event, Reset | Retire)


def _without_worst(claims: Floats, exposures: Floats, window: int) -> Floats:
    """The worst has the most claims over its own earlier rate. The rest are scaled to the whole exposure."""
    rates = claims[:, :-window].sum(axis=1) / np.maximum(exposures[:, :-window].sum(axis=1), 1e-9)
    worst = int((claims[:, -window:].sum(axis=1) - rates * exposures[:, -window:].sum(axis=1)).argmax())
    share = 1 - exposures[worst] / np.maximum(exposures.sum(axis=0), 1e-9)
    rest: Floats = (
        (claims.sum(axis=0) - claims[worst]) * max(share[-window:].mean(), 0) / np.maximum(share, 1e-3)
    )
    return rest
