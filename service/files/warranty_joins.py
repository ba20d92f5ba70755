"""Sales and claims from separate files, joined by serial number or by vintage."""

import itertools
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import partial
from typing import Any, NamedTuple

from service.alarms.wording import counted
from service.errors import InputError
from service.events.parse import EventError, parse_fields, shown
from service.events.warranty import Shipment
from service.files.decide import warranty
from service.files.decide.plan import named
from service.files.located import Located
from service.files.table import Table
from service.files.warranty_ages import age_events
from service.files.warranty_fields import Meters, amount_of, base_of, middle_of, vintage_of

_OF_A_CLAIM = ("time", "reported", "count", "mode", "cost", "tags")


class UnplacedClaim(NamedTuple):
    """Nothing says when its units were sold."""

    product: str
    time: datetime
    units: int
    place: str


class _Sales:
    def __init__(self) -> None:
        self.by_serial: dict[str, tuple[str, datetime]] = {}
        self.vintages: dict[str, dict[datetime, None]] = defaultdict(dict)
        self.resold = 0

    def shipment(self, table: Table, line: int, fields: dict[str, Any]) -> Located:
        if table.plan.has("product") and "product" not in fields:
            raise EventError("product: missing")
        units = amount_of(fields, "units") if table.plan.has("units") else 1
        event = parse_fields(
            base_of({"product": table.source.stem} | fields) | {"type": "shipment", "units": units}
        )
        assert isinstance(event, Shipment)
        self.vintages[event.product][event.vintage] = None
        if "serial" in fields:
            self.resold += _serial(fields) in self.by_serial
            self.by_serial.setdefault(_serial(fields), (event.product, event.vintage))
        return Located(event, table.name, line)


def _serial(fields: dict[str, Any]) -> str:
    return str(fields.get("serial", "")).casefold().removesuffix(".0")


def joined_events(
    sales: Sequence[Table], claims: Sequence[Table], as_of: datetime | None
) -> Iterator[Located | UnplacedClaim]:
    plans = {table: table.plan_by(warranty.plan_sales) for table in sales}
    plans |= {table: table.plan_by(warranty.plan_claims) for table in claims}
    for sold, claimed in itertools.product(sales, claims):
        warranty.join(plans[sold], plans[claimed])
    for table, plan in plans.items():
        warranty.finish(plan, "sales" if table in sales else "claims")
        table.adopt(plan)
        field = "vintage" if table in sales else "time"
        if not (plan.has(field) or (table in claims and (plan.has("period") or warranty.is_by_age(plan)))):
            raise InputError(
                f"{table.name}: no column gives the date of {'sale' if table in sales else 'the claim'};"
                f" the columns are {named(table.names, 12)}. Name it with --map {field}=COLUMN"
            )
    book = _Sales()
    if by_age := [table for table in claims if warranty.is_by_age(table.plan)]:
        if len(claims) > 1:
            raise InputError(f"{by_age[0].name}: claims by month in service must all be in one file")
        yield from _by_age(sales, by_age[0], as_of)
        return
    for table in sales:
        yield from table.read(partial(book.shipment, table))
    if book.resold:
        sales[0].layout.doubt(
            f"{counted(book.resold, 'sale')} repeat a serial number. Each counts as a unit, and claims go to the first"
        )
    for table in claims:
        yield from _Claims(table, book, has_products=any(each.plan.has("product") for each in sales)).events()


def _by_age(sales: Sequence[Table], claims: Table, as_of: datetime | None) -> Iterator[Located]:
    """Such claims go by month, so the sales are added up by month too."""
    firsts, units, book = dict[tuple[str, datetime], Shipment](), Counter[tuple[str, datetime]](), _Sales()
    for table in sales:
        for sale in (item.event for item in table.read(partial(book.shipment, table))):
            firsts.setdefault(key := (sale.product, sale.vintage.replace(day=1)), sale)
            units[key] += sale.units
    sold = {key: sale.model_copy(update={"units": units[key]}) for key, sale in firsts.items()}
    return age_events(claims, as_of, sold)


class _Claims:
    def __init__(self, table: Table, sales: _Sales, has_products: bool) -> None:
        self._table, self._sales, self._has_products = table, sales, has_products
        self._vintages = {product: sorted(own) for product, own in sales.vintages.items()}
        self._by_serial = table.plan.has("serial") and bool(sales.by_serial)
        self._is_placed = self._by_serial or table.plan.has("vintage")
        self._unmatched = Counter[str]()
        self._example = ""
        self._meters = Meters(table)

    def events(self) -> Iterator[Located | UnplacedClaim]:
        table, matched = self._table, 0
        if not self._is_placed:
            table.layout.doubt(
                f"{table.name}: these claims have no ship date, and no serial number that the sales have. So each"
                " month's claims are set against all the units then in service. That can show a rising rate. It"
                " cannot name a bad vintage, tell wear-out, or forecast returns: for those, add either column"
            )
        for item in filter(None, table.read(self._claim)):
            matched += 1
            yield item
        if count := self._unmatched.total():
            text = f"{table.name}: {count:,} of {count + matched:,} claims match no sale, as {self._example}"
            if not matched:
                raise InputError(text)
            table.layout.doubt(f"{text}. They are left out, so the rates are too low")
            table.layout.unused.update(self._unmatched)

    def _claim(self, line: int, fields: dict[str, Any]) -> Located | UnplacedClaim | None:
        if "time" not in fields and "period" in fields:
            fields["time"] = middle_of(vintage_of(str(fields["period"])))
        sale = self._sales.by_serial.get(_serial(fields)) if self._by_serial else None
        if sale is None and self._by_serial and "vintage" not in fields:
            self._miss(line, "serial number", fields.get("serial", ""))
            return None
        product = sale[0] if sale else self._product(fields)
        if product not in self._vintages:
            self._miss(line, "product", product)
            return None
        own = {name: fields[name] for name in _OF_A_CLAIM if name in fields} | {
            "type": "claim",
            "product": product,
            "backfill": fields.get("backfill", False),
        }
        if not self._is_placed:
            claim: Any = parse_fields(own | {"vintage": self._vintages[product][0]})
            return UnplacedClaim(product, claim.time, claim.count, f"{self._table.name}, line {line}")
        vintage = sale[1] if sale else self._sold_in(product, vintage_of(str(fields.get("vintage", ""))))
        if vintage is None:
            self._miss(line, "ship date", fields["vintage"])
            return None
        if isinstance(time := own.get("time"), datetime) and time < vintage:
            if "period" not in fields or time < vintage.replace(day=1):
                raise EventError(f"time: it is before the sale, on {vintage.date()}")
            own["time"] = vintage
        return Located(
            parse_fields(self._meters.add_to(own, fields) | {"vintage": vintage}), self._table.name, line
        )

    def _product(self, fields: dict[str, Any]) -> str:
        if len(self._vintages) == 1 and not (self._has_products and self._table.plan.has("product")):
            return next(iter(self._vintages))
        if "product" not in fields:
            raise EventError("product: missing")
        return str(fields["product"])

    def _sold_in(self, product: str, day: datetime) -> datetime | None:
        """One file may give days, and the other months."""
        vintages = self._vintages[product]
        at = bisect_right(vintages, day)
        near = vintages[max(at - 1, 0) : at + 1]
        return next((each for each in near if (each.year, each.month) == (day.year, day.month)), None)

    def _miss(self, line: int, what: str, value: object) -> None:
        self._unmatched[f"a claim whose {what} is in no sale"] += 1
        self._example = self._example or f"the {what} {shown(value)} on line {line}"
