"""The ways in which warranty analysts keep their data: events, a Nevada chart, a row per unit, or the slides' table."""

import itertools
import math
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from service.errors import InputError
from service.events.base import Event
from service.events.control import Tick
from service.events.fields import YEARS
from service.events.parse import EventError, parse_fields, shown
from service.events.warranty import parse_vintage
from service.files.fitting import Table
from service.files.headers import Synonyms
from service.files.history import Located
from service.files.layout import Layout
from service.files.rows import Progress

_SYNONYMS: Synonyms = {
    "product": ("model", "part"),
    "vintage": ("vintages", "dates", "shipdate", "shipmonth", "shipped", "ship", "month"),
    "exposure": ("unitmonths", "wmonths"),
    "failures": ("wfails", "claims"),
    "units": ("volume", "quantity", "qty", "unitsshipped", "shipments"),
    "time": ("failuredate", "faildate", "failed", "claimdate", "returndate"),
    "left": ("removaldate", "withdrawn"),
}
_MONTH_FORMATS = ("%Y-%m", "%Y-%m-%d", "%Y/%m", "%b-%Y", "%b %Y", "%B %Y", "%b-%y", "%m/%Y")
_CARRIED = ("tags", "component_vintage")


class VintageRow(NamedTuple):
    product: str
    vintage: datetime
    exposure: float
    failures: float
    tags: dict[str, str] | None


def read_warranty(path: Path, layout: Layout, progress: Progress) -> Iterator[Located | VintageRow]:
    """The kind of table is told from the columns. With no product column, the file's name is the product."""
    table = Table(path, layout, progress, _SYNONYMS)
    has, name = table.plan.has, table.source.name
    if table.is_events or has("type"):
        yield from table.read(lambda line, fields: Located(parse_fields(fields), name, line))
        return
    months = {
        column: month for column in table.plan.others if (month := _month(column.removesuffix(" 00:00:00")))
    }
    if absurd := [column for column, month in months.items() if month.year not in YEARS[:-1]]:
        raise InputError(f"{name}: column {absurd[0]!r}: the year must be from {YEARS[0]} to {YEARS[-2]}")
    if not has("vintage"):
        raise InputError(f"{name}: no column gives the ship date; name it with --map vintage=COLUMN")
    if not (months or (has("exposure") and has("failures")) or has("time")):
        raise InputError(
            f"{name}: expected events, a Nevada chart (a column per return month), a row per unit"
            " (--map time=COLUMN for the failure date), or columns of vintage, exposure and failures"
        )

    def items(line: int, fields: dict[str, Any]) -> list[Located | VintageRow]:
        fields.setdefault("product", table.source.stem)
        if has("exposure"):
            return [_vintage_row(fields)]
        return [
            Located(event, name, line)
            for event in (_nevada_events(fields, months) if months else _unit_events(fields))
        ]

    yield from itertools.chain.from_iterable(table.read(items, tuple(months)))
    if months:
        yield Located(Tick(type="tick", time=_month_after(max(months.values()))), name, 1)


@lru_cache(maxsize=4096)
def _month(text: str) -> datetime | None:
    for form in _MONTH_FORMATS:
        try:
            return datetime.strptime(text, form).replace(day=1, tzinfo=UTC)
        except ValueError:
            continue
    return None


def _month_after(month: datetime) -> datetime:
    return (month + timedelta(days=32)).replace(day=1)


@lru_cache(maxsize=8192)
def _vintage(text: str) -> datetime:
    try:
        return parse_vintage(text)
    except ValueError as error:
        if month := _month(text):
            return month
        raise EventError(f"vintage: {error} (got {shown(text)})") from None


def _amount(fields: dict[str, Any], name: str) -> float:
    try:
        if 0 <= (amount := float(fields[name])) < 1e15 and (
            name == "exposure" or amount == math.floor(amount)
        ):
            return amount
    except KeyError:
        raise EventError(f"{name}: missing") from None
    except (ValueError, TypeError):
        pass
    raise EventError(
        f"{name}: expected a {'number' if name == 'exposure' else 'count'}, 0 or more (got {shown(fields[name])})"
    )


def _vintage_row(fields: dict[str, Any]) -> VintageRow:
    exposure, failures = _amount(fields, "exposure"), _amount(fields, "failures")
    if failures and not exposure:
        raise EventError("exposure: is 0, yet there are failures")
    return VintageRow(
        str(fields["product"]),
        _vintage(str(fields.get("vintage", ""))),
        exposure,
        failures,
        fields.get("tags"),
    )


def _base(fields: dict[str, Any]) -> dict[str, Any]:
    carried = {name: fields[name] for name in _CARRIED if name in fields}
    return carried | {"product": fields["product"], "vintage": _vintage(str(fields.get("vintage", "")))}


def _nevada_events(fields: dict[str, Any], months: dict[str, datetime]) -> Iterator[Event]:
    """Returns are dated to the middle of their month."""
    base = _base(fields)
    yield parse_fields(base | {"type": "shipment", "units": _amount(fields, "units")})
    for column, month in months.items():
        if column in fields and (count := _amount(fields, column)):
            if _month_after(month) <= base["vintage"]:
                raise EventError(f"{column}: returns before the units shipped")
            middle = max(month + (_month_after(month) - month) / 2, base["vintage"])
            yield parse_fields(base | {"type": "claim", "time": middle, "count": count})


def _unit_events(fields: dict[str, Any]) -> Iterator[Event]:
    base, units = _base(fields), _amount(fields, "units") if "units" in fields else 1
    yield parse_fields(base | {"type": "shipment", "units": units})
    if "time" in fields:
        yield parse_fields(
            base
            | {"type": "claim", "time": fields["time"], "count": units, "reported": fields.get("reported")}
        )
    elif "left" in fields:
        yield parse_fields(base | {"type": "withdrawal", "time": fields["left"], "units": units})
