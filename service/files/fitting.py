"""Rows to event fields, with each column's numbers and dates read the one way that fits all of it."""

import itertools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import datetime
from decimal import Decimal, InvalidOperation
from functools import partial
from typing import Any

from service.errors import InputError
from service.events.parse import EventError, shown
from service.files.headers import Plan
from service.files.layout import ROW_NUMBER, Layout, plain_name
from service.files.located import Row
from service.files.numbers import NumberColumn, looks_like_number, mark_in
from service.files.presets import PRESETS
from service.files.quality import goodness
from service.files.rows import Source
from service.files.times import TimeColumn

Fields = dict[str, Any]
_TIMES = {"time", "reported", "vintage", "component_vintage", "left"}
_NAMES = {"asset", "sensor", "product", "fleet"}
_COUNTS = {"units", "count", "failures"}
_NUMBERS = _COUNTS | {"value", "usage", "installed", "removed", "exposure", "age"}
_MONTH_OR_YEAR = re.compile(r"\d{4}([-/]?\d\d)?|([A-Za-z]+|\d\d?)[-/ ]\d{4}|[A-Za-z]+-\d\d")
_CURRENCY_SIGNS = "$€£¥ \u00a0"
_NO_VALUE = {"na", "n/a", "#n/a", "nan", "null", "none", "-", "00.00.0000", "0000-00-00"}


class Fitter:
    """`is_events` says that the rows are events already, whose cells are all fields."""

    def __init__(self, source: Source, plan: Plan, layout: Layout, is_events: bool) -> None:
        self._source, self._plan, self._layout, self._is_events = source, plan, layout, is_events
        self._preset = PRESETS[layout.preset] if layout.preset else None
        self._readers: dict[tuple[str, tuple[str, ...]], Callable[..., Any]] = {}
        self._totals: dict[object, Decimal] = defaultdict(Decimal)
        self._gaps = layout.gaps or [*map(plain_name, plan.columns.get("usage", ()))] == ["tbf"]
        self._has_bad_cost = False
        self._names: set[tuple[str, str]] = set()
        self._spellings: dict[tuple[str, str], str] = {}

    def fields(
        self, row: Row, columns: dict[str, tuple[str, ...]], counts: tuple[str, ...], number: int
    ) -> list[Fields]:
        cells, recodes = row.cells, self._layout.recodes
        if (raw := self._given(cells)) is None:
            return []
        for name, sources in columns.items():
            raw[name] = number if sources[0] == ROW_NUMBER else _cell(cells, sources)
        raw.update(self._plan.constants)
        fields: Fields = {}
        for name, value in raw.items():
            if recodes:
                value = recodes.get((name, str(value).casefold()), value)
            if value is None or value == "":
                continue
            if name in _NUMBERS or name in counts or name in _TIMES:
                if isinstance(value, str) and value.casefold() in _NO_VALUE:
                    continue
                value = self._convert(name, columns.get(name, ()), value, raw, name in counts)
            elif name == "cost":
                value = self._cost(columns.get(name, ()), value, raw)
            elif name == "good":
                value = goodness(value)
            elif isinstance(value, str):
                value = (
                    value.strip().lower()
                    if name == "type"
                    else value
                    if value.isascii()
                    else unicodedata.normalize("NFC", value)
                )
                if name in _NAMES and (name, value) not in self._names:
                    self._note_look_alike(name, value)
            if name.startswith("tags."):
                fields["tags"] = (fields["tags"] if isinstance(fields.get("tags"), dict) else {}) | {
                    name[5:]: value
                }
            else:
                fields[name] = value
        if self._gaps and "usage" in fields:
            fields["usage"] = self._accumulated(fields)
        if self._layout.wide:
            return self._per_sensor(fields, cells)
        if fields.get("type") == "reading" and "value" not in fields and "value" in columns:
            fields["good"] = False
        return [fields]

    def _cost(self, sources: tuple[str, ...], cell: object, raw: Fields) -> float | None:
        """A cost that cannot be read leaves its claim without one, and is remarked on once."""
        try:
            bare = cell.strip(_CURRENCY_SIGNS) if isinstance(cell, str) else cell
            if (cost := float(self._convert("cost", sources, bare, raw, is_count=False))) >= 0:
                return cost
        except (InputError, ValueError, TypeError):
            pass
        if not self._has_bad_cost and "vintage" in raw and str(cell).casefold() not in _NO_VALUE:
            self._has_bad_cost = True
            self._layout.say(
                f"cost: {shown(cell)} is not a plain amount of 0 or more, so such claims count as unpriced"
            )
        return None

    def _note_look_alike(self, field: str, name: str) -> None:
        """Names are never merged, since P-1 and p-1 may be two things; but more often one is a slip."""
        self._names.add((field, name))
        folded = unicodedata.normalize("NFKC", name).casefold().strip(" .")
        if (first := self._spellings.setdefault((field, folded), name)) != name:
            self._layout.say(f"{field} {name!r} is kept apart from {first!r} (--recode joins them)")

    def _given(self, cells: Fields) -> Fields | None:
        if self._preset:
            return self._preset.fields({plain_name(name): cell for name, cell in cells.items()})
        return dict(cells) if self._is_events else {}

    def _convert(self, name: str, sources: tuple[str, ...], value: Any, raw: Fields, is_count: bool) -> Any:
        if name.endswith("vintage") and _MONTH_OR_YEAR.fullmatch(str(value)):
            return value  # A month or a year.
        if (name, sources) not in self._readers:
            cells, usual = (
                partial(self.column, name, sources),
                partial(self.usual_mark, is_count or name in _COUNTS),
            )
            self._readers[name, sources] = (
                TimeColumn(name, cells, self._layout)
                if name in _TIMES
                else NumberColumn(name, cells, self._layout.decimal, usual)
            )
        reader = self._readers[name, sources]
        if name not in _TIMES:
            return reader(value)
        time: datetime = reader(
            value, (str(raw.get("asset")), str(raw.get("sensor"))) if self._layout.zone else None
        )
        is_local_day = name.endswith("vintage") and self._layout.zone and time.hour
        return time.astimezone(self._layout.zone) if is_local_day else time

    def column(self, name: str, sources: tuple[str, ...]) -> Iterator[object]:
        if name in self._plan.constants:
            return iter([self._plan.constants[name]])
        rows = (row.cells for row in self._source.rows())
        return (_cell(cells, sources) if sources else (self._given(cells) or {}).get(name) for cells in rows)

    def usual_mark(self, is_count: bool, text: str) -> str | None:
        """For a column such as 1,234 throughout. A count has no decimals; otherwise the file's other cells may tell."""
        if is_count and not text.endswith(".000"):
            return "," if "." in text else "."
        if self._source.delimiter != ";" and "." in text:
            return "."
        return mark_in(
            cell for row in itertools.islice(self._source.rows(), 1000) for cell in row.cells.values()
        )

    def _accumulated(self, fields: Fields) -> float:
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

    def _per_sensor(self, fields: Fields, cells: Fields) -> list[Fields]:
        readings = []
        for name in self._plan.others:
            if (cell := cells.get(name)) is not None and cell != "":
                is_number = not isinstance(cell, str) or looks_like_number(cell)
                value = (
                    {"value": self._convert("value", (name,), cell, {}, False)}
                    if is_number
                    else {"good": False}
                )
                readings.append(fields | {"sensor": name} | value)
        return readings


def _cell(cells: Fields, sources: tuple[str, ...]) -> Any:
    if len(sources) == 1:
        return cells.get(sources[0])
    return " ".join(str(cells.get(name) or "") for name in sources).strip()
