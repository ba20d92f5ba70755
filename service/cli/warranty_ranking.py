"""The work of `forewarn warranty`: one look at every product in a file."""

import math
from array import array
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from detectors._numeric import Floats
from service.alarms.episodes import rounded
from service.alarms.model import SEVERITY_RANK
from service.cli.reading import size_of
from service.cli.terminal import progress_bar
from service.cli.warranty_dates import FileDates
from service.cli.warranty_entry import Ranked, details_of, entry_of
from service.cli.warranty_peers import Peers, compare_products, with_peers
from service.config.model import Config
from service.config.rules import ProductRule
from service.errors import InputError, RefusedError
from service.events.base import Stream
from service.events.control import Reset, Retire, Retract, Tick
from service.events.parse import explain as explain_error
from service.events.warranty import Claim, Shipment, Withdrawal
from service.files.layout import Layout
from service.files.life_tables import StillRunning
from service.files.located import Located
from service.files.warranty_tables import VintageRow, read_warranty
from service.monitors.warranty import booking
from service.monitors.warranty.assessment import Assessment, assess
from service.monitors.warranty.exposure import Exposure, Series
from service.monitors.warranty.ledger import Ledger
from service.monitors.warranty.months import date_of, month_of
from service.monitors.warranty.rates import levels_of_table, look_at
from service.peers.products import by_age
from service.pictures.warranty import warranty_pictures
from service.web.console.report import MOST_SECTIONS, Section, write_report


@dataclass(slots=True)
class _Table:
    numbers: "array[float]" = field(default_factory=lambda: array("d"))
    """Vintage, exposure and failures, row after row."""
    tags: dict[str, str] | None = None


def with_rates(config: Config, acceptable: float | None, unacceptable: float | None) -> Config:
    given = {
        name: rate
        for name, rate in (("acceptable_rate", acceptable), ("unacceptable_rate", unacceptable))
        if rate is not None
    }
    try:
        return config.model_copy(update={"products": (*config.products, ProductRule.model_validate(given))})
    except ValidationError as error:
        raise InputError(explain_error(error.errors()[0], error.errors()[0]["loc"])) from None


def rank_file(
    path: Path,
    layout: Layout,
    config: Config,
    until: datetime | None,
    only: str | None,
    report: Path | None,
) -> list[Ranked]:
    """Worst first. With `only`, that product alone, with its vintages and tags."""
    book = _Book(config, until, layout.say)
    with progress_bar("Reading", size_of([path]), long_from=1 << 20) as advance:
        for item in read_warranty(path, layout, advance, until):
            book.add(item)
    names = [name for name in (*book.tables, *book.ledgers) if only in (None, name)]
    if not names:
        raise InputError(
            f"{path}: no {f'product {only!r}' if only else 'shipments or claims'}{' by that date' * bool(until)}"
        )
    ranking = []
    with progress_bar("Ranking", len(names), long_from=500) as advance:
        for name in names:
            ranking.append(book.judge(name, detailed=only is not None))
            advance(1)
    ranking.sort(
        key=lambda item: (
            -SEVERITY_RANK[item["alarm"]],
            item["p_value"] or 2,
            -item["claims"],
            item["product"],
        )
    )
    if report:
        write_report(
            report, [book.section(item["product"]) for item in ranking[:MOST_SECTIONS]], len(ranking)
        )
    return ranking


class _Book:
    def __init__(self, config: Config, until: datetime | None, say: Callable[[str], None]) -> None:
        self._config, self._until, self._say = config, until, say
        self.tables: dict[str, _Table] = defaultdict(_Table)
        self.ledgers: dict[str, Ledger] = defaultdict(Ledger)
        self._rules: dict[str, ProductRule] = {}
        self.dates = FileDates()

    def add(self, item: Located | VintageRow) -> None:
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
                booking.record(ledger, event, self._rule(event.product))
                self.dates.add(ledger.clock, item.place)
            elif isinstance(event, Retract) and event.product:
                booking.retract(self.ledgers[event.product], event)
            elif isinstance(event, Reset | Retire):
                self.ledgers.pop(event.product or "", None)
            elif isinstance(event, Tick) and event.time:
                self.dates.tick = max(self.dates.tick, month_of(event.time))
        except RefusedError as error:
            raise InputError(f"{item.place}: {error}") from None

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
            found = _assess_table(ship.take(exposures > 0), rule, now)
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

    def section(self, product: str) -> Section:
        ledger, _, found = self._assess(product)
        return Section(product, warranty_pictures(product, ledger, found, self._rule(product)))

    def judge(self, product: str, detailed: bool) -> Ranked:
        ledger, ship, found = self._assess(product)
        ranked = entry_of(product, ledger, ship, found, self._rule(product)) | {"as_of": date_of(self._now)}
        ranked = with_peers(ranked, self._peers.get(product))
        details: Ranked = rounded(ranked | (details_of(ledger, ship, found) if detailed else {}))
        return details


def _assess_table(series: Series, rule: ProductRule, now: float) -> Assessment:
    levels = levels_of_table(series, rule) if series.dates.size else None
    if levels is None:
        return Assessment(waiting="Too few vintages to derive a target; give --acceptable.")
    return Assessment(rates={"ship": [look_at(series, levels, rule, now, 1.0)]})
