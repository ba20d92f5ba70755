"""Rows to event fields, with each column's numbers and dates read the one way that fits all of it."""

import itertools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from decimal import Decimal, InvalidOperation
from functools import partial
from typing import Any, NamedTuple

from service.config.base import parse_length
from service.errors import InputError
from service.events.fields import format_time, noting_left_out
from service.events.parse import EventError, parse_fields, remarks_on, shown
from service.files.decide.plan import Plan
from service.files.decide.sample import joined
from service.files.decide.states import state_in
from service.files.formats.source import Source
from service.files.layout import ROW_NUMBER, Layout, plain_name
from service.files.located import Row
from service.files.money import Cost, CostColumn, currency_named
from service.files.numbers import NumberColumn, looks_like_number, mark_in
from service.files.presets import PRESETS
from service.files.quality import goodness
from service.files.shapes import NO_VALUE
from service.files.times import TimeColumn
from service.files.vocabulary import NEVER_DONE, ONLY_SERVICED
from service.files.where import predicate_for

Fields = dict[str, Any]
_TIMES = {"time", "reported", "vintage", "component_vintage", "left", "restored"}
_NAMES = {"asset", "sensor", "product", "fleet"}
_COUNTS = {"units", "count", "failures", "survivors", "inspected"}
_NUMBERS = _COUNTS | {"value", "usage", "installed", "removed", "exposure", "age"}
_MONTH_OR_YEAR = re.compile(r"\d{4}([-/]?\d\d)?|([A-Za-z]+|\d\d?)[-/ ]\d{4}|[A-Za-z]+-\d\d")
_BESIDE_A_LETTER = re.compile(r"(?<=[^\W\d])[ _-]+(?=\d)")
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d))?")
_DETAILS = {
    "cost": "an amount of money",
    "downtime": "a length of time",
    "restored": "a time in the year after the failure",
}
"""What each should be. One that is not leaves its record without it, and is remarked on once."""
_WORDS = {"failure": ("component", "description"), "work": ("component",), "claim": ("mode",)}
"""Details that are text, which an event leaves out by itself if they are no name or no text."""
_MOST_IN_A_ROW, _MORE_FOR_EACH_ROW, _LEAST_ROW_BYTES = 100_000, 10, 5
"""Each failure is an event. A table may give as many as one row may, and a few more for each row that it has."""
_LONGEST_STOP = timedelta(days=366)
"""A later end is a wrong year, or stands for "still open", as 9999-12-31 does."""


_ORDERS = ("failure", "work")


class _Costs(tuple[object, ...]):
    """The cells of several columns, such as those for labour and for parts."""

    __slots__ = ()


class _Planned(NamedTuple):
    was_never_done: bool
    is_service: bool


class Fitter:
    """`is_events` says that the rows are events already, whose cells are all fields."""

    def __init__(self, source: Source, plan: Plan, layout: Layout, is_events: bool) -> None:
        self._source, self._plan, self._layout, self._is_events = source, plan, layout, is_events
        self._preset = PRESETS[plan.preset] if plan.preset else None
        self._readers: dict[tuple[str, tuple[str, ...]], Any] = {}
        self._costs: dict[tuple[str, ...], CostColumn] = {}
        self._totals: dict[object, Decimal] = defaultdict(Decimal)
        self.has_gaps = layout.gaps or [*map(plain_name, plan.columns.get("usage", ()))] == ["tbf"]
        self._failures = self._rows = 0
        self._unread: set[str] = set()
        self._names: set[tuple[str, str]] = set()
        self._spellings: dict[tuple[str, str], str] = {}
        self.work_columns: tuple[str, ...] = (plan.planned.column,) if plan.planned else ()
        """The column that tells planned work, if there is one."""
        self._is_planned = plan.planned and predicate_for(plan.planned, list, layout, lambda _: None)
        self._has_tags = any(name.startswith("tags.") for name in (*plan.columns, *plan.constants))

    def fields(
        self, row: Row, columns: dict[str, tuple[str, ...]], counts: tuple[str, ...], number: int
    ) -> list[Fields]:
        """Of each event that a row gives."""
        if isinstance(raw := self._given(row.cells), str):
            self._layout.unused[raw] += 1
            return []
        if self._preset and raw.get("type") == "work" and not self._is_worth_keeping(raw):
            self._layout.unused["planned work"] += 1
            return []
        for name, sources in columns.items():
            raw[name] = number if sources[0] == ROW_NUMBER else self.cell(name, row.cells, sources)
        fields = self.converted(raw | self._plan.constants, columns, counts)
        if self.has_gaps and "usage" in fields:
            fields["usage"] = self.accumulated(fields)
        if fields.get("type") == "reading" and "value" in columns and not fields.keys() & {"value", "state"}:
            fields["good"] = False
        if self._is_planned and (planned := self.planned_in(row.cells)):
            fields["planned"] = planned
        if not self.finish(fields):
            return []
        if fields.get("type") != "failure":
            return [fields]
        events = self._repeated(fields) if "count" in fields and not self._is_events else [fields]
        self._count_failures(len(events))
        return events

    def _is_worth_keeping(self, work: Fields) -> bool:
        """Of a preset's planned order, which is often for no one asset, or not dated yet."""
        if not (work.get("asset") and (self._layout.finds_planned == "always" or work.get("cost"))):
            return False
        with suppress(EventError):
            return self.value("time", (), work.get("time"), work) is not None
        return False

    def cell(self, name: str, cells: Fields, sources: tuple[str, ...]) -> object:
        """What gives a field. Several columns are joined, unless they hold costs, which are added."""
        if name == "cost" and len(sources) > 1:
            return (
                _Costs(map(cells.get, sources))
                if any(cells.get(n) not in (None, "") for n in sources)
                else None
            )
        return joined(cells, sources)

    def converted(
        self, raw: Fields, columns: dict[str, tuple[str, ...]], counts: tuple[str, ...] = ()
    ) -> Fields:
        values = ((n, self.value(n, columns.get(n, ()), cell, raw, n in counts)) for n, cell in raw.items())
        return {name: value for name, value in values if value is not None}

    def planned_in(self, cells: Fields) -> "_Planned | None":
        """The work type of a row that is no failure."""
        if not (self._is_planned and self._is_planned(cell := cells.get(self.work_columns[0]))):
            return None
        return _Planned(bool(NEVER_DONE.search(str(cell))), bool(ONLY_SERVICED.search(str(cell))))

    def finish(self, fields: Fields) -> bool:
        """What depends on several of a row's fields. False if the row is not used."""
        for name in (
            [name for name in fields if name.startswith("tags.")] if self._has_tags or self._is_events else ()
        ):
            held = fields["tags"] if isinstance(fields.get("tags"), dict) else {}
            fields["tags"] = held | {name[5:]: fields.pop(name)}
        planned = fields.get("planned")
        if type(planned) is _Planned and fields.get("type") == "failure":
            if planned.was_never_done:
                self._layout.unused["cancelled"] += 1
                return False
            fields["type"] = "work"
            if planned.is_service:
                fields.setdefault("renews", False)
        fields.pop("planned", None)
        if type(cost := fields.get("cost")) is Cost:
            fields["cost"] = cost.amount
            if currency := cost.currency:
                # A column that names it is surer than a sign which several share.
                fields["currency"] = fields.get("currency", currency) if len(currency) < 3 else currency
        if "restored" in fields and not self._is_events:
            self._note_downtime(fields)
        for name in _WORDS.get(str(fields.get("type")), ()):
            if name in fields and name not in self._unread:
                self._note_left_out(name, fields)
        return True

    def _count_failures(self, count: int) -> None:
        self._failures, self._rows = self._failures + count, self._rows + 1
        if self._failures <= _MOST_IN_A_ROW:
            return
        if self._failures > _MOST_IN_A_ROW + _MORE_FOR_EACH_ROW * self._rows:
            raise InputError(
                f"count: the rows so far stand for {self._failures:,} failures, and the limit is {_MOST_IN_A_ROW:,}"
                f" and {_MORE_FOR_EACH_ROW} for each row. If the column is no count of failures, give --set count=1."
                " Totals of a whole fleet are read by forewarn fleet"
            )
        if self._failures > _MOST_IN_A_ROW + _MORE_FOR_EACH_ROW * self._source.size // _LEAST_ROW_BYTES:
            raise InputError(
                f"{self._failures:,} failures are more than a file of {self._source.size:,} bytes may hold;"
                " if its rows really repeat so, give it as plain CSV"
            )

    def value(
        self, name: str, sources: tuple[str, ...], cell: Any, raw: Fields, is_count: bool = False
    ) -> Any:
        """One field of a row. None if it has none."""
        if self._plan.recodes:
            text = "" if cell is None else str(cell).casefold()
            cell = self._plan.recodes.get(
                (name, text), self._plan.recodes.get((name, text.removesuffix(".0")), cell)
            )
        if cell is None or cell == "":
            return None
        if name in _DETAILS and not is_count:
            return self._detail(name, sources, cell, raw)
        if name in _NUMBERS or is_count or name in _TIMES:
            is_text = isinstance(cell, str)
            if is_text and (cell.casefold() in NO_VALUE or (name == "value" and not looks_like_number(cell))):
                return None
            return self._convert(name, sources, cell, raw, is_count)
        if name == "state" and not self._is_events:
            return state_in(cell)
        if name == "good":
            return goodness(cell)
        if not isinstance(cell, str):
            return str(cell) if name.startswith("tags.") else cell
        if name == "type":
            return cell.strip().lower()
        if name == "currency":
            return currency_named(cell) or cell
        text = cell if cell.isascii() else unicodedata.normalize("NFC", cell)
        if name in _NAMES and (name, text) not in self._names:
            self._note_look_alike(name, text)
        return text

    def _repeated(self, fields: Fields) -> list[Fields]:
        try:
            count = float(fields["count"])
        except (ValueError, TypeError):
            count = -1.0
        if not (0 <= count <= _MOST_IN_A_ROW and count.is_integer()):
            raise EventError(
                f"count: expected from 0 to {_MOST_IN_A_ROW:,} failures (got {shown(fields['count'])})"
            )
        self._layout.unused.update(["a count of 0"] * (not count))
        ids = [{"id": f"{fields['id']}#{n + 1}"} if n and "id" in fields else {} for n in range(int(count))]
        further = {name: value for name, value in fields.items() if name not in ("cost", "downtime")}
        return [(further if n else fields) | named for n, named in enumerate(ids)]

    def _detail(self, name: str, sources: tuple[str, ...], cell: object, raw: Fields) -> object:
        try:
            if name == "restored":
                return self._convert(name, sources, cell, raw, is_count=False)
            if name == "cost":
                cost = self._cost(sources, cell)
                if cost.amount >= 0 or raw.get("type") in _ORDERS:
                    return cost
            elif (amount := self._downtime(sources, cell, raw)) >= 0:
                return amount
        except (InputError, ValueError, TypeError):
            pass
        if str(cell).casefold() not in NO_VALUE:
            self._note_unread(name, cell, raw)
        return None

    def _cost(self, sources: tuple[str, ...], cell: object) -> Cost:
        """Raises ValueError if its parts are in different currencies."""
        if type(cell) is not _Costs:
            return self.costs(sources)(cell)
        given = ((name, each) for name, each in zip(sources, cell, strict=True) if each not in (None, ""))
        parts = [self.costs((name,))(each) for name, each in given if str(each).casefold() not in NO_VALUE]
        (currency,) = {part.currency for part in parts} - {None} or {None}
        return Cost(sum(part.amount for part in parts), currency)

    def costs(self, sources: tuple[str, ...]) -> CostColumn:
        if sources not in self._costs:
            cells, usual = partial(self.column, "cost", sources), partial(self.usual_mark, False)
            self._costs[sources] = CostColumn("".join(sources), cells, self._layout.decimal, usual)
        return self._costs[sources]

    def _downtime(self, sources: tuple[str, ...], cell: object, raw: Fields) -> float:
        """It may carry its own unit, as 2:30 and 45 min do."""
        if clock := _CLOCK.fullmatch(str(cell)):
            return 3600.0 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3] or 0)
        if str(cell)[-1].isalpha():
            return parse_length(str(cell).replace(",", ".")).amount
        return float(self._convert("downtime", sources, cell, raw, is_count=False)) * self._plan.downtime_unit

    def _note_downtime(self, fields: Fields) -> None:
        began, restored = fields.get("time"), fields.pop("restored")
        if isinstance(began, datetime) and timedelta(0) <= restored - began <= _LONGEST_STOP:
            fields.setdefault("downtime", (restored - began).total_seconds())
        elif began:
            self._note_unread("restored", format_time(restored), fields)

    def _note_unread(self, name: str, cell: object, raw: Fields) -> None:
        is_claim = "vintage" in raw
        if name not in self._unread and (is_claim or raw.get("type") in _ORDERS):
            self._unread.add(name)
            lacking = "cost" if name == "cost" else "downtime"
            result = "claims count as unpriced" if is_claim else f"failures have no {lacking}"
            self._layout.say(f"{lacking}: {shown(cell)} is not {_DETAILS[name]}, so such {result}")

    def _note_left_out(self, name: str, fields: Fields) -> None:
        cell = fields[name]
        if isinstance(cell, str) and (name == "description" or (len(cell) < 100 and cell.isprintable())):
            return
        with noting_left_out() as left_out, suppress(EventError):
            parse_fields({"type": fields["type"], name: cell})
        for remark in remarks_on(left_out):
            self._unread.add(name)
            self._layout.say(remark)

    def _note_look_alike(self, field: str, name: str) -> None:
        """Names are never merged, since P-1 and p-1 may be two things; but more often one is a slip."""
        self._names.add((field, name))
        folded = _BESIDE_A_LETTER.sub("", unicodedata.normalize("NFKC", name).casefold().strip(" ."))
        if (first := self._spellings.setdefault((field, folded), name)) != name:
            self._layout.doubt(f"{field} {name!r} is kept apart from {first!r} (--recode joins them)")

    def _given(self, cells: Fields) -> Fields | str:
        if self._preset:
            return self._preset.fields({plain_name(name): cell for name, cell in cells.items()})
        return dict(cells) if self._is_events else {}

    def _convert(self, name: str, sources: tuple[str, ...], value: Any, raw: Fields, is_count: bool) -> Any:
        if name.endswith("vintage") and _MONTH_OR_YEAR.fullmatch(str(value)):
            return value  # A month or a year.
        reader = self.reader(name, sources, is_count)
        if name not in _TIMES:
            return reader(value)
        time: datetime = reader(
            value, (str(raw.get("asset")), str(raw.get("sensor"))) if self._layout.zone else None
        )
        is_local_day = name.endswith("vintage") and self._layout.zone and time.hour
        return time.astimezone(self._layout.zone) if is_local_day else time

    def reader(self, name: str, sources: tuple[str, ...], is_count: bool = False) -> Any:
        """A `TimeColumn` or a `NumberColumn`."""
        if (name, sources) not in self._readers:
            cells = partial(self.column, name, sources)
            own = self._plan.profile.columns.get(sources[0]) if len(sources) == 1 else None
            if own and name not in _TIMES and (mark_in([own.marked]) or not self._layout.conditions):
                cells = partial(iter, [own.marked])
            usual = partial(self.usual_mark, is_count or name in _COUNTS)
            self._readers[name, sources] = (
                TimeColumn(name.replace("restored", "time"), cells, self._layout)
                if name in _TIMES
                else NumberColumn(name, cells, self._layout.decimal, usual, own.usual_unit if own else None)
            )
        return self._readers[name, sources]

    def column(self, name: str, sources: tuple[str, ...]) -> Iterator[object]:
        """The cells that give a field, in the order of the file. Repeats may be left out."""
        if name in self._plan.constants:
            yield self._plan.constants[name]
        elif sources and not self._is_events:
            for batch in self._source.batches():
                values = batch.distinct(*sources)[0]
                yield from (joined(dict(zip(sources, each, strict=True)), sources) for each in values)
        else:
            for row in self._source.rows():
                given = {name: joined(row.cells, sources)} if sources else self._given(row.cells)
                yield None if isinstance(given, str) else given.get(name)

    def usual_mark(self, is_count: bool, text: str) -> str | None:
        """For a column such as 1,234 throughout. A count has no decimals; otherwise the file's other cells may tell."""
        if is_count and not text.endswith(".000"):
            return "," if "." in text else "."
        if self._source.delimiter != ";" and "." in text:
            return "."
        if columns := self._plan.profile.columns:
            return mark_in(column.marked for column in columns.values())
        return mark_in(
            cell for row in itertools.islice(self._source.rows(), 1000) for cell in row.cells.values()
        )

    def accumulated(self, fields: Fields) -> float:
        try:
            gap = Decimal(str(fields["usage"]))
            if not (gap.is_finite() and 0 <= gap < 10**30):
                raise InvalidOperation
        except InvalidOperation:
            raise EventError(
                f"usage: expected a time between failures, 0 or more (got {fields['usage']!r})"
            ) from None
        self._totals[str(fields.get("asset"))] += gap
        return float(self._totals[str(fields.get("asset"))])
