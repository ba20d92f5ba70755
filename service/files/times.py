"""Dates and times as people write them. Which part comes first is decided for a whole column, never for one cell."""

import re
from collections.abc import Callable, Hashable, Iterable
from datetime import UTC, date, datetime, timedelta
from functools import cached_property, lru_cache
from typing import Any

from dateutil import parser

from service.events.parse import EventError, shown
from service.files.date_order import FIRST, YEAR_LAST, date_in, order_of
from service.files.layout import Layout
from service.files.vocabulary.languages import date_in_english

UNSET = "0 stands for a time that was never set"
_IN_PARTS = re.compile(r"\d{4}( \d\d?){2,5}|\d{4}([._-]\d\d){5}")
_YEAR_FIRST = re.compile(r"(\d{4})([./-])(\d{1,2})\2(\d{1,2})(?!\d)(.*)")
_COMPACT = re.compile(r"((?:18|19|2[01])\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:[ T]?(\d\d):?(\d\d):?(\d\d))?")
_NUMBER = re.compile(r"\d+([.,]\d+)?([eE]\+?\d+)?")
_MONTH_NAME = re.compile(r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.IGNORECASE)
_EXCEL_EPOCH, _UNIX_EPOCH = datetime(1899, 12, 30), datetime(1970, 1, 1, tzinfo=UTC)  # noqa: DTZ001


def epoch_time(number: float) -> datetime:
    """Seconds, milliseconds, microseconds or nanoseconds: between 1973 and 5138 only one can be meant."""
    scale = next((scale for scale in (1, 1e3, 1e6, 1e9) if abs(number) < 1e11 * scale), None)
    if scale is None:
        raise ValueError("too large for a time since 1970")
    return _UNIX_EPOCH + timedelta(
        microseconds=number // 1000 if scale == 1e9 else number * (10**6 // int(scale))
    )


class TimeColumn:
    def __init__(self, name: str, cells: Callable[[], Iterable[object]], layout: Layout) -> None:
        self._name, self._cells, self._layout = name, cells, layout
        self.came_twice = 0
        """How many of its times lay in an hour that the clock showed twice."""
        self._latest: dict[Hashable, tuple[datetime, bool]] = {}
        """By series: the time of its row before, and whether its rows run backwards."""
        self._said: set[str] = set()

    def __call__(self, cell: object, series: Hashable = None) -> datetime:
        try:
            value = self._parse(cell)
        except (ValueError, ArithmeticError) as error:
            cause = str(error) if type(error) is ValueError else "not a date or a time"
            raise EventError(f"{self._name}: {cause} (got {shown(cell)})") from None
        if not isinstance(value, datetime):
            return datetime(
                value.year, value.month, value.day, tzinfo=UTC
            )  # A date is the same in every zone.
        if value.tzinfo is not None:
            return value
        if self._layout.zone is None:
            self._say("times with no zone are taken as UTC (--timezone names another)")
            return value.replace(tzinfo=UTC)
        return self._in_zone(value, series)

    def _parse(self, cell: object) -> date:
        if isinstance(cell, date):
            # A spreadsheet gives a time at midnight as a date.
            timed = not isinstance(cell, datetime) and self._layout.zone and self._has_times
            return datetime.combine(cell, datetime.min.time()) if timed else cell
        text = str(cell).strip().removeprefix("'")
        text = text if text[4:5] == "-" and text.isascii() else date_in_english(text)
        if ":" not in text and _IN_PARTS.fullmatch(text):
            parts: list[Any] = [int(part) for part in re.split("[ ._-]", text)]
            return date(*parts) if len(parts) == 3 else datetime(*parts)  # noqa: DTZ001
        if text[4:5] == text[7:8] == "-" and (len(text) == 10 or (len(text) >= 16 and text[-1] not in "MmC")):
            return date.fromisoformat(text) if len(text) == 10 else _iso_or_free(text)
        if match := _COMPACT.fullmatch(text):
            day = date(*map(int, match.groups()[:3]))
            return _at(day, ":".join(match.groups()[3:])) if match[4] else day
        if _NUMBER.fullmatch(text):
            return self._from_number(int(text) if text.isdecimal() else float(text.replace(",", ".")))
        if match := _YEAR_FIRST.fullmatch(text):
            return _at(date(int(match[1]), int(match[3]), int(match[4])), match[5])
        if match := YEAR_LAST.fullmatch(text):
            return _at(date_in((match[1], match[3], match[4]), self._order), match[5])
        if not (
            _MONTH_NAME.search(text) and len(re.findall(r"\d+", text.partition(":")[0])) >= 2 + (":" in text)
        ):
            raise ValueError("expected a date or a time")
        found = _free(text)
        return found if ":" in text else found.date()

    def _from_number(self, number: float) -> date:
        if number >= 1e8:
            self._say("numbers are taken as times since 1970")
            return epoch_time(number)
        if not number and self._is_dated:
            raise ValueError(UNSET)
        if not 20_000 <= number < 80_000:
            raise ValueError("expected a date or a time; hours, cycles or days of age go in usage")
        self._say("numbers are taken as Excel dates")
        moment = _EXCEL_EPOCH + timedelta(seconds=round(number * 86400))
        return moment.date() if self._whole_days else moment

    @cached_property
    def _is_dated(self) -> bool:
        """Whether its other cells are times. A column of ages begins at 0 too."""
        others = (str(cell) for cell in self._cells() if cell is not None and str(cell).strip("0.,"))
        first = next(others, "0")
        return not _NUMBER.fullmatch(first) or float(first.replace(",", ".")) >= 20_000

    @cached_property
    def _whole_days(self) -> bool:
        return all(re.fullmatch(r"\d*([.,]0*)?", str(cell)) for cell in self._cells())

    @cached_property
    def _has_times(self) -> bool:
        return any(isinstance(cell, datetime) for cell in self._cells())

    @cached_property
    def _order(self) -> str:
        if self._layout.dates:
            return self._layout.dates
        order, is_close = order_of(self._name, self._cells())
        if is_close:
            self._layout.doubt(
                f"{self._name}: dates seem to have the {FIRST[order]} first (if not, give --dates)"
            )
        else:
            self._say(f"dates have the {FIRST[order]} first")
        return order

    def _in_zone(self, local: datetime, series: Hashable) -> datetime:
        """An hour that the clock showed twice is told apart by the order of the series' rows."""
        zone = self._layout.zone
        early, late = (local.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
        if early > late:
            raise EventError(f"{self._name}: {local} never happened in {zone}, as the clocks went forward")
        before, backwards = self._latest.get(series, (None, False))
        chosen = early
        if early != late:
            self.came_twice += 1
            self._say("times in an hour that came twice are placed by the order of the rows")
            if before is not None and ((late < before) if backwards else (early <= before)):
                chosen = late
        self._latest[series] = (chosen, before is not None and chosen < before)
        return chosen

    def _say(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self._layout.say(f"{self._name}: {text}")


def _iso_or_free(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        return _free(text)


def _at(day: date, rest: str) -> date:
    clock = re.sub(
        r"^(\d{1,2})\.(\d\d)(?:\.(\d\d))?$",
        lambda m: ":".join(filter(None, m.groups())),
        rest.lstrip(" ,.Tt"),
    )
    if clock and ":" not in clock:
        raise ValueError("expected a time of day after the date")
    if clock in ("24:00", "24:00:00"):
        return datetime.combine(day, datetime.min.time()) + timedelta(days=1)
    return _iso_or_free(f"{day} {clock}") if clock else day


@lru_cache(maxsize=4096)
def _free(text: str) -> datetime:
    def zone(name: str | None, offset: int | None) -> int | None:
        if name and offset is None:
            raise ValueError(
                f"the zone {name} means different things in different places; remove it and give --timezone"
            )
        if abs(offset or 0) >= 86400:
            raise ValueError("its offset from UTC is a day or more")
        return offset

    found: datetime = parser.parse(text, tzinfos=zone)
    return found
