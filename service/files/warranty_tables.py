"""The ways in which warranty analysts keep their data: events, a Nevada chart, a row per unit, or a vintage table."""

import hashlib
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

from service.alarms.wording import USAGE_UNIT
from service.errors import AmbiguousError, InputError, WarrantyTableError
from service.events.base import Event
from service.events.fields import YEARS
from service.events.parse import EventError, parse_fields
from service.events.warranty import ProductEvent, Shipment
from service.files.decide.plan import named
from service.files.decide.warranty import is_by_age, lists_sales
from service.files.located import Located
from service.files.table import Table
from service.files.warranty_ages import age_events
from service.files.warranty_fields import (
    Meters,
    amount_of,
    base_of,
    middle_of,
    month_after,
    month_named,
    vintage_of,
)

_NUMERIC_DATE = re.compile(r"(\d\d?)[./-](\d\d?)[./-](\d{4})")
_IDENTITY = {"type", "product", "vintage", "time", "tags"}


class VintageRow(NamedTuple):
    product: str
    vintage: datetime
    exposure: float
    failures: float
    tags: dict[str, str] | None


def warranty_events(table: Table) -> Iterator[Located]:
    """Each gets an id from its content, so that next month's table adds only what is new."""
    twins = Counter[str]()
    for item in warranty_items(table):
        if isinstance(item, VintageRow):
            raise WarrantyTableError(f"{table.name}: a table of exposures has no dated claims")
        event = item.event
        if isinstance(event, ProductEvent):
            twins[mark := _mark_of(event)] += 1
            event = event.model_copy(update={"id": f"{mark}-{twins[mark]}"})
        yield item._replace(event=event)
        if isinstance(event, Shipment) and event.claims_to:
            # Next month the shipment is a repeat, but how far its claims go is news.
            extent = {"units": 0, "id": f"{event.id}-{event.claims_to.date()}"}
            yield item._replace(event=event.model_copy(update=extent))


def _mark_of(event: ProductEvent) -> str:
    """A table that has gained a column of mileage gives the same ids."""
    if event.usage is not None and event.tags:
        tags = {name: value for name, value in event.tags.items() if name != USAGE_UNIT}
        event = event.model_copy(update={"tags": tags or None})
    return hashlib.sha256(event.model_dump_json(include=_IDENTITY).encode()).hexdigest()[:20]


def warranty_items(table: Table, as_of: datetime | None = None) -> Iterator[Located | VintageRow]:
    return age_events(table, as_of) if is_by_age(table.plan) else _dated_items(table)


def _dated_items(table: Table) -> Iterator[Located | VintageRow]:
    has, name, layout, meters = table.plan.has, table.name, table.layout, Meters(table)
    others = [column.name for column in table.plan.others]
    if not has("vintage"):
        raise InputError(
            f"{name}: no column gives the ship date; the columns are {named(table.names, 12)}. If one does, name it"
            " with --map vintage=COLUMN. If sales and claims are in separate files, give both"
        )
    months = (
        {}
        if has("exposure")
        else _return_months(name, others, {"dmy": True, "mdy": False}.get(layout.dates or ""))
    )
    if not (months or (has("exposure") and has("failures")) or has("time")):
        if has("units") and lists_sales(table.plan):
            raise InputError(
                f"{name}: these are sales, and no column holds claims; give the file of claims too"
            )
        raise InputError(
            f"{name}: expected events, a Nevada chart (a column per return month), months in service, a row"
            " per unit (--map time=COLUMN for the failure date), or columns of vintage, exposure and failures"
        )
    if not has("product") and (unused := [column for column in others if column not in months][:4]):
        layout.doubt(
            f"{name}: all rows are one product; --map product=COLUMN parts them (unused: {', '.join(unused)})"
        )
    products: dict[str, None] = {}
    filled = set[datetime]()
    has_survivors = bool(months) or has("exposure")

    def items(line: int, fields: dict[str, Any]) -> list[Located | VintageRow]:
        nonlocal has_survivors
        if has("product") and "product" not in fields:
            raise EventError("product: missing")
        fields.setdefault("product", table.source.stem)
        if has("exposure"):
            return [_vintage_row(fields)]
        events = list(_nevada_events(fields, months) if months else _unit_events(fields, meters))
        filled.update(month for column, month in months.items() if column in fields)
        products[events[0].subject or ""], has_survivors = None, has_survivors or "time" not in fields
        return [Located(event, name, line) for event in events]

    yield from itertools.chain.from_iterable(table.read(items, tuple(months)))
    if products and not has_survivors:
        raise InputError(
            f"{name}: every row has a failure date, so these are claims and the units shipped are missing."
            " Give the file of sales too, or add a row with no failure date for the other units of each vintage"
        )
    # A template has empty columns for the months to come.
    for product in products if filled else ():
        end = {"type": "tick", "product": product, "time": month_after(max(filled))}
        yield Located(parse_fields(end | {"backfill": layout.constants.get("backfill", False)}), name, 1)


def _return_months(name: str, columns: list[str], day_first: bool | None) -> dict[str, datetime]:
    """A Nevada chart's columns. One that only looks like a month is refused, since its claims would be lost."""
    texts = {column: column.removesuffix(" 00:00:00") for column in columns}
    if dates := {column: found for column, text in texts.items() if (found := _NUMERIC_DATE.fullmatch(text))}:
        if day_first is None:
            distinct = [len({date[at] for date in dates.values()}) for at in (1, 2)]
            past_12 = [any(int(date[at]) > 12 for date in dates.values()) for at in (1, 2)]
            if distinct[0] == distinct[1] and not any(past_12):
                raise AmbiguousError(
                    f"{name}: column {min(dates)!r}: say which comes first with --dates dmy or mdy",
                    {"If the day is first": [("dates", "dmy")], "If the month is first": [("dates", "mdy")]},
                )
            day_first = past_12[0] if any(past_12) else distinct[0] < distinct[1]
        texts |= {column: f"{date[3]}-{date[2 if day_first else 1]}" for column, date in dates.items()}
    months = {column: month for column, text in texts.items() if (month := month_named(text))}
    for column in columns if months or dates else ():
        if column in months and months[column].year not in YEARS[:-1]:
            raise InputError(f"{name}: column {column!r}: the year must be from {YEARS[0]} to {YEARS[-2]}")
        if (
            column not in months
            and re.search(r"\d{4}|\w-\d\d", column)
            and not re.search("(?i)total|sum", column)
        ):
            raise InputError(
                f"{name}: column {column!r} is not a month such as 2025-03 or Mar 2025; rename it"
            )
    return months


def _vintage_row(fields: dict[str, Any]) -> VintageRow:
    exposure, failures = amount_of(fields, "exposure"), amount_of(fields, "failures")
    if failures and not exposure:
        raise EventError("exposure: is 0, yet there are failures")
    return VintageRow(
        str(fields["product"]),
        vintage_of(str(fields.get("vintage", ""))),
        exposure,
        failures,
        fields.get("tags"),
    )


def _nevada_events(fields: dict[str, Any], months: dict[str, datetime]) -> Iterator[Event]:
    """Returns are dated to the middle of their month."""
    base = base_of(fields)
    yield parse_fields(base | {"type": "shipment", "units": amount_of(fields, "units")})
    for column, month in months.items():
        if column in fields and (count := amount_of(fields, column)):
            if month_after(month) <= base["vintage"]:
                raise EventError(f"{column}: returns before the units shipped")
            middle = max(middle_of(month), base["vintage"])
            yield parse_fields(base | {"type": "claim", "time": middle, "count": count})


def _unit_events(fields: dict[str, Any], meters: Meters) -> Iterator[Event]:
    base, units = base_of(fields), amount_of(fields, "units") if "units" in fields else 1
    yield parse_fields(base | {"type": "shipment", "units": units})
    if "time" in fields:
        yield parse_fields(
            meters.add_to(base, fields)
            | {"type": "claim", "time": fields["time"], "count": units}
            | {name: fields.get(name) for name in ("reported", "mode", "cost")}
        )
    elif "left" in fields:
        yield parse_fields(base | {"type": "withdrawal", "time": fields["left"], "units": units})
