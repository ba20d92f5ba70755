"""The fields that every layout of warranty data has: months, vintages, counts and meters."""

import math
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any

from service.alarms.wording import USAGE_UNIT
from service.errors import InputError
from service.events.fields import LARGEST_NUMBER, MOST_TAGS
from service.events.parse import EventError, shown
from service.events.warranty import parse_vintage
from service.files.decide.warranty import METER, meter_unit
from service.files.table import Table

_MONTH_FORMATS = ("%Y-%m", "%Y-%m-%d", "%Y/%m", "%b-%Y", "%b %Y", "%B %Y", "%b-%y", "%m/%Y")
_CARRIED = ("tags", "component_vintage", "backfill")


@lru_cache(maxsize=4096)
def month_named(text: str) -> datetime | None:
    for form in ("%Y%m",) if len(text) == 6 and text.isdigit() else _MONTH_FORMATS:
        try:
            return datetime.strptime(text, form).replace(day=1, tzinfo=UTC)
        except ValueError:
            continue
    return None


def month_after(month: datetime) -> datetime:
    return (month + timedelta(days=32)).replace(day=1)


def middle_of(month: datetime) -> datetime:
    return month + (month_after(month) - month) / 2


@lru_cache(maxsize=8192)
def vintage_of(text: str) -> datetime:
    try:
        return parse_vintage(text)
    except ValueError as error:
        if month := month_named(text):
            return month
        raise EventError(f"vintage: {error} (got {shown(text)})") from None


def amount_of(fields: dict[str, Any], name: str) -> float:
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


def base_of(fields: dict[str, Any]) -> dict[str, Any]:
    carried = {name: fields[name] for name in _CARRIED if name in fields}
    return carried | {"product": fields["product"], "vintage": vintage_of(str(fields.get("vintage", "")))}


class Meters:
    """A claim's usage. One that cannot be read costs the claim only that, and is remarked on once."""

    def __init__(self, table: Table) -> None:
        self._table, self._has_remarked = table, False
        column = table.plan.column(METER)
        self._unit = column and meter_unit(column)

    def add_to(self, claim: dict[str, Any], fields: dict[str, Any]) -> dict[str, Any]:
        if METER not in fields or (usage := self._usage(fields[METER])) is None:
            return claim
        tags = claim.get("tags") or {}
        if self._unit and len(tags) < MOST_TAGS:
            claim = claim | {"tags": {USAGE_UNIT: self._unit} | tags}
        return claim | {"usage": usage}

    def _usage(self, cell: object) -> float | None:
        table = self._table
        try:
            value = table.fitter.value("usage", table.plan.columns[METER], cell, {}, is_count=True)
            if value is None:
                return None
            if 0 <= float(value) <= LARGEST_NUMBER:
                return float(value)
        except (InputError, ValueError, TypeError):
            pass
        if not self._has_remarked:
            self._has_remarked = True
            table.layout.say(f"{table.name}: {shown(cell)} is no meter reading, so such claims have no usage")
        return None
