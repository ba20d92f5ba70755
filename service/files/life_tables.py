"""Life data: ages at which units failed or were last seen running, with no dates."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, NamedTuple

from dateutil.relativedelta import relativedelta

from service.alarms.wording import counted
from service.errors import AmbiguousError, InputError
from service.events.parse import EventError, parse_fields, shown
from service.events.warranty import Withdrawal
from service.files.located import Located
from service.files.table import Table
from service.files.vocabulary import FAILED, SURVIVED

_MONTHS = {"hours": 1 / 730.5, "days": 1 / 30.4375, "weeks": 7 / 30.4375, "months": 1.0, "years": 12.0}
_OLDEST_MONTHS = 1200


class _Life(NamedTuple):
    line: int
    product: str
    cohort: str
    months: float
    failed: bool
    units: object
    tags: object
    details: dict[str, object]


class StillRunning(Withdrawal):
    """Units that are younger than their cohort's oldest. Their exposure stops at their age, but they have not left."""


def life_events(table: Table, as_of: datetime | None) -> Iterator[Located]:
    """Each cohort is taken to have shipped as long before `as_of` as its greatest age."""
    name, has = table.source.name, table.plan.has
    if not has("status"):
        raise InputError(
            f"{name}: a table of ages needs a column that says which failed (--map status=COLUMN)"
        )
    if not has("age_unit"):
        raise AmbiguousError(
            f"{name}: a table of ages needs their unit; give it with --set age_unit=UNIT",
            {f"If they are {unit}": [("set", f"age_unit={unit}")] for unit in _MONTHS},
        )
    if as_of is None:
        as_of = datetime.now(UTC).replace(day=1, hour=0, minute=0, second=0, microsecond=0)
        table.layout.say(
            f"{name}: a life table has no dates, so its ages are as of {as_of.date()} (--as-of sets that)"
        )
    lives: list[_Life] = list(
        table.read(lambda line, fields: _life(line, {"product": table.source.stem} | fields))
    )
    oldest = defaultdict[tuple[str, str], float](float)
    for life in lives:
        oldest[life.product, life.cohort] = max(oldest[life.product, life.cohort], life.months)
    failed = sum(float(str(life.units)) for life in lives if life.failed and str(life.units).isdecimal())
    running = sum(float(str(life.units)) for life in lives if not life.failed and str(life.units).isdecimal())
    table.layout.say(
        f"{name}: a life table of {counted(failed, 'failure')} and {counted(running, 'survivor')}."
        " For its Weibull fit and a replacement age, use forewarn life"
    )
    for life in lives:
        span = oldest[life.product, life.cohort]
        try:
            base = {
                "product": life.product,
                "tags": life.tags,
                "vintage": _before(as_of, span),
                "time": _before(as_of, span - life.months),
            }
            yield Located(
                parse_fields(base | {"type": "shipment", "units": life.units, "time": None}), name, life.line
            )
            if life.failed:
                yield Located(
                    parse_fields(base | life.details | {"type": "claim", "count": life.units}),
                    name,
                    life.line,
                )
            elif life.months < span:
                left = parse_fields(base | {"type": "withdrawal", "units": life.units})
                yield Located(StillRunning.model_construct(**dict(left)), name, life.line)
        except EventError as error:
            raise InputError(f"{name}, line {life.line}: {error}") from None
    yield Located(parse_fields({"type": "tick", "time": as_of}), name, 1)


def _life(line: int, fields: dict[str, Any]) -> _Life:
    unit, status = (str(fields.get(name, "")).casefold() for name in ("age_unit", "status"))
    if unit not in _MONTHS:
        raise EventError(f"age_unit: expected one of {', '.join(_MONTHS)} (got {shown(unit)})")
    if status not in FAILED | SURVIVED:
        raise EventError(
            f"status: expected failed or running (got {shown(status)}); see --recode status:WORD=failed"
        )
    try:
        months = float(fields.get("age", "")) * _MONTHS[unit]
    except (ValueError, TypeError):
        months = -1.0
    if not 0 <= months <= _OLDEST_MONTHS:
        raise EventError(f"age: expected a number, up to 100 years (got {shown(fields.get('age'))})")
    count = fields.get("count", fields.get("units", 1))
    details = {name: fields.get(name) for name in ("mode", "cost")}
    return _Life(
        line,
        str(fields["product"]),
        str(fields.get("cohort")),
        months,
        status in FAILED,
        count,
        fields.get("tags"),
        details,
    )


def _before(time: datetime, months: float) -> datetime:
    later: datetime = time - relativedelta(months=int(months))
    earlier: datetime = time - relativedelta(months=int(months) + 1)
    return later - (later - earlier) * (months % 1)
