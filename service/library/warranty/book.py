"""Each product's records as they are read, and the look at them once all are in."""

import math
from array import array
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property

import numpy as np

from detectors._numeric import Floats
from service.alarms.episodes import rounded
from service.config.model import Config
from service.config.rules import ProductRule, SortOrder
from service.errors import InputError, RefusedError
from service.events.base import Stream
from service.events.control import Reset, Retire, Retract, Revoke, Tick
from service.events.warranty import Claim, Shipment, Withdrawal
from service.files.life_tables import StillRunning
from service.files.warranty_files import Item, OfALife
from service.files.warranty_joins import UnplacedClaim
from service.files.warranty_tables import VintageRow
from service.library.warranty.coverage import Uncovered, reserve_doubt
from service.library.warranty.dates import FileDates
from service.library.warranty.entry import Ranked, details_of, entry_of
from service.library.warranty.lifelong import brief_wear, lifelong_wear
from service.library.warranty.peers import Peers, compare_products, with_peers
from service.lives import Endings
from service.monitors.base import Outcome
from service.monitors.warranty import booking
from service.monitors.warranty.assessment import Assessment, assess
from service.monitors.warranty.exposure import Exposure, Series
from service.monitors.warranty.ledger import Ledger
from service.monitors.warranty.months import date_of, month_of
from service.monitors.warranty.rates import levels_of_table, look_at
from service.monitors.warranty.returns import YEAR, Horizon
from service.peers.products import by_age
from service.pictures.figure import Picture
from service.pictures.warranty import warranty_pictures

_A_MOMENT = 1e-6


@dataclass(slots=True)
class _Table:
    numbers: "array[float]" = field(default_factory=lambda: array("d"))
    """Vintage, exposure and failures, row after row."""
    tags: dict[str, str] | None = None
    order: SortOrder = "ship"


class Book:
    def __init__(
        self, config: Config, until: datetime | None, say: Callable[[str], None], horizon: Horizon = YEAR
    ) -> None:
        self._config, self._until, self._say, self._horizon = config, until, say, horizon
        self._uncovered = Uncovered()
        self._lives: dict[str, list[Claim | Withdrawal]] = defaultdict(list)
        self.tables: dict[str, _Table] = defaultdict(_Table)
        self.ledgers: dict[str, Ledger] = defaultdict(Ledger)
        self._rules: dict[str, ProductRule] = {}
        self._endings = Endings()
        self.dates = FileDates()
        self._unplaced: dict[str, Counter[int]] = defaultdict(Counter)

    def add(self, item: Item) -> None:
        if isinstance(item, UnplacedClaim):
            if not (self._until and item.time > self._until):
                self._unplaced[item.product][int(month_of(item.time))] += item.units
                self.dates.add(month_of(item.time), item.place)
            return
        if isinstance(item, VintageRow):
            if self._until:
                raise InputError(
                    "--as-of needs dated claims, and a table of vintage, exposure and failures has none"
                )
            month, table = month_of(item.vintage), self.tables[item.product]
            table.numbers.extend((month, item.exposure, item.failures))
            table.tags = item.tags
            self.dates.add(month, item.product)
            return
        event = item.event
        if Stream.WARRANTY not in event.streams or (
            self._until and (event.known_at or -1e18) > self._until.timestamp()
        ):
            return
        try:
            if isinstance(event, Shipment | Claim | Withdrawal):
                ledger = self.ledgers[event.product]
                ledger.forgotten = ledger.clock = -math.inf  # A file need not be in order.
                ledger.withdrawn_still_run |= isinstance(event, StillRunning)
                rule = self._rule(event.product)
                outcome = booking.record(ledger, event, rule)
                if outcome is Outcome.OUT_OF_WARRANTY and not isinstance(event, Shipment):
                    self._uncovered.add(event, rule)
                elif isinstance(item, OfALife) and not isinstance(event, Shipment):
                    self._lives[event.product].append(event)
                self.dates.add(ledger.clock, item.place)
            elif isinstance(event, Retract) and event.product:
                booking.retract(self.ledgers[event.product], event)
                self._uncovered.late[event.product].pop(event.id, None)
            elif isinstance(event, Reset | Retire):
                if self._endings.is_new(event):
                    self.ledgers.pop(event.product or "", None)
                    self._uncovered.forget(event.product or "")
            elif isinstance(event, Revoke):
                raise RefusedError("a revoke is not read here; take it out of the file, and its reset too")
            elif isinstance(event, Tick) and event.time:
                self.dates.tick = max(self.dates.tick, month_of(event.time))
        except RefusedError as error:
            raise InputError(f"{item.place}: {error}") from None

    def close(self) -> list[str]:
        """Returns the products. One whose claims have no vintage becomes a table of calendar months."""
        for product in [name for name in self._unplaced if name in self.ledgers]:
            ledger, claims = self.ledgers[product], self._unplaced[product]
            # A claim dated as the file is still counts.
            if not (exposure := Exposure(ledger, self._rule(product), self._now + _A_MOMENT)).is_empty:
                months, table = exposure.series("calendar"), self.tables[product]
                for month, size in zip(months.dates.tolist(), months.unit_months.tolist(), strict=True):
                    table.numbers.extend((month, size, claims.pop(int(month), 0)))
                table.order, table.tags = (
                    "calendar",
                    {k: v for k, v in ledger.constant_tags.items() if v is not None},
                )
            if claims.total():
                self._say(
                    f"{product}: {claims.total():,} claims come before its first sale, and are left out"
                )
        return list(dict.fromkeys([*self.tables, *self.ledgers]))

    def _rule(self, product: str) -> ProductRule:
        if product not in self._rules:
            try:
                self._rules[product] = self._config.layered(
                    ProductRule, self._config.products, product=product
                )
            except RefusedError as error:
                raise InputError(f"{product}: {error}") from None
        return self._rules[product]

    @cached_property
    def _now(self) -> float:
        return month_of(self._until) if self._until else self.dates.latest(self._say)

    def _assess(self, product: str) -> tuple[Ledger, Series, Assessment]:
        rule, now = self._rule(product), self._now
        if table := self.tables.get(product):
            rows = np.array(table.numbers).reshape(-1, 3)
            dates, exposures, failures = np.ascontiguousarray(rows[np.argsort(rows[:, 0], kind="stable")].T)
            ledger, ship = (
                Ledger(constant_tags=dict(table.tags or {})),
                Series.of_table(dates, exposures, failures),
            )
            found = _assess_table(ship.take(exposures > 0), table.order, rule, now)
        else:
            ledger = self.ledgers[product]
            found = assess(ledger, rule, now)
            ship = found.exposure.series("ship") if found.exposure else Series.of_table(*np.empty((3, 0)))
        return ledger, ship, found

    @cached_property
    def _peers(self) -> dict[str, Peers]:
        tags = {name: table.tags or {} for name, table in self.tables.items()}
        for name, ledger in self.ledgers.items():
            tags[name] = {tag: value for tag, value in ledger.constant_tags.items() if value is not None}
        return compare_products(self._config, tags, self._by_age)

    def _by_age(self, product: str) -> Floats:
        """A table of vintages has no ages, so all of it counts as one."""
        if table := self.tables.get(product):
            totals = by_age(None)
            totals[:2, -1] = np.array(table.numbers).reshape(-1, 3)[:, 1:].sum(axis=0)
            return totals
        return by_age(Exposure(self.ledgers[product], self._rule(product), self._now))

    def pictures(self, product: str) -> list[Picture]:
        ledger, _, found = self._assess(product)
        return warranty_pictures(product, ledger, found, self._rule(product), self._horizon)

    def judge(self, product: str, detailed: bool) -> Ranked:
        ledger, ship, found = self._assess(product)
        rule, late = self._rule(product), self._uncovered.late.get(product, {}).values()
        lifelong = None
        if found.exposure and rule.wearout:
            lifelong = brief_wear(ledger, found.exposure, rule, self._lives.get(product, []))
            lifelong = lifelong or lifelong_wear(ledger, found.exposure, rule, late)
        forecast = found.forecast(ledger, rule, self._horizon)
        for doubt in self._uncovered.doubts(product, ledger, rule) if found.exposure else ():
            self._say(doubt)
        if forecast and forecast["reserve"] and (short := reserve_doubt(rule)):
            self._say(short)
        ranked = entry_of(product, ledger, ship, found, rule, lifelong)
        ranked |= {"forecast": forecast, "as_of": date_of(self._now)}
        ranked = with_peers(ranked, self._peers.get(product))
        details: Ranked = rounded(ranked | (details_of(ledger, ship, found) if detailed else {}))
        return details


def _assess_table(series: Series, order: SortOrder, rule: ProductRule, now: float) -> Assessment:
    levels = levels_of_table(series, rule) if series.dates.size else None
    if levels is None:
        rows = "months" if order == "calendar" else "vintages"
        return Assessment(waiting=f"Too few {rows} to derive a target; give --acceptable.")
    return Assessment(rates={order: [look_at(series, levels, rule, now, 1.0)]})
