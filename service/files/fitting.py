"""Rows to event fields, with each column's numbers and dates read the one way that fits all of it."""

import itertools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import datetime
from decimal import Decimal, InvalidOperation
from functools import partial
from pathlib import Path
from typing import Any

from service.errors import InputError
from service.events.parse import EventError
from service.files.headers import (
    EVENT_SYNONYMS,
    SHIP_DATES,
    WARRANTY_SYNONYMS,
    Plan,
    Synonyms,
    column_named,
    complete_for_events,
    is_warranty_table,
    plan_for,
    stated_plan,
)
from service.files.layout import BY_PLAIN_NAME, LIFE_FIELDS, ROW_NUMBER, Layout, plain_name
from service.files.located import Row
from service.files.numbers import NumberColumn, mark_in
from service.files.presets import PRESETS
from service.files.quality import goodness
from service.files.rows import Progress, Source
from service.files.times import TimeColumn
from service.files.where import predicate_for

Fields = dict[str, Any]
_TIMES = {"time", "reported", "vintage", "component_vintage", "left"}
_NAMES = {"asset", "sensor", "product", "fleet"}
_COUNTS = {"units", "count", "failures"}
_NUMBERS = _COUNTS | {"value", "usage", "installed", "removed", "exposure", "age"}
_MONTH_OR_YEAR = re.compile(r"\d{4}([-/]?\d\d)?|([A-Za-z]+|\d\d?)[-/ ]\d{4}|[A-Za-z]+-\d\d")
_NO_VALUE = {"na", "n/a", "#n/a", "nan", "null", "none", "-", "00.00.0000", "0000-00-00"}
_TOTAL = re.compile(r"(grand )?totals?:?|sum(me)?", re.IGNORECASE)


class Table:
    """One file. After `plan` is read, it says which fields the file offers."""

    def __init__(
        self, path: Path, layout: Layout, progress: Progress, synonyms: Synonyms = EVENT_SYNONYMS
    ) -> None:
        self._layout, self._preset = layout, PRESETS[layout.preset] if layout.preset else None
        named = [
            *layout.columns.values(),
            *(item.column for item in layout.conditions),
            *(self._preset.needs if self._preset else ()),
        ]
        words = [*synonyms.values(), *([SHIP_DATES] if synonyms is EVENT_SYNONYMS else [])]
        known = {
            *(n for n in BY_PLAIN_NAME if n not in LIFE_FIELDS or synonyms is WARRANTY_SYNONYMS),
            *itertools.chain(*words),
            *map(plain_name, named),
        }
        self.source = Source(path, layout, known)
        self._rows = self.source.rows(progress)
        self._first = next(self._rows, None)
        self._readers: dict[tuple[str, tuple[str, ...]], Callable[..., Any]] = {}
        self._totals: dict[object, Decimal] = defaultdict(Decimal)
        cells = self._first.cells if self._first else {}
        self.is_events = self.source.is_json and (
            "type" in cells or not self._first or bool(self._first.problem)
        )
        self.is_warranty = False
        """A table of warranty data, where events were expected."""
        try:
            if synonyms is EVENT_SYNONYMS and self._first and not (self.is_events or self._preset):
                later = (row.cells for row in itertools.islice(self.source.rows(), 1, 1000))
                self.is_warranty = is_warranty_table(itertools.chain([cells], later), layout)
            self.plan = (
                self._plan(cells, WARRANTY_SYNONYMS if self.is_warranty else synonyms)
                if self._first
                else Plan()
            )
            tested = [
                item.column if self.is_events else column_named(item.column, cells)
                for item in layout.conditions
                if cells
            ]
        except InputError as error:
            raise InputError(f"{self.source.name}: {error}") from None
        self._conditions = [
            (
                predicate_for(
                    item, partial(self._column, name, (name,)), layout, partial(self._usual_mark, False)
                ),
                name,
            )
            for item, name in zip(layout.conditions, tested, strict=False)
        ]
        self._gaps = layout.gaps or [plain_name(name) for name in self.plan.columns.get("usage", ())] == [
            "tbf"
        ]
        self._names: set[tuple[str, str]] = set()
        self._spellings: dict[tuple[str, str], str] = {}
        if self.plan.assumed:
            layout.say(f"{self.source.name}: taking {', '.join(self.plan.assumed)}")
        for doubt in self.plan.doubts:
            layout.say(f"{self.source.name}: {doubt}")

    @property
    def is_empty(self) -> bool:
        return self._first is None

    def _plan(self, cells: Fields, synonyms: Synonyms) -> Plan:
        layout = self._layout
        if self.is_events:
            return Plan({name: (column,) for name, column in layout.columns.items()}, dict(layout.constants))
        if self._preset:
            for needed in self._preset.needs:
                if needed not in map(plain_name, cells):
                    raise InputError(
                        f"no column {needed.upper()}: --preset needs the technical names; for other headers use --map"
                    )
            return stated_plan(cells, layout)
        plan = plan_for(cells, layout, synonyms)
        if synonyms is EVENT_SYNONYMS:
            complete_for_events(plan, cells, layout, self.source.stem)
        return plan

    def read(self, use: Callable[[int, Fields], Any], extra_counts: tuple[str, ...] = ()) -> Iterator[Any]:
        """What `use` makes of each kept row's line and fields, which include the `extra_counts` columns."""
        layout, kept = self._layout, 0
        columns = self.plan.columns | {name: (name,) for name in extra_counts}
        for row in itertools.chain([self._first] if self._first else [], self._rows):
            try:
                if row.problem:
                    raise EventError(row.problem)
                if self._conditions and not all(
                    holds(row.cells.get(name)) for holds, name in self._conditions
                ):
                    continue
                kept += 1
                made = [use(row.line, fields) for fields in self._fields(row, columns, extra_counts, kept)]
            except EventError as error:
                if _TOTAL.fullmatch(str(next(filter(None, row.cells.values()), ""))):
                    layout.say(f"{self.source.name}, line {row.line}: a row of totals is passed over")
                    continue
                if layout.skip is None:
                    raise InputError(
                        f"{self.source.name}, line {row.line}: {error}{self._hint(str(error))}"
                    ) from None
                layout.skip(self.source.name, row.line, str(error), row.cells)
            except InputError as error:
                raise InputError(f"{self.source.name}, line {row.line}: {error}") from None
            else:
                yield from made

    def _hint(self, error: str) -> str:
        if error.startswith("type: expected") and "type" in self.plan.columns:
            return (
                " (--recode type:WORD=failure says what a word means; --set type=failure ignores the column)"
            )
        if not (missing := re.search(r"(\w+): missing", error)):
            return ""
        if missing[1] in self.plan.columns or (missing[1] == "time" and "usage" in self.plan.columns):
            return " (the cell is empty; --skip-bad FILE passes over such rows)"
        return " (--map FIELD=COLUMN or --set FIELD=VALUE supplies a field)"

    def _fields(
        self, row: Row, columns: dict[str, tuple[str, ...]], counts: tuple[str, ...], number: int
    ) -> list[Fields]:
        cells, recodes = row.cells, self._layout.recodes
        if (raw := self._given(cells)) is None:
            return []
        for name, sources in columns.items():
            raw[name] = number if sources[0] == ROW_NUMBER else _cell(cells, sources)
        raw.update(self.plan.constants)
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
            elif name == "good":
                value = goodness(value)
            elif isinstance(value, str):
                value = (
                    value.lower()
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

    def _note_look_alike(self, field: str, name: str) -> None:
        """Names are never merged, since P-1 and p-1 may be two things; but more often one is a slip."""
        self._names.add((field, name))
        folded = unicodedata.normalize("NFKC", name).casefold().strip(" .")
        if (first := self._spellings.setdefault((field, folded), name)) != name:
            self._layout.say(f"{field} {name!r} is kept apart from {first!r} (--recode joins them)")

    def _given(self, cells: Fields) -> Fields | None:
        if self._preset:
            return self._preset.fields({plain_name(name): cell for name, cell in cells.items()})
        return dict(cells) if self.is_events else {}

    def _convert(self, name: str, sources: tuple[str, ...], value: Any, raw: Fields, is_count: bool) -> Any:
        if name.endswith("vintage") and _MONTH_OR_YEAR.fullmatch(str(value)):
            return value  # A month or a year.
        if (name, sources) not in self._readers:
            cells, usual = (
                partial(self._column, name, sources),
                partial(self._usual_mark, is_count or name in _COUNTS),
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

    def _column(self, name: str, sources: tuple[str, ...]) -> Iterator[object]:
        if name in self.plan.constants:
            return iter([self.plan.constants[name]])
        rows = (row.cells for row in self.source.rows())
        return (_cell(cells, sources) if sources else (self._given(cells) or {}).get(name) for cells in rows)

    def _usual_mark(self, is_count: bool, text: str) -> str | None:
        """For a column such as 1,234 throughout. A count has no decimals; otherwise the file's other cells may tell."""
        if is_count and not text.endswith(".000"):
            return "," if "." in text else "."
        if self.source.delimiter != ";" and "." in text:
            return "."
        return mark_in(
            cell for row in itertools.islice(self.source.rows(), 1000) for cell in row.cells.values()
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
        for name in self.plan.others:
            if (cell := cells.get(name)) is not None and cell != "":
                is_number = not isinstance(cell, str) or any(character.isdigit() for character in cell[:2])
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
