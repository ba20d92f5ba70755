"""A table of readings to arrays, with no object for each reading."""

import contextlib
import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from service.errors import InputError
from service.events.columns import RECORD, Records, order_of_time, order_of_usage
from service.events.fields import LARGEST_NUMBER
from service.events.parse import EventError, parse_fields
from service.events.readings import Reading
from service.files.cell_kernels import NO_TIME, Errors, each_distinct, plain_numbers, plain_times
from service.files.decide.plan import named
from service.files.decide.sample import joined
from service.files.formats.batch import Batch, Codes
from service.files.labels import Labels
from service.files.layout import ROW_NUMBER, plain_name
from service.files.located import Row
from service.files.numbers import looks_like_number
from service.files.shapes import NO_VALUE, TEXT
from service.files.spreading import Spreader
from service.files.table import Table
from service.files.vocabulary import OUT_OF_ORDER

_STAND_INS: dict[str, Any] = {"type": "reading", "time": None, "usage": 0, "value": 0, "good": True}
_UNMEASURED = NO_VALUE | OUT_OF_ORDER
_ANY_READING = _STAND_INS | {"asset": "a", "sensor": "s"}


class ColumnReader:
    """Gives what `Table.read` would, for a table whose rows are all readings."""

    def __init__(self, table: Table, labels: Labels) -> None:
        self._table, self._plan, self._fitter, self._labels = table, table.plan, table.fitter, labels
        plan = table.plan
        self._naming = {
            name: own
            for name, own in plan.columns.items()
            if name in ("asset", "sensor", "backfill") or "tags" in name
        }
        tag = [name for name in plan.profile.columns if plan.preset and plain_name(name) == "tag"]
        self._keys = list(dict.fromkeys([*tag, *(name for names in self._naming.values() for name in names)]))
        self._series = [*tag, *plan.columns.get("asset", ()), *plan.columns.get("sensor", ())]
        self._known: dict[str, NDArray[np.int32]] = {}
        self._rows = 0
        self._before: tuple[list[Any], Codes, list[Any], Codes] | None = None
        self._spreader = None
        if plan.spreads_days:
            keys = [name for field in ("asset", "sensor", "time") for name in plan.columns.get(field, ())]
            self._spreader = Spreader(table.kept(), keys)

    def records(self) -> Iterator[Records]:
        wordy = self._sensors_of_words()
        for batch in self._table.batches():
            errors: Errors = {}
            try:
                records = self._convert(self._numbered(batch), errors, wordy) if len(batch) else None
            except InputError as error:
                raise error.at(self._table.name) from None
            bad = [*batch.bad, *(batch.row(at)._replace(problem=reason) for at, reason in errors.items())]
            for row in sorted(bad, key=lambda row: row.line):
                self._table.refuse(row, row.problem or "")
            if records is not None:
                yield records

    def _numbered(self, batch: Batch) -> Batch:
        if not any(ROW_NUMBER in sources for sources in self._plan.columns.values()):
            return batch
        numbers, self._rows = pa.array(self._rows + 1 + np.arange(len(batch))), self._rows + len(batch)
        return Batch(batch.columns | {ROW_NUMBER: numbers}, batch.lines, batch.bad, batch.cells)

    def _convert(self, batch: Batch, errors: Errors, wordy: set[str]) -> Records:
        plan, (owners, which) = self._plan, batch.distinct(*self._keys)
        times, usages = self._times(batch, errors), self._usages(batch, errors)
        for at in np.flatnonzero((times == NO_TIME) & np.isnan(usages)).tolist():
            errors.setdefault(at, "time: missing; give a time or a usage")
        is_named = each_distinct(owners, which, lambda owner: self._label(owner).size > 0, False, errors)
        sources: list[tuple[str, ...]] = [(name,) for name in plan.sensors]
        sources = sources or [plan.columns.get("value", ())]
        values = np.array([self._numbers(batch, "value", own, errors) for own in sources]).T
        good = ~np.isnan(values) & self._trusted(batch, errors)
        kept = np.array([_is_filled(batch.array(name)) for name in plan.sensors] or [is_named]).T
        kept[list(errors)] = False
        if wordy:
            is_wordy = np.array([repr(owner) in wordy for owner in owners])[which] & kept[:, 0]
            self._table.layout.unused["of a sensor that holds only text"] += int(is_wordy.sum())
            kept[is_wordy] = False
        rows, sensors = np.nonzero(kept)
        nobody = np.zeros(len(sources), np.int32)
        records = np.empty(rows.size, RECORD)
        records["order"] = np.where(times == NO_TIME, order_of_usage(usages), times)[rows]
        records["usage"], records["line"] = usages[rows], batch.lines[rows]
        records["value"], records["good"] = values[kept], good[kept]
        records["label"] = np.array([self._known.get(repr(owner), nobody) for owner in owners])[
            which[rows], sensors
        ]
        return records

    def _label(self, owner: tuple[Any, ...]) -> NDArray[np.int32]:
        """For each sensor of a row that has these values in the columns that name things."""
        if (key := repr(owner)) not in self._known:
            row = Row(0, dict(zip(self._keys, owner, strict=True)))
            fields = self._fitter.fields(row, self._naming, (), row.cells.get(ROW_NUMBER, 0))[0] | _STAND_INS
            header, name = self._table.source.header, self._table.name
            found = []
            for column in self._plan.sensors or self._plan.columns.get("value", ("",))[:1]:
                own: dict[str, Any] = {"sensor": column} if self._plan.sensors else {}
                held = self._plan.profile.columns.get(column)
                if unit := (header and header.units.get(column)) or (held and held.usual_unit):
                    own["tags"] = {"unit": unit[:256]} | (fields.get("tags") or {})
                reading = parse_fields(fields | own)
                assert isinstance(reading, Reading)
                found.append(self._labels.index(name, reading))
            self._known[key] = np.array(found, np.int32)
        return self._known[key]

    def _cells(self, batch: Batch, field: str, sources: tuple[str, ...]) -> tuple[list[Any], Codes]:
        if field in self._plan.constants or not sources:
            return [self._plan.constants.get(field)], np.zeros(len(batch), np.intp)
        values, codes = batch.distinct(*sources)
        return [joined(dict(zip(sources, each, strict=True)), sources) for each in values], codes

    def _plain_column(self, batch: Batch, field: str, sources: tuple[str, ...]) -> pa.Array | None:
        """The one column that gives a field, unless its cells need the rule for one cell whatever they hold."""
        is_changed = field in self._plan.constants or any(name == field for name, _ in self._plan.recodes)
        if is_changed or len(sources) != 1:
            return None
        array = batch.array(sources[0])
        return None if sources[0] in batch.cells and pa.types.is_string(array.type) else array

    def _checked(
        self, field: str, sources: tuple[str, ...], cell: Any, raw: dict[str, Any] | None = None
    ) -> Any:
        value = self._fitter.value(field, sources, cell, raw or {})
        if value is None or (field == "value" and isinstance(value, float) and not math.isfinite(value)):
            return None
        checked = getattr(parse_fields(_ANY_READING | {field: value}), field)
        return order_of_time(checked) if field == "time" else checked

    def _numbers(
        self, batch: Batch, field: str, sources: tuple[str, ...], errors: Errors
    ) -> NDArray[np.float64]:
        convert = partial(self._checked, field, sources)
        if (array := self._plain_column(batch, field, sources)) is None:
            return each_distinct(*self._cells(batch, field, sources), convert, math.nan, errors)
        column = self._plan.profile.columns.get(sources[0])
        mark = self._fitter.reader(field, sources).mark(column.marked) if column and column.marked else "."
        numbers = plain_numbers(array, mark)
        is_plain = (numbers >= (0 if field == "usage" else -LARGEST_NUMBER)) & (numbers <= LARGEST_NUMBER)
        if np.count_nonzero(is_plain) + array.null_count < len(array):
            is_odd = ~is_plain & _is_filled(array)
            odd = Batch({sources[0]: array}, batch.lines).only(is_odd)
            rows = np.flatnonzero(is_odd)
            numbers[rows] = each_distinct(*self._cells(odd, field, sources), convert, math.nan, errors, rows)
        return numbers

    def _usages(self, batch: Batch, errors: Errors) -> NDArray[np.float64]:
        usages = self._numbers(batch, "usage", self._plan.columns.get("usage", ()), errors)
        if self._fitter.has_gaps:
            assets, which = self._cells(batch, "asset", self._plan.columns.get("asset", ()))
            for at in np.flatnonzero(~np.isnan(usages)).tolist():
                usages[at] = self._fitter.accumulated(
                    {"asset": assets[which[at]], "usage": usages[at].item()}
                )
        return usages

    def _times(self, batch: Batch, errors: Errors) -> NDArray[np.int64]:
        sources = self._plan.columns.get("time", ())
        array, convert = self._plain_column(batch, "time", sources), partial(self._checked, "time", sources)
        if array is not None and (times := plain_times(array, self._table.layout.zone is None)) is not None:
            with contextlib.suppress(EventError):
                convert(array.drop_null()[-1].as_py())  # It says what it assumes.
        else:
            reader, (cells, codes) = self._fitter.reader("time", sources), self._cells(batch, "time", sources)
            before, times = reader.came_twice, each_distinct(cells, codes, convert, NO_TIME, errors)
            if reader.came_twice > before:
                # Such a time is placed by the row before it in its series, which may be in the last batch.
                if self._before:
                    self._times_in_turn(*self._before)
                times, self._before = self._times_in_turn(cells, codes, *batch.distinct(*self._series)), None
            elif self._table.layout.zone:
                self._before = (cells, codes, *batch.distinct(*self._series))
        return self._spreader.spread(batch, times) if self._spreader else times

    def _times_in_turn(
        self, cells: list[Any], codes: Codes, owners: list[Any], which: Codes
    ) -> NDArray[np.int64]:
        def convert(at: int) -> Any:
            return self._checked(
                "time", self._plan.columns["time"], cells[codes[at]], {"asset": owners[which[at]]}
            )

        return each_distinct(list(range(len(codes))), np.arange(len(codes)), convert, NO_TIME, {})

    def _trusted(self, batch: Batch, errors: Errors) -> NDArray[np.bool_]:
        """By row and sensor."""
        sources, sensors = (
            self._plan.columns.get("good", ()),
            {name: at for at, name in enumerate(self._plan.sensors)},
        )
        stated = each_distinct(
            *self._cells(batch, "good", sources), partial(self._checked, "good", sources), True, errors
        )
        trusted = np.repeat(stated[:, None], len(sensors) or 1, axis=1)
        for column, is_good, sensor in self._plan.qualities:
            found = each_distinct(*self._cells(batch, "", (column,)), is_good, True, errors)
            if sensor is None:
                trusted &= found[:, None]
            elif sensor in sensors:
                trusted[:, sensors[sensor]] &= found
        return trusted

    def _sensors_of_words(self) -> set[str]:
        """A long table may hold switches and messages too. They never have a number, and are no sensors."""
        value = self._plan.column("value")
        if not (value and value.shapes[TEXT] and self._keys):
            return set()
        worded: dict[str, tuple[Any, ...]] = {}
        numbered = set[str]()
        for batch in self._table.kept():
            owners, which = batch.distinct(*self._keys)
            cells, codes = self._cells(batch, "value", self._plan.columns["value"])
            texts = [
                "" if cell is None or str(cell).casefold() in _UNMEASURED else str(cell) for cell in cells
            ]
            recoded = [self._plan.recodes.get(("value", text.casefold()), text) for text in texts]
            is_number = np.array([looks_like_number(text) for text in recoded], bool)
            is_word = np.array(list(map(bool, recoded)), bool) & ~is_number
            numbered.update(repr(owners[code]) for code in np.unique(which[is_number[codes]]).tolist())
            worded |= {repr(owners[code]): owners[code] for code in np.unique(which[is_word[codes]]).tolist()}
        wordy = {
            key: " ".join(map(str, filter(None, own))) for key, own in worded.items() if key not in numbered
        }
        if wordy:
            self._table.layout.doubt(
                f"{self._table.name}: {named(wordy.values())} never {'has' if len(wordy) == 1 else 'have'} a number,"
                " and text is no sensor (--recode value:WORD=NUMBER makes it one)"
            )
        return set(wordy)


def _is_filled(array: pa.Array) -> NDArray[np.bool_]:
    if not array.null_count:
        return np.ones(len(array), bool)
    filled: NDArray[np.bool_] = array.is_valid().to_numpy(zero_copy_only=False)
    return filled
