"""A whole plant's work orders, asset by asset. They are held packed, since a million events would fill a gigabyte."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from operator import itemgetter
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

from service.alarms.wording import time_at
from service.errors import InputError, LifeTableError, WarrantyTableError
from service.events.base import Event, Stream
from service.events.failures import Order
from service.events.parse import EventError, parse_fields
from service.events.row_ids import RowIds
from service.files.cell_kernels import NO_TIME, plain_times
from service.files.decide.events import is_warranty_table, plan_events
from service.files.fitting import Fields
from service.files.formats.batch import Batch
from service.files.history import Arrivals
from service.files.layout import ROW_NUMBER, Layout
from service.files.located import Located, Row
from service.files.table import Table

_ODD = object()
"""In place of a cell that cannot be read. Its row is read by itself, which says what is wrong."""
_AS_THEY_ARE = ("id", "description")
_ENCODER, _DECODER = msgspec.msgpack.Encoder(enc_hook=str), msgspec.msgpack.Decoder()


class Logs:
    """Iterating it gives each asset with its events, as `analyze` would read and order them, and can be done once."""

    def __init__(self, tables: Sequence[Table], layout: Layout) -> None:
        self._tables = tables
        self.repeats = Counter[str]()
        """How many priced rows were `twins`, `lines`, `foreign lines` or `repriced`."""
        self._packed = defaultdict[str, list[bytes]](list)
        for number, table in enumerate(tables):
            if not table.is_events and is_warranty_table(table.profile, table.layout):
                raise WarrantyTableError(f"{table.name}: these are warranty records, and not work orders")
            try:
                plan = table.decide(partial(plan_events, sample=table.sample, stem=table.source.stem))
            except LifeTableError:
                raise InputError(f"{table.name} is a table of ages, which forewarn life reads") from None
            if (kind := plan.constants.get("type", "failure").lower()) in ("failure", "work"):
                self._add(number, table)
            else:
                layout.doubt(
                    f"{table.name} is not used, since its rows are taken for {kind.replace('_', ' ')}s."
                    " If they are work orders, give --set type=failure"
                )

    def __len__(self) -> int:
        return len(self._packed)

    def __iter__(self) -> Iterator[tuple[str, list[Event]]]:
        for asset in sorted(self._packed):
            items = [item for packed in self._packed.pop(asset) for item in self._unpacked(packed)]
            items = self._once(self._with_lines_added(items))
            arrivals = Arrivals()
            placed = sorted(((arrivals.place(item.event), item.event) for item in items), key=itemgetter(0))
            yield asset, [event for _, event in placed]

    def _with_lines_added(self, items: list[Located]) -> list[Located]:
        """Rows of one file that share an order's number, and differ in what they say, are that order's lines."""
        places, said, kept = dict[tuple[str, str | None], int](), set[object](), list[Located]()
        twins = Counter[str]()
        for item in items:
            event, key = item.event, (item.file, item.event.id)
            if not isinstance(event, Order):
                places.pop(key, None)  # It may have been retracted.
            elif event.cost:
                words = (
                    key,
                    event.cost,
                    event.description,
                    event.component,
                    event.id or (event.time, event.usage),
                )
                is_twin = words in said
                said.add(words)
                twins[item.file] += is_twin and not event.id
                if event.id and (place := places.setdefault(key, len(kept))) < len(kept):
                    first = kept[place].event
                    assert isinstance(first, Order)
                    if not is_twin:
                        is_alike = first.currency == event.currency
                        self.repeats["lines" if is_alike else "foreign lines"] += 1
                        total = (first.cost or 0) + event.cost * is_alike
                        kept[place] = kept[place]._replace(event=first.model_copy(update={"cost": total}))
                    continue
            kept.append(item)
        self.repeats["twins"] += max(twins.values(), default=0)
        return kept

    def _once(self, items: list[Located]) -> list[Located]:
        """Rows of several files get ids, by which a life knows a repeat and takes its later cost."""
        if len(self._tables) < 2:
            return items
        ids, costs = RowIds(), dict[str | None, float]()
        items = [item._replace(event=ids.named(item.event, item.file)) for item in items]
        for event in (item.event for item in items):
            if isinstance(event, Order) and event.cost:
                self.repeats["repriced"] += costs.setdefault(event.id, event.cost) != event.cost
        return items

    def _add(self, number: int, table: Table) -> None:
        for rows in _rows_of(table):
            by_asset = defaultdict[str, list[tuple[int, Fields]]](list)
            for row in rows:
                by_asset[str(row[1]["asset"]).strip()].append(row)
            for asset, own in by_asset.items():
                self._packed[asset].append(_ENCODER.encode((number, own)))

    def _unpacked(self, packed: bytes) -> Iterator[Located]:
        number, rows = _DECODER.decode(packed)
        table = self._tables[number]
        name = f"{table.name}\x1f{number}"  # The same file may have been given twice.
        for line, fields in rows:
            try:
                yield Located(parse_fields(fields), name, line)
            except EventError as error:
                table.refuse(Row(line, fields), str(error))


def _rows_of(table: Table) -> Iterator[list[tuple[int, Fields]]]:
    """Some thousands at a time, each with its line."""
    plan = table.plan
    is_numbered = any(ROW_NUMBER in sources for sources in plan.columns.values())
    if (
        table.is_events
        or plan.preset
        or plan.has("count")
        or "type" in plan.columns
        or is_numbered
        or table.fitter.has_gaps
    ):
        rows = filter(None, table.read(_checked))
        while some := list(islice(rows, 50_000)):
            yield some
        return
    for batch in table.batches():
        try:
            found, is_odd = _by_columns(table, batch)
        except InputError as error:
            raise error.at(table.name) from None
        odd = sorted([*batch.only(is_odd).rows(), *batch.bad], key=lambda row: row.line)
        yield sorted([*found, *filter(None, table.read(_checked, rows=odd))], key=itemgetter(0))


def _checked(line: int, fields: Fields) -> tuple[int, Fields] | None:
    if fields.get("type") == "reading":
        return None
    event = parse_fields(fields)
    is_wanted = event.subject and Stream.FAILURES in event.streams
    return (line, event.model_dump(exclude_defaults=True)) if is_wanted else None


def _by_columns(table: Table, batch: Batch) -> tuple[list[tuple[int, Fields]], Any]:
    """What `Table.read` would give for the plain rows, and which rows are not plain."""
    fitter, plan, found = table.fitter, table.plan, []
    is_odd = np.full(len(batch), bool(batch.cells))
    if batch.cells or not len(batch):
        return [], is_odd
    fixed = fitter.converted(dict(plan.constants), {})
    columns = {name: _column(table, batch, name) for name in plan.columns if name not in plan.constants}
    columns["planned"] = _each(batch, fitter.work_columns, fitter.planned_in)
    names = list(columns)
    for at, (line, *values) in enumerate(zip(batch.lines.tolist(), *columns.values(), strict=True)):
        fields = {name: value for name, value in zip(names, values, strict=True) if value is not None}
        fields |= fixed
        if _ODD in values or "asset" not in fields or not ("time" in fields or "usage" in fields):
            is_odd[at] = True
        elif fitter.finish(fields):
            found.append((line, fields))
    return found, is_odd


def _column(table: Table, batch: Batch, field: str) -> Sequence[Any]:
    sources, fitter = table.plan.columns[field], table.fitter
    array, raw = batch.array(sources[0]), {"type": "failure"}
    if len(sources) == 1 and not any(name == field for name, _ in table.plan.recodes):
        if field in _AS_THEY_ARE and pa.types.is_string(array.type):
            return batch.values(sources[0])
        is_time = field in ("time", "restored") and array.null_count < len(array)
        if is_time and (times := plain_times(array, table.layout.zone is None)) is not None:
            fitter.value(field, sources, array.drop_null()[-1].as_py(), {})  # It says what it assumes.
            return [None if each == NO_TIME else time_at(each / 1e6) for each in times.tolist()]
        if field == "cost" and pa.types.is_string(array.type):
            cells = zip(fitter.costs(sources).all_of(array), batch.values(sources[0]), strict=True)
            return [cost or fitter.value(field, sources, cell, raw) for cost, cell in cells]
    return _each(
        batch, sources, lambda cells: fitter.value(field, sources, fitter.cell(field, cells, sources), raw)
    )


def _each(batch: Batch, sources: Sequence[str], convert: Any) -> list[Any]:
    """`convert` is given each different set of cells once."""
    values, codes = batch.distinct(*sources)
    found = []
    for own in values:
        try:
            found.append(convert(dict(zip(sources, own, strict=True))))
        except EventError:
            found.append(_ODD)
    return [found[code] for code in codes.tolist()]
