"""Parquet files, and pandas, Polars and Arrow tables in memory."""

import contextlib
import itertools
import re
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from service.errors import InputError
from service.files.formats.batch import CELLS, Batch, array_of, trimmed
from service.files.formats.header_row import unique_names
from service.files.formats.limits import Allowance, check_columns

_LEAST_ROWS, _SHORT_TEXT, _MOST_TEXT = 100, 100, 32 << 20
_LEAST_UNPACKED, _UNPACKED_PER_BYTE = 128 << 20, 2000
"""Parquet packs far tighter than the other formats."""
_FIRST_SECOND, _END_SECOND = -62_135_596_800, 253_402_300_800
"""Of the years 1 to 9999, which are all that Python has."""
_TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_OF_TIME = re.compile("date|time|duration")


def parquet_batches(name: str, file: BinaryIO, stored: int) -> Iterator[Batch]:
    import pyarrow.parquet

    try:
        about, allowance = (
            pyarrow.parquet.read_metadata(file),
            Allowance(stored, _LEAST_UNPACKED, _UNPACKED_PER_BYTE),
        )
        size = _rows_per_batch(name, about.schema.to_arrow_schema())
        groups = [about.row_group(at) for at in range(about.num_row_groups)]
        chunks = [group.column(at) for group in groups for at in range(group.num_columns)]
        unpacked = sum(chunk.total_uncompressed_size + 8 * chunk.num_values for chunk in chunks)
        allowance.spend(name, unpacked + 8 * about.num_rows)
        # A long text that many cells share is kept once, until it is known how much room its copies need.
        opened = partial(
            pyarrow.parquet.ParquetFile, file, metadata=about, buffer_size=1 << 16, pre_buffer=False
        )
        shared = _shared_paths(chunks)
        probe, names = (
            opened(read_dictionary=shared),
            shared.intersection(about.schema.to_arrow_schema().names),
        )
        kept = shared - names | {path for path in names if _has_long_text(probe, path)}
        parquet = opened(read_dictionary=kept)
        # Arrow cannot join the dictionaries of two row groups within a list.
        each = [[at] for at in range(len(groups))] if kept else [None]
        parts = (part for own in each for part in parquet.iter_batches(size, own, use_threads=False))
        yield from _batches(name, _within(allowance, name, parts))
    except (pa.ArrowException, ValueError) as error:
        raise InputError(f"{name}: not a readable Parquet file: {error}") from None


def _shared_paths(chunks: list[Any]) -> set[str]:
    """Of the columns of text that have a dictionary, and that Arrow can read as one."""
    texts = {c.path_in_schema for c in chunks if c.physical_type == "BYTE_ARRAY" and c.has_dictionary_page}
    return texts - {c.path_in_schema for c in chunks if any("DELTA" in each for each in c.encodings)}


def _has_long_text(parquet: Any, header: str) -> bool:
    """A row group's first row comes with its whole dictionary."""
    for group in range(parquet.num_row_groups):
        for first in itertools.islice(parquet.iter_batches(1, [group], [header], use_threads=False), 1):
            column = first.column(0)
            if pa.types.is_dictionary(column.type) and (
                (pc.max(pc.binary_length(column.dictionary)).as_py() or 0) > _SHORT_TEXT
            ):
                return True
    return False


def _within(allowance: Allowance, name: str, parts: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Cut smaller, if their shared texts are long."""
    for part in parts:
        sizes = [_shared_text(column) for column in part.columns]
        for header, size in zip(part.schema.names, sizes, strict=True):
            allowance.spend(f"{name}, column {header!r}", size, cause="long texts")
        rows = max(part.num_rows // (1 + sum(sizes) // _MOST_TEXT), 1)
        yield from (part.slice(start, rows) for start in range(0, part.num_rows, rows))


def _shared_text(array: pa.Array) -> int:
    """In bytes, once each cell has its own copy."""
    kind, types = array.type, pa.types
    if types.is_dictionary(kind) and not types.is_primitive(kind.value_type):
        return pc.sum(pc.binary_length(array.dictionary).take(array.indices)).as_py() or 0
    if types.is_struct(kind):
        return sum(map(_shared_text, array.flatten()))
    return _shared_text(array.values) if types.is_nested(kind) and hasattr(array, "values") else 0


def memory_batches(name: str, table: pa.Table) -> Iterator[Batch]:
    size = _rows_per_batch(name, table.schema)
    return _batches(name, (table.slice(start, size) for start in range(0, table.num_rows, size)))


def arrow_table(data: Any) -> pa.Table:
    """Neither pandas nor Polars is imported: a table is known by what it can do."""
    try:
        if hasattr(data, "reset_index"):
            return _from_pandas(data.to_frame() if hasattr(data, "to_frame") else data)
        if hasattr(data, "collect_schema") and hasattr(data, "collect"):
            data = data.collect()
        if hasattr(data, "__arrow_c_stream__") or isinstance(data, dict):
            return pa.table(data)
    except (pa.ArrowException, ValueError, TypeError) as error:
        raise InputError(f"the table cannot be read: {error}") from None
    raise InputError(f"expected a path, or a pandas, Polars or Arrow table (got {type(data).__name__})")


def _from_pandas(frame: Any) -> pa.Table:
    """The index is kept if it has a name, or holds more than row numbers."""
    index = frame.index
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    unnamed = {kind: name for kind, name in (("M", "time"), ("m", "usage")) if name not in frame}
    named = [
        (level.name or unnamed.get(level.dtype.kind, "index"), level)
        for level in levels
        if level.name not in frame.columns and (level.name is not None or level.dtype.kind not in "iu")
    ]
    arrays, names = [], []
    for name, column in [*named, *frame.items()]:
        names.append(" ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name))
        try:
            arrays.append(
                pa.array(column.astype(str) if "period" in str(column.dtype) else column, from_pandas=True)
            )
        except (pa.ArrowException, OverflowError):
            arrays.append(
                array_of([None if gone else cell for cell, gone in zip(column, column.isna(), strict=True)])
            )
    return pa.table(arrays, names=names)


def _rows_per_batch(name: str, schema: pa.Schema) -> int:
    check_columns(name, len(schema))
    return max(CELLS // max(len(schema), 1), _LEAST_ROWS)


def _batches(name: str, parts: Iterable[Any]) -> Iterator[Batch]:
    """Rows are numbered from 1."""
    done = 0
    for part in parts:
        names = unique_names([header.strip() for header in part.schema.names])
        columns = {}
        for header, column in zip(names, part.columns, strict=True):
            try:
                columns[header] = _plain(column)
            except (pa.ArrowException, ValueError, OverflowError) as error:
                raise InputError(f"{name}: the column {header!r} cannot be read: {error}") from None
        yield Batch(columns, done + 1 + np.arange(part.num_rows))
        done += part.num_rows


def _plain(column: Any) -> pa.Array:
    """One type for each kind of value. A duration becomes hours."""
    array, types = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column, pa.types
    if types.is_dictionary(kind := array.type):
        if len(array.dictionary) > len(array):
            return _plain(array.dictionary.take(array.indices))
        return _plain(array.dictionary).take(array.indices)
    if (types.is_timestamp(kind) or types.is_date(kind)) and (
        text := _if_past_the_calendar(array)
    ) is not None:
        return text
    if types.is_timestamp(kind):
        return array.cast(pa.timestamp("us", kind.tz and "UTC"), safe=False)
    if types.is_date(kind):
        return array.cast(pa.date32(), safe=False)
    if types.is_floating(kind) or types.is_decimal(kind):
        return array.cast(pa.float64())
    if types.is_duration(kind):
        ticks_per_hour = 3600 * _TICKS[kind.unit]
        return pc.divide(array.cast(pa.int64()).cast(pa.float64(), safe=False), ticks_per_hour)
    if not (types.is_integer(kind) or types.is_boolean(kind) or types.is_nested(kind)):
        with contextlib.suppress(pa.ArrowException):
            return trimmed(array.cast(pa.string()))
        return array_of(array.to_pylist())
    if types.is_nested(kind):  # Its cells become Python's only later, where no error could name the column.
        array.validate(full=True)
        if _OF_TIME.search(str(kind)):
            array.to_pylist()
    return array


def _if_past_the_calendar(array: pa.Array) -> pa.Array | None:
    """As text, if it holds such as a database's `infinity`. That is then an error only in a column that is used."""
    is_days = pa.types.is_date32(array.type)
    counts = array.view(pa.int32() if is_days else pa.int64())
    first, end = (
        second // 86_400 if is_days else second * _TICKS[getattr(array.type, "unit", "ms")]
        for second in (_FIRST_SECOND, _END_SECOND)
    )
    if all(count is None or first <= count < end for count in pc.min_max(counts).as_py().values()):
        return None
    is_outside = pc.or_(pc.less(counts, first), pc.greater_equal(counts, end))
    return pc.if_else(
        is_outside, "out of range", _plain(pc.if_else(is_outside, None, array)).cast(pa.string())
    )
