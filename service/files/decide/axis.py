"""Where a table's rows lie: in time, or on a meter."""

import itertools
import re
from datetime import timedelta, timezone

import numpy as np

from service.alarms.wording import USAGE_UNIT
from service.errors import AmbiguousError
from service.events.fields import MOST_TAGS
from service.files.decide.headers import only_one
from service.files.decide.plan import Plan, named
from service.files.decide.profile import EPOCHS, EXCEL_DATES, Column
from service.files.decide.sample import Sample
from service.files.layout import ROW_NUMBER, flag
from service.files.shapes import CLOCK, DATE, NUMBER, TEXT
from service.files.vocabulary import (
    BEGINNINGS,
    CALENDAR,
    ENDINGS,
    OF_A_JOB,
    RECORDS,
    SERIALS,
    USAGE_UNITS,
    USAGES,
)

_OFFSET = re.compile(r"(?:GMT|UTC) ?([+-])(\d\d?)(?::?(\d\d))?")
_NO_BEGINNING = OF_A_JOB | {"end", "finish", "stop", "outage", "stoppage", "length"}
_OF_A_NUMBER = {"id", "no", "nr", "number"} | SERIALS | RECORDS
_SECOND_BEST = ({"notification"}, {"created"}, {"basic", "planned", "scheduled", "required"})
"""Dates of paperwork and of plans, where there are others."""
_MOST_DATE_PARTS = 50
_PARTS_OF_A_DATE = ("%Y", "%m", "%d", "%H", "%M", "%j", "%u", "%w", "%V", "%U", "%W", "%Y%m", "%Y%m%d")


def find_axis(plan: Plan) -> None:
    """By the contents, if no header has said."""
    if not (plan.has("time") or plan.has("usage")):
        _find_time(plan)
    if not (plan.has("time") or plan.has("usage")) and (found := usage_columns(plan) or _rising(plan)):
        plan.take("usage", only_one("usage", found).name)
    time, clocks = plan.guessed("time"), [column for column in plan.free if column.shape == CLOCK]
    if time and time.shape == DATE and not time.has_clock and len(plan.columns["time"]) == 1:
        stem = time.words - {"date"}
        clocks = [clock for clock in clocks if not clock.words & _NO_BEGINNING]
        if 2 * time.repeats < time.filled:  # The dates will do, and a word in the clock would spoil its row.
            clocks = [clock for clock in clocks if not (clock.shapes[TEXT] or clock.unmeasured)]
        clocks = [clock for clock in clocks if clock.words - {"time"} == stem or len(clocks) == 1]
        if len(clocks) == 1 and len(str(time.first).removesuffix(" 00:00:00").split()) == 1:
            plan.take("time", time.name, clocks[0].name)


def find_zone(plan: Plan) -> None:
    """As in the header "Date Time, GMT-05:00"."""
    found = _OFFSET.search(" ".join(plan.columns.get("time", ())))
    if found and plan.layout.zone is None and (minutes := 60 * int(found[2]) + int(found[3] or 0)) < 15 * 60:
        plan.zone = timezone(timedelta(minutes=minutes if found[1] == "+" else -minutes))
        plan.remarks.append(
            f"its times are in {found[0]}, as their header says (--timezone names another zone)"
        )


def find_usage_unit(plan: Plan) -> None:
    """So that sentences can speak of hours."""
    unit, field = unit_of(plan.column("usage")), f"tags.{USAGE_UNIT}"
    tags = sum(name.startswith("tags") for name in (*plan.columns, *plan.constants))
    if unit and not plan.has(field) and tags < MOST_TAGS - 1:
        plan.constants[field] = unit


def unit_of(*columns: Column | None) -> str | None:
    """That which their headers or cells name, unless they count thousands of it."""
    words = {word for column in columns if column for word in (*column.words, column.usual_unit or "")}
    found = [unit for unit, names in USAGE_UNITS.items() if words & names]
    is_scaled = any(
        word in ("k", "thousand", "thousands", "million", "millions") or word.endswith("00") for word in words
    )
    return found[0] if len(found) == 1 and not is_scaled else None


def require_axis(plan: Plan) -> None:
    if not (plan.has("time") or plan.has("usage")):
        numbers = [column.name for column in plan.free if column.shape == NUMBER][:3]
        raise AmbiguousError(
            f"no column holds dates, or hours or cycles; the columns are {named(plan.profile.columns, 12)}."
            " Name one with --map time=COLUMN or --map usage=COLUMN",
            {"If the rows are evenly spaced": [("map", f"usage={ROW_NUMBER}")]}
            | {f"If {name!r} is the usage": [("map", f"usage={name}")] for name in numbers},
        )


def usage_columns(plan: Plan) -> list[Column]:
    """Those whose headers say hours, cycles or the like; of several, those that mostly rise."""
    found = [c for c in plan.free if c.shape == NUMBER and c.words & USAGES and not c.words & OF_A_JOB]
    found = [column for column in found if column.least >= 0]
    return [column for column in found if column.rises > 2 * column.falls] or found


def _find_time(plan: Plan) -> None:
    free = {column.plain: column for column in plan.profile.columns.values() if column.is_integer}
    parts = [free[name].name for name in itertools.takewhile(free.__contains__, CALENDAR)]
    parts = parts if len(parts) >= 3 else _calendar_by_contents(plan)
    dates = [column for column in plan.free if column.shape == DATE]
    dates = dates or [
        c
        for c in plan.free
        if c.words & {"date", "timestamp"} and c.filled and (c.least >= 20_000 or c.lies_in(EXCEL_DATES))
    ]
    dates = dates or [column for column in plan.free if column.lies_in(*EPOCHS)][:1]
    if len(parts) >= 3 and not any(column.shape == DATE for column in dates):
        plan.release("year")
        plan.take("time", *parts)
    elif dates and (dates[0].shape == DATE or "date" in dates[0].words or not dates[0].words & _OF_A_NUMBER):
        plan.take("time", only_one("time", _likeliest(plan, dates)).name)


def _calendar_by_contents(plan: Plan) -> list[str]:
    """Three columns side by side that hold a year, a month and a day, in any order; and an hour, if one follows."""
    columns = list(plan.profile.columns.values())

    def within(column: Column, least: int, most: int) -> bool:
        is_full = column.is_integer and column.filled == plan.profile.rows
        return is_full and least <= column.least <= column.most <= most

    for at in range(len(columns) - 2):
        for year, month, day in itertools.permutations(columns[at : at + 3]):
            if within(year, 1950, 2100) and within(month, 1, 12) and within(day, 1, 31) and day.most > 12:
                hours = [c for c in columns[at + 3 : at + 4] if within(c, 0, 24) and c.counts_rows]
                return [column.name for column in (year, month, day, *hours)]
    return []


def find_date_parts(plan: Plan, sample: Sample) -> None:
    """Columns that only repeat a part of each row's date, whatever they are called."""
    found = [c.name for c in plan.free if c.is_integer and 0 <= c.least < c.most < 3e7][:_MOST_DATE_PARTS]
    found = [name for name in found if plan.profile.columns[name].repeats] if "time" in plan.columns else []
    times, numbers = sample.beside_times(plan, found) if found else ([], {})
    parts = [[int(time.strftime(form)) for time in times] for form in _PARTS_OF_A_DATE]
    parts += [[time.weekday() for time in times], [(time.month + 2) // 3 for time in times]]
    plan.no_sensors |= {name for name, own in numbers.items() if len(set(own)) > 1 and own in parts}


def _likeliest(plan: Plan, dates: list[Column]) -> list[Column]:
    """Of several columns of dates, those that are mostly filled and that say when something began."""
    complete = [column for column in dates if 2 * column.filled > plan.profile.rows] or dates
    begun = [column for column in complete if column.words & (BEGINNINGS | {"incident"})] or complete
    begun = [column for column in begun if not column.words & ENDINGS] or begun
    for words in _SECOND_BEST:
        begun = [column for column in begun if not column.words & words] or begun
    return begun


def _rising(plan: Plan) -> list[Column]:
    """A column that counts up, best one that starts again; or else a first column that only rises."""
    counters = sorted((c for c in plan.free if c.counts_rows and c.filled > 2), key=lambda c: not c.falls)
    numbers = [c for c in plan.free if c.shape == NUMBER and not c.words & (SERIALS | RECORDS)]
    is_elapsed = (
        numbers and numbers[0].rises >= max(0.9 * (plan.profile.rows - 1), 3) and numbers[0].least >= 0
    )
    if len(numbers) == 1 and counters:
        return []  # It only numbers the rows.
    return counters[:1] or numbers[: bool(is_elapsed)]


def check_meter(plan: Plan, sample: Sample) -> None:
    """A meter rises with the date. Hours that come and go are how long each job took."""
    if not (usage := plan.guessed("usage")) or plan.layout.gaps or usage.plain in ("tbf", "usage"):
        return
    dates = _likeliest(plan, [column for column in plan.free if column.shape == DATE])
    is_dated = "time" in plan.columns
    if not is_dated and dates:
        plan.columns["time"] = (dates[0].name,)
    is_comparable = "time" in plan.columns
    lives = sample.by_asset(plan, *["time"] * is_comparable, "usage")
    steps = np.concatenate(
        [[], *(np.diff([row[-1] for row in (sorted(r) if is_comparable else r)]) for r in lives)]
    )
    falls, rises = int((steps < 0).sum()), int((steps > 0).sum())
    is_no_meter = min(falls, rises) >= 3 and min(falls, rises) > 0.25 * steps.size
    if is_no_meter and is_comparable:
        plan.release("usage")
        plan.take("time", *(plan.columns["time"] if is_dated else [only_one("time", dates).name]))
        plan.doubts.append(
            f"{usage.name!r} does not rise with the date, so it is not taken for a meter."
            f" If it is one, give {flag('map', f'usage={usage.name}')}"
        )
        return
    if not is_dated:
        plan.columns.pop("time", None)
    if is_no_meter:
        plan.doubts.append(
            f"{usage.name!r} goes up and down, and is read as a usage meter whose rows are not in order."
            " If it is the time since the failure before, give --gaps"
        )


def is_evenly_spaced(plan: Plan, sample: Sample) -> bool:
    """As a logger's rows are, and failures are not."""
    if (field := "time" if "time" in plan.columns else "usage") not in plan.columns:
        return False
    if plan.columns[field] == (ROW_NUMBER,):
        return False
    lives = sample.by_asset(plan, field)
    gaps = np.concatenate([[], *(np.diff(np.unique(rows)) for rows in lives)])
    return gaps.size >= 2 and bool(np.mean(np.abs(gaps / np.median(gaps) - 1) <= 0.11) > 0.6)
