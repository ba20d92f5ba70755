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
from service.files.decide.sample import joined
from service.files.formats.batch import Batch, Codes, is_filled
from service.files.labels import Labels
from service.files.layout import ROW_NUMBER, plain_name
from service.files.located import Row
from service.files.spreading import Spreader
from service.files.state_rows import StateRows
from service.files.table import Table
from service.files.worded import Owner, Worded, worded_sensors

_STAND_INS: dict[str, Any] = {"type": "reading", "time": None, "usage": 0, "value": 0, "good": True}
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
        self._stand_ins: dict[str, list[Reading]] = {}
        self._states = StateRows(labels, table.name)
        self._rows = 0
        self._before: tuple[list[Any], Codes, list[Any], Codes] | None = None
        self._spreader = None
        if plan.spreads_days:
            keys = [name for field in ("asset", "sensor", "time") for name in plan.columns.get(field, ())]
            self._spreader = Spreader(table.kept(), keys)

    def records(self) -> Iterator[Records]:
        try:
            worded = worded_sensors(self._table, self._keys, self._sensor_of)
        except InputError as error:
            raise error.at(self._table.name) from None
        for batch in self._table.batches():
            errors: Errors = {}
            try:
                records = self._convert(self._numbered(batch), errors, worded) if len(batch) else None
            except InputError as error:
                raise error.at(self._table.name) from None
            bad = [*batch.bad, *(batch.row(at)._replace(problem=reason) for at, reason in errors.items())]
            for row in sorted(bad, key=lambda row: row.line):
                self._table.refuse(row, row.problem or "")
            if records is not None:
                yield records
        repeats = len(self._states)
        for records in self._states.changes():
            repeats -= len(records)
            yield records
        if repeats and (worded.states or self._plan.has_own_states):
            self._table.layout.unused["a state that had not changed"] += repeats

    def _numbered(self, batch: Batch) -> Batch:
        if not any(ROW_NUMBER in sources for sources in self._plan.columns.values()):
            return batch
        numbers, self._rows = pa.array(self._rows + 1 + np.arange(len(batch))), self._rows + len(batch)
        return Batch(batch.columns | {ROW_NUMBER: numbers}, batch.lines, batch.bad, batch.cells)

    def _convert(self, batch: Batch, errors: Errors, worded: Worded) -> Records:
        plan, (owners, which) = self._plan, batch.distinct(*self._keys)
        times, usages = self._times(batch, errors), self._usages(batch, errors)
        for at in np.flatnonzero((times == NO_TIME) & np.isnan(usages)).tolist():
            errors.setdefault(at, "time: missing; give a time or a usage")
        is_named = each_distinct(owners, which, lambda owner: bool(self._stand_ins_of(owner)), False, errors)
        is_wordy, is_state = (
            np.array([repr(owner) in keys for owner in owners])[which]
            for keys in (worded.unused, worded.states)
        )
        sources: list[tuple[str, ...]] = [(name,) for name in plan.sensors]
        sources = sources or [plan.columns.get("value", ())]
        unread: Errors = {}
        values = np.array([self._numbers(batch, "value", own, unread) for own in sources]).T
        errors |= {
            at: why for at, why in unread.items() if not (at in errors or is_wordy[at] or is_state[at])
        }
        trusted = self._trusted(batch, errors)
        states = []
        if worded.states:
            is_used = is_state & trusted[:, 0]
            states.append(self._states_in(batch, None, plan.columns["value"], is_used, errors))
        for column in plan.columns.get("state", ()):
            is_used = is_filled(batch.array(column))
            if plan.has_own_states:
                is_state |= is_used
                states.append(self._states_in(batch, None, (column,), is_used & trusted[:, 0], errors))
            else:
                states.append(self._states_in(batch, column, (column,), is_used, errors))
        kept = np.array([is_filled(batch.array(name)) for name in plan.sensors] or [is_named]).T
        kept[list(errors)] = False
        if worded.unused:
            self._table.layout.unused["of a sensor that holds only text"] += int(
                (is_wordy & kept[:, 0]).sum()
            )
        kept[is_wordy | is_state] = False
        kept &= bool(plan.sensors) or plan.has("value")
        orders = np.where(times == NO_TIME, order_of_usage(usages), times)

        def records_at(rows: Codes, labels: Any, values: Any, good: Any) -> Records:
            records = np.empty(rows.size, RECORD)
            records["order"], records["usage"], records["line"] = (
                orders[rows],
                usages[rows],
                batch.lines[rows],
            )
            records["label"], records["value"], records["good"] = labels, values, good
            return records

        for own in states:
            own[list(errors)] = -1
            self._states.add(records_at(np.flatnonzero(own >= 0), own[own >= 0], math.nan, True))
        rows, sensors = np.nonzero(kept)
        labels = np.zeros((len(owners), len(sources)), np.int32)
        for code in np.flatnonzero(np.bincount(which[kept.any(axis=1)])).tolist():
            labels[code] = self._label(owners[code])
        return records_at(
            rows, labels[which[rows], sensors], values[kept], (trusted & ~np.isnan(values))[kept]
        )

    def _states_in(
        self,
        batch: Batch,
        sensor: str | None,
        sources: tuple[str, ...],
        is_used: NDArray[np.bool_],
        errors: Errors,
    ) -> NDArray[np.int64]:
        """Each row's label, or -1 if it states nothing. With no `sensor`, that is the row's own."""
        (cells, codes), rows = self._cells(batch, "state", sources), np.flatnonzero(is_used)
        owners, which = batch.distinct(*self._keys)
        pairs, pair_of_row = np.unique(which[rows] * len(cells) + codes[rows], return_inverse=True)

        def label(pair: int) -> int | None:
            state = self._fitter.value("state", sources, cells[pair % len(cells)], {})
            if state is None:
                return None
            return self._states.label(self._stand_ins_of(owners[pair // len(cells)])[0], sensor, state)

        labels = np.full(len(batch), -1)
        labels[rows] = each_distinct(pairs.tolist(), pair_of_row, label, -1, errors, rows)
        return labels

    def _label(self, owner: Owner) -> NDArray[np.int32]:
        """For each sensor of a row that has these values in the columns that name things."""
        if (key := repr(owner)) not in self._known:
            found = [self._labels.index(self._table.name, each) for each in self._stand_ins_of(owner)]
            self._known[key] = np.array(found, np.int32)
        return self._known[key]

    def _stand_ins_of(self, owner: Owner) -> list[Reading]:
        """A stand-in for each sensor of such a row. Raises EventError for what cannot be a name or a tag."""
        if (key := repr(owner)) not in self._stand_ins:
            row = Row(0, dict(zip(self._keys, owner, strict=True)))
            fields = self._fitter.fields(row, self._naming, (), row.cells.get(ROW_NUMBER, 0))[0] | _STAND_INS
            header, found = self._table.source.header, []
            for column in self._plan.sensors or self._plan.columns.get("value", ("",))[:1]:
                own: dict[str, Any] = {"sensor": column} if self._plan.sensors else {}
                if not (column or self._plan.has("value") or self._plan.has_own_states):
                    own["sensor"] = "-"  # The table has only states.
                held = self._plan.profile.columns.get(column)
                if unit := (header and header.units.get(column)) or (held and held.usual_unit):
                    own["tags"] = {"unit": unit[:256]} | (fields.get("tags") or {})
                reading = parse_fields(fields | own)
                assert isinstance(reading, Reading)
                found.append(reading)
            self._stand_ins[key] = found
        return self._stand_ins[key]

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
            is_odd = ~is_plain & is_filled(array)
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

    def _sensor_of(self, owner: Owner) -> str:
        """Empty for a bad row, which is refused when its turn comes."""
        with contextlib.suppress(EventError):
            return self._stand_ins_of(owner)[0].sensor
        return ""
