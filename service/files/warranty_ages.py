"""Tables of each vintage's claims by month in service, wide or long, as dated events."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np
from dateutil.relativedelta import relativedelta

from service.errors import AmbiguousError, InputError
from service.events.parse import EventError, parse_fields, shown
from service.events.warranty import Shipment
from service.files.decide.plan import named
from service.files.decide.warranty import COUNTINGS
from service.files.decide.warranty_ages import CUMULATIVE, OLDEST_MONTH, age_columns, month_in_service
from service.files.located import Located
from service.files.table import Table
from service.files.vocabulary import words_of
from service.files.warranty_fields import amount_of, base_of
from service.files.warranty_triangle import Triangle

Sold = Mapping[tuple[str, datetime], Shipment]
"""One for each product and first of a month."""


@dataclass
class _Row:
    """A vintage, or one of its failure modes. The counters go by month in service."""

    line: int
    base: dict[str, Any]
    units: float
    mode: object = None
    claims: dict[int, float] = field(default_factory=dict)
    costs: dict[int, float] = field(default_factory=dict)


def age_events(table: Table, as_of: datetime | None, sold: Sold | None = None) -> Iterator[Located]:
    """The units come from `sold`, if the table has none of its own."""
    if not (table.plan.has("units") or sold):
        raise InputError(
            f"{table.name}: these are claims by month in service, and no column says how many units were shipped."
            " Name it with --map units=COLUMN, or give the file of sales too"
        )
    columns = {} if table.plan.has("age") else age_columns(table.plan)
    rows = _wide_rows(table, columns) if columns else _long_rows(table)
    if sold:
        rows = _with_sales(table, rows, sold)
    if not rows:
        return
    months = sorted(columns.values() or {month for row in rows for month in row.claims})
    triangle = _triangle(table, rows, months, [*columns, *table.plan.columns.get("failures", ())], as_of)
    for row, seen, (claims, costs) in zip(rows, triangle.seen(), triangle.by_month(), strict=True):
        vintage = row.base["vintage"]
        try:
            shipment = {"type": "shipment", "units": row.units, "claims_to": _after(vintage, seen)}
            events = [parse_fields(row.base | shipment)]
            for month, count in claims.items():
                start, end = _after(vintage, month), _after(vintage, month + 1)
                claim = {"type": "claim", "time": start + (end - start) / 2, "count": count, "mode": row.mode}
                events.append(parse_fields(row.base | claim | {"cost": costs.get(month)}))
        except EventError as error:
            raise InputError(f"{table.name}, line {row.line}: {error}") from None
        yield from (Located(event, table.name, row.line) for event in events)
    date = f"{_named_month(triangle.date)}-01"
    for product in dict.fromkeys(row.base["product"] for row in rows):
        tick = {"type": "tick", "product": product, "time": date}
        yield Located(parse_fields(tick | {"backfill": rows[0].base.get("backfill", False)}), table.name, 1)


def _after(vintage: datetime, months: int) -> datetime:
    later: datetime = vintage + relativedelta(months=int(months))
    return later


def _month_of(time: datetime) -> int:
    return time.year * 12 + time.month - 1


def _row(table: Table, line: int, fields: dict[str, Any]) -> _Row:
    if table.plan.has("product") and "product" not in fields:
        raise EventError("product: missing")
    base = base_of({"product": table.source.stem} | fields)
    shipment = parse_fields(base | {"type": "shipment", "units": 0})
    assert isinstance(shipment, Shipment)
    return _Row(line, base | {"product": shipment.product}, 0, fields.get("mode"))


def _count(fields: dict[str, Any], name: str) -> float:
    try:
        return amount_of(fields, name)
    except EventError as error:
        raise EventError(f"{error}; rates and percentages are not read") from None


def _wide_rows(table: Table, columns: dict[str, int]) -> list[_Row]:
    if twice := [month for month, count in Counter(columns.values()).items() if count > 1]:
        same = named(name for name, month in columns.items() if month == twice[0])
        raise InputError(f"{table.name}: columns {same} are the same month in service")
    numbered = [column.name for column in table.plan.others if any(map(str.isdecimal, column.name))]
    if unread := [name for name in numbered if name not in columns]:
        table.layout.doubt(f"{table.name}: not read as months in service: {named(unread)}")

    def read(line: int, fields: dict[str, Any]) -> _Row:
        row = _row(table, line, fields)
        row.units = amount_of(fields, "units") if table.plan.has("units") else 0
        row.claims = {month: _count(fields, name) for name, month in columns.items() if name in fields}
        return row

    rows = list(table.read(read, tuple(columns)))
    return _units_once(rows) if table.plan.has("mode") else rows


def _long_rows(table: Table) -> list[_Row]:
    """The units may be repeated in each of a vintage's rows, or fall as they fail. With no count, a row is a claim."""
    rows: dict[tuple[object, ...], _Row] = {}
    units_at: dict[tuple[object, ...], float] = {}

    def read(line: int, fields: dict[str, Any]) -> None:
        own, month = _row(table, line, fields), _month_in(fields)
        units = amount_of(fields, "units") if "units" in fields else 0
        count = _count(fields, "failures") if "failures" in fields else None
        key = (_vintage_key(own), str(own.mode))
        if units and units_at.setdefault((key, month), units) != units:
            raise EventError(
                "units: an earlier row has other units for this vintage and month in service. If a column"
                " parts them, give it as --map product=COLUMN or --map tags.NAME=COLUMN"
            )
        row = rows.setdefault(key, own)
        row.units = max(row.units, units)
        if count is not None or not table.plan.has("failures"):
            row.claims[month] = row.claims.get(month, 0) + (1 if count is None else count)
            if count != 0:
                row.costs[month] = row.costs.get(month, 0) + fields.get("cost", np.nan)

    for _ in table.read(read):
        pass
    found = _units_once(list(rows.values()))
    shipped = {_vintage_key(row) for row in found if row.units}
    lacking = (row for row in found if any(row.claims.values()) and _vintage_key(row) not in shipped)
    if table.plan.has("units") and (row := next(lacking, None)):
        raise InputError(f"{table.name}, line {row.line}: units: missing, in every row of this vintage")
    return found


def _month_in(fields: dict[str, Any]) -> int:
    if "age" not in fields:
        raise EventError("age: missing")
    try:
        if 0 <= (age := float(fields["age"])) <= OLDEST_MONTH:
            return int(age)
    except (ValueError, TypeError):
        if (month := month_in_service(str(fields["age"]))) is not None:
            return month
    raise EventError(f"age: expected a month in service, up to {OLDEST_MONTH} (got {shown(fields['age'])})")


def _vintage_key(row: _Row) -> tuple[object, ...]:
    return row.base["product"], row.base["vintage"], *sorted(row.base.get("tags", {}).items())


def _units_once(rows: list[_Row]) -> list[_Row]:
    """The rows of a vintage's failure modes share its units."""
    firsts: dict[tuple[object, ...], _Row] = {}
    for row in rows:
        if (first := firsts.setdefault(_vintage_key(row), row)) is not row:
            first.units, row.units = max(first.units, row.units), 0
    return rows


def _with_sales(table: Table, rows: list[_Row], sold: Sold) -> list[_Row]:
    products, left, kept, lost = {product for product, _ in sold}, dict(sold), [], []
    for row in rows:
        is_one = len(products) == 1 and not table.plan.has("product")
        key = (min(products) if is_one else row.base["product"], row.base["vintage"].replace(day=1))
        row.base["product"], row.base["vintage"] = key
        if sale := left.pop(key, None):
            row.units, row.base["tags"] = sale.units, (sale.tags or {}) | row.base.get("tags", {}) or None
        kept += [row] * (key in sold)
        lost += [row] * (key not in sold and any(row.claims.values()))
    if lost:
        text = (
            f"{table.name}: {len(lost):,} of {len(rows):,} vintages match no sale, as on line {lost[0].line}"
        )
        if not kept:
            raise InputError(text)
        table.layout.doubt(f"{text}. Their claims are left out")
    return kept + [
        _Row(
            1,
            {"product": product, "vintage": vintage, "tags": sale.tags, "backfill": sale.backfill},
            sale.units,
        )
        for (product, vintage), sale in left.items()
    ]


def _triangle(
    table: Table, rows: list[_Row], months: list[int], headers: list[str], as_of: datetime | None
) -> Triangle:
    """Decide how the cells are meant, and say so."""
    age = table.plan.column("age")
    lists_claims = age is not None and not table.plan.has("failures")
    claims, costs = (
        np.array([[cells.get(month, np.nan) for month in months] for cells in part]).reshape(len(rows), -1)
        for part in ([row.claims for row in rows], [row.costs for row in rows])
    )
    if not months:
        raise InputError(f"{table.name}: no row has a number of claims")
    triangle = Triangle(
        np.array([_month_of(row.base["vintage"]) for row in rows]),
        np.unique([row.base["product"] for row in rows], return_inverse=True)[1],
        np.array(months),
        claims,
        costs,
        is_from_0=months[0] == 0 or bool(age and not age.is_whole),
        lists_claims=lists_claims,
    )
    say = table.layout.say
    if triangle.leave_calendar():
        say(f"{table.name}: each vintage begins a column later, so the columns are read as calendar months")
    else:
        say(
            f"{table.name}: read by month in service, where {0 if triangle.is_from_0 else 1} is the month of shipping"
        )
    if not lists_claims and _is_cumulative(table, triangle, headers):
        if fall := triangle.first_fall():
            raise InputError(
                f"{table.name}, line {rows[fall[0]].line}: the running total falls at {fall[1]} months in service."
                " If these are not running totals, give --set count=new"
            )
        triangle.undo_totals()
    if cells := triangle.drop_future_zeros():
        table.layout.doubt(
            f"{table.name}: no claim comes after {_named_month(triangle.date - 1)}, so the {cells:,} later cells"
            " are taken for months that have not yet come"
        )
    if triangle.is_ragged():
        table.layout.doubt(
            f"{table.name}: the vintages do not all end at one date. Each filled cell is taken to be complete,"
            " so empty any that its vintage has not yet reached"
        )
    if as_of:
        triangle.cut_at(_month_of(as_of) + (as_of.day > 15))
    return triangle


def _named_month(month: int) -> str:
    return f"{month // 12}-{month % 12 + 1:02}"


def _is_cumulative(table: Table, triangle: Triangle, headers: list[str]) -> bool:
    if (stated := table.layout.constants.get("count", "").casefold()) in COUNTINGS:
        return stated == "cumulative"
    if any(CUMULATIVE.intersection(words_of(header)) for header in headers):
        return True
    if (is_cumulative := triangle.looks_cumulative()) is None:
        raise AmbiguousError(
            f"{table.name}: no vintage's claims ever fall from one month in service to the next. Say whether they"
            " are running totals, with --set count=cumulative or --set count=new",
            {
                "If each cell holds all claims so far": [("set", "count=cumulative")],
                "If each cell holds only new claims": [("set", "count=new")],
            },
        )
    if is_cumulative:
        table.layout.doubt(
            f"{table.name}: the claims only rise with age, so they are read as running totals"
            " (--set count=new reads each cell as new claims)"
        )
    return is_cumulative
