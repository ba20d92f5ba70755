"""The ways in which warranty analysts keep their data: events, a Nevada chart, a row per unit, or the slides' table."""

import itertools
import math
import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from service.errors import InputError
from service.events.base import Event
from service.events.control import Tick
from service.events.parse import EventError, parse_fields, shown
from service.events.warranty import parse_vintage
from service.files.history import Located, fitted_rows
from service.files.mapping import Mapping
from service.files.rows import Progress

_ALIASES = {
    "product": ("product", "model", "part", "component"),
    "vintage": ("vintage", "vintages", "dates", "shipdate", "shipmonth", "shipped", "ship", "month"),
    "exposure": ("exposure", "unitmonths", "wmonths"),
    "failures": ("failures", "wfails", "claims"),
    "units": ("units", "volume", "quantity", "qty", "unitsshipped", "shipments", "shipped"),
    "time": ("time", "failuredate", "faildate", "failed", "claimdate", "returndate"),
    "removed": ("removed", "removaldate", "withdrawn"),
}
_MONTH_FORMATS = ("%Y-%m", "%Y-%m-%d", "%Y/%m", "%b-%Y", "%b %Y", "%B %Y", "%b-%y", "%m/%Y")
_CARRIED = ("tags", "component_vintage")


class VintageRow(NamedTuple):
    product: str
    vintage: datetime
    exposure: float
    failures: float
    tags: dict[str, str] | None


def read_warranty(path: Path, mapping: Mapping, progress: Progress) -> Iterator[Located | VintageRow]:
    """The layout is told from the columns. With no product column, the file's name is the product."""
    rows = fitted_rows(path, mapping, progress)
    if (first := next(rows, None)) is None:
        return
    columns, is_events = _columns(first.columns), "type" in first.columns
    months = {name: month for name in first.columns if (month := _month(name))}
    if not is_events and "vintage" not in columns:
        raise InputError(f"{path}: no column gives the ship date; name it with --map vintage=COLUMN")
    if not (is_events or months or {"exposure", "failures"} <= set(columns) or "time" in columns):
        raise InputError(
            f"{path}: expected events, a Nevada chart (a column per return month), a row per unit"
            " (--map time=COLUMN for the failure date), or columns of vintage, exposure and failures"
        )
    for line, fields, _ in itertools.chain([first], rows):
        try:
            cells = {name: fields[column] for name, column in columns.items() if column in fields}
            cells.setdefault("product", path.name.partition(".")[0])
            if is_events:
                yield Located(parse_fields(fields), path, line)
            elif "exposure" in columns:
                yield _vintage_row(cells, fields.get("tags"))
            else:
                events = _nevada_events(cells, fields, months) if months else _unit_events(cells, fields)
                yield from (Located(event, path, line) for event in events)
        except EventError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
    if months and not is_events:
        yield Located(Tick(type="tick", time=_month_after(max(months.values()))), path, 1)


def _columns(names: tuple[str, ...]) -> dict[str, str]:
    plain = {re.sub(r"[\s_-]", "", name): name for name in names}
    found = {}
    for field, aliases in _ALIASES.items():
        if alias := next((alias for alias in aliases if alias in plain), None):
            found[field] = plain.pop(alias)
    return found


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


def _amount(cells: dict[str, Any], name: str) -> float:
    try:
        if 0 <= (amount := float(cells[name])) < 1e15 and (
            name == "exposure" or amount == math.floor(amount)
        ):
            return amount
    except KeyError:
        raise EventError(f"{name}: missing") from None
    except (ValueError, TypeError):
        pass
    raise EventError(
        f"{name}: expected a {'number' if name == 'exposure' else 'count'}, 0 or more (got {shown(cells[name])})"
    )


def _vintage_row(cells: dict[str, Any], tags: dict[str, str] | None) -> VintageRow:
    exposure, failures = _amount(cells, "exposure"), _amount(cells, "failures")
    if failures and not exposure:
        raise EventError("exposure: is 0, yet there are failures")
    return VintageRow(
        str(cells["product"]), _vintage(str(cells.get("vintage", ""))), exposure, failures, tags
    )


def _base(cells: dict[str, Any], fields: dict[str, Any]) -> dict[str, Any]:
    carried = {name: fields[name] for name in _CARRIED if name in fields}
    return carried | {"product": cells["product"], "vintage": _vintage(str(cells.get("vintage", "")))}


def _nevada_events(
    cells: dict[str, Any], fields: dict[str, Any], months: dict[str, datetime]
) -> Iterator[Event]:
    """Returns are dated to the middle of their month."""
    base = _base(cells, fields)
    yield parse_fields(base | {"type": "shipment", "units": _amount(cells, "units")})
    for column, month in months.items():
        if fields.get(column, "-") != "-" and (count := _amount(fields, column)):
            if _month_after(month) <= base["vintage"]:
                raise EventError(f"{column}: returns before the units shipped")
            middle = max(month + (_month_after(month) - month) / 2, base["vintage"])
            yield parse_fields(base | {"type": "claim", "time": middle, "count": count})


def _unit_events(cells: dict[str, Any], fields: dict[str, Any]) -> Iterator[Event]:
    base, units = _base(cells, fields), _amount(cells, "units") if "units" in cells else 1
    yield parse_fields(base | {"type": "shipment", "units": units})
    if "time" in cells:
        yield parse_fields(
            base
            | {"type": "claim", "time": cells["time"], "count": units, "reported": fields.get("reported")}
        )
    elif "removed" in cells:
        yield parse_fields(base | {"type": "withdrawal", "time": cells["removed"], "units": units})
