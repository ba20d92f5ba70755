"""A life table's rows, as units that failed between two ages or lasted beyond one."""

import math
from collections.abc import Iterator
from datetime import datetime
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from service.errors import InputError
from service.events.parse import EventError, shown
from service.files.decide.ages import MARKED_AGE, PREVIOUS, gives_no_age, plan_ages
from service.files.decide.survival import FAILURE, FOUND_FAILED, REMOVED, RUNNING, status_of
from service.files.fitting import Fields
from service.files.shapes import NO_VALUE
from service.files.table import Table

SECONDS = "seconds"
"""The unit of ages that come from dates."""
_MOST_UNITS, _OLDEST = 10**9, 1e15


class Units(NamedTuple):
    """A `number` of units that failed between two ages, which may be the same. For survivors `upper` is infinite."""

    group: str | None
    mode: str | None
    lower: float
    upper: float
    entered: float
    number: float
    is_in_service: bool


def units_in(table: Table, by: str | None, as_of: datetime | None) -> tuple[list[Units], str | None]:
    """And the unit of their ages, if that is known."""
    plan = table.decide(partial(plan_ages, by=by))
    if plan.has("ended"):
        return _by_dates(table, as_of), SECONDS
    if as_of:
        table.layout.doubt(f"{table.name}: --as-of is not used, since the table gives ages and not dates")
    found = [units for row in table.read(lambda _, fields: list(_units(table, fields))) for units in row]
    if plan.constants.get("last_good") == PREVIOUS:
        ages = sorted({(each.group or "", each.lower) for each in found})
        before = {new: old[1] for old, new in pairwise(ages) if old[0] == new[0]}
        found = [
            u._replace(lower=before.get((u.group or "", u.lower), 0.0)) if u.lower == u.upper else u
            for u in found
        ]
    if (
        found
        and not any(map(plan.has, ("status", "survivors", "inspected")))
        and all(each.upper < math.inf for each in found)
    ):
        table.layout.doubt(
            f"{table.name}: every row is taken for a failure. If other units are still running, add their ages and a"
            " column that says which failed, or the lives will seem too short"
        )
    return found, plan.constants.get("age_unit", "").casefold() or None


def _units(table: Table, fields: Fields) -> Iterator[Units]:
    plan, number = table.plan, partial(_number, table, fields)
    group, mode = _text(fields.get("group")), _text(fields.get("mode"))
    status, entered, new = _status(table, fields), number("entered") or 0.0, number("fitted") or 0.0
    lower = None if fields.get("last_good") == PREVIOUS else number("last_good")
    if (
        isinstance(cell := fields.get("age"), str)
        and (marked := MARKED_AGE.fullmatch(cell))
        and any(marked.group(1, 3, 4))
    ):
        fields["age"] = marked[3] or marked[2]
        lower = _number(table, {"age": marked[2]}, "age") if marked[3] else lower
        status = FOUND_FAILED if marked[1] == "<" else RUNNING if marked[1] or marked[4] else status
    age = number("age")
    if (lasted := number("survived_to")) is not None:
        yield Units(group, None, lasted, math.inf, 0.0, 1, True)
    if age is None and (plan.has("survived_to") or lower is None):
        if plan.has("survived_to"):
            return
        raise EventError("age: missing")
    if age is None:
        age, status = lower or 0.0, status if status == REMOVED else RUNNING
    if (status == FOUND_FAILED and lower in (None, age)) or (
        lower is None and "last_good" in plan.columns and not status
    ):
        lower = 0.0
    lower = age if lower is None else lower
    for name, value in (("last_good", lower), ("entered", entered + new)):
        if value > age:
            raise EventError(
                f"{name if not new or name == 'last_good' else 'fitted'}: {value:g} is more than the age, {age:g}"
            )
    lower, age = max(lower - new, entered), age - new
    failed = survived = _count(table, fields, "count", 1)
    if plan.has("failures") or plan.has("survivors"):
        failed, survived = (_count(table, fields, name, 0) for name in ("failures", "survivors"))
        if plan.has("inspected") and (survived := _count(table, fields, "inspected", 0) - failed) < 0:
            raise EventError(f"failures: {failed:g} is more than the number inspected")
    elif status in (RUNNING, REMOVED):
        failed = 0
    else:
        survived = 0
    if failed:
        yield Units(group, mode, lower, age, entered, failed, False)
    if survived:
        yield Units(group, None, age, math.inf, entered, survived, status != REMOVED)


def _status(table: Table, fields: Fields) -> str | None:
    """None if the table has no word on it."""
    if not table.plan.has("status"):
        return (
            RUNNING
            if "mode" in table.plan.columns and not _text(fields.get("mode")) and not table.plan.has("ended")
            else None
        )
    if (status := status_of(str(fields.get("status", "")).casefold())) is None:
        raise EventError(f"status: expected failed or running (got {shown(fields.get('status', ''))})")
    return status


def _text(cell: object) -> str | None:
    text = " ".join(str(cell).removesuffix(".0").split())[:256]
    return None if text.casefold() in NO_VALUE else text


def _number(table: Table, fields: Fields, name: str) -> float | None:
    if (cell := fields.get(name)) is None or (isinstance(cell, str) and gives_no_age(cell)):
        return None
    # The fitter has read an age already, unless a mark stood beside it.
    is_read = name == "age" and not (isinstance(cell, str) and "," in cell)
    try:
        number = float(
            cell if is_read else table.fitter.reader("age", table.plan.columns.get(name, ()))(cell)
        )
    except (ValueError, TypeError):
        number = math.nan
    if not 0 <= number <= _OLDEST:
        raise EventError(f"{name}: expected a number, 0 or more (got {shown(cell)})")
    return number


def _count(table: Table, fields: Fields, name: str, usual: int) -> float:
    try:
        count = float(fields.get(name, usual))
    except (ValueError, TypeError):
        count = math.nan
    if not (0 <= count <= _MOST_UNITS and count.is_integer()):
        raise EventError(f"{name}: expected a whole number of units (got {shown(fields[name])})")
    return count


def _by_dates(table: Table, as_of: datetime | None) -> list[Units]:
    is_of_failures = "fail" in str(table.plan.columns["ended"]).casefold()

    def date(fields: Fields, name: str) -> float | None:
        if (cell := fields.get(name)) is None or str(cell).casefold() in NO_VALUE:
            return None
        time: datetime = table.fitter.reader("time", table.plan.columns[name])(cell)
        return time.timestamp()

    def dated(_: int, fields: Fields) -> tuple[Units, float, float]:
        if (fitted := date(fields, "fitted")) is None:
            raise EventError("fitted: missing")
        ended, left = date(fields, "ended"), date(fields, "left")
        end = next((each for each in (ended, left) if each is not None), math.inf)
        if end < fitted:
            raise EventError(
                f"ended: {shown(fields.get('ended', fields.get('left')))} is before it was fitted"
            )
        status = None if end == math.inf or (is_of_failures and ended is not None) else _status(table, fields)
        has_failed = ended is not None and status in (None, FAILURE, FOUND_FAILED)
        group, mode = _text(fields.get("group")), _text(fields.get("mode"))
        count = _count(table, fields, "count", 1)
        return Units(group, mode, 0, 0 if has_failed else math.inf, 0, count, False), fitted, end

    rows = list(table.read(dated))
    if not rows:
        return []
    now = as_of.timestamp() if as_of else max(fitted if end == math.inf else end for _, fitted, end in rows)
    if not as_of:
        table.layout.say(
            f"{table.name}: units with no end are taken to run until its latest date (--as-of sets that)"
        )
    if not table.plan.has("status") and not table.plan.has("left") and not is_of_failures:
        table.layout.doubt(
            f"{table.name}: every removal is taken for a failure. If a column says which were, give --map status=COLUMN"
        )
    found = []
    for units, fitted, end in (row for row in rows if row[1] <= now and row[0].number):
        age = min(end, now) - fitted
        found.append(
            units._replace(
                lower=age, upper=age + units.upper if end <= now else math.inf, is_in_service=end > now
            )
        )
    if not found:
        raise InputError(f"{table.name}: no unit had been fitted by --as-of")
    return found
