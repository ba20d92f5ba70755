"""A file of any supported format, or a table in memory, as batches of columns that can be read more than once."""

import io
import os
import re
import shutil
import sys
import tempfile
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import IO, Any, BinaryIO, TextIO, cast

from service.errors import InputError
from service.files.formats import limits
from service.files.formats.arrow_tables import arrow_table, memory_batches, parquet_batches
from service.files.formats.batch import Batch
from service.files.formats.delimited import Delimited
from service.files.formats.header_row import Header
from service.files.formats.json_rows import json_rows
from service.files.formats.markup import declared_encoding, is_excel_xml, refuse_other_formats, xml_sheets
from service.files.formats.sheets import Sheet, read_sheets, titles_in
from service.files.formats.workbooks import workbook_rows
from service.files.layout import Layout
from service.files.located import Row
from service.files.vocabulary.languages import asian_encoding
from service.text import LEGACY, as_typed, encoding_of

Data = Any
"""A `Path`, or a pandas, Polars or Arrow table."""
Progress = Callable[[int], None]
"""Told how many more bytes have been read. A long table is read twice."""

_KEPT_BYTES, _ROWS_IN_A_BATCH, _CELLS_IN_A_BATCH = 64 << 20, 20_000, 10_000_000
_JSON_START = re.compile(r"\{|\[\s*[{\[\]]")


class Source:
    def __init__(
        self, data: Data, layout: Layout, known_headers: Collection[str], progress: Progress
    ) -> None:
        self._path = data if isinstance(data, Path) else None
        self._table = None if self._path else arrow_table(data)
        self.name = "table" if not self._path else "standard input" if str(data) == "-" else str(data)
        self.stem = (
            "table"
            if not self._path
            else "input"
            if str(data) == "-"
            else as_typed(data.name.partition(".")[0])
        )
        self.header: Header | None = None
        """Of a text file or a sheet, once it has been read."""
        self.size: int = 0 if self._table is None else self._table.nbytes
        """In bytes, as it is stored. Of a file, once it has been opened."""
        self._layout, self._known, self._progress = layout, known_headers, progress
        self._spool: IO[bytes] | None = None
        self._kept: list[Batch] | None = None

    @cached_property
    def format(self) -> str:
        if self._table is not None:
            return "memory"
        if (mark := self._start[:4]) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"):
            return "parquet" if mark == b"PAR1" else "workbook"
        if is_excel_xml(self._plain_start):
            return "workbook"
        if _JSON_START.match(self._plain_start):
            return "json"
        refuse_other_formats(self.name, self._plain_start)
        return "text"

    @cached_property
    def _start(self) -> bytes:
        with self._open() as (file, _):
            return file.read(4096)

    @property
    def _plain_start(self) -> str:
        """Its ASCII characters are right in any encoding."""
        return self._start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff \t\r\n").decode("latin-1")

    @property
    def delimiter(self) -> str:
        return self._delimited.delimiter if self.format == "text" else ","

    def sheet_names(self) -> list[str]:
        if self.format != "workbook":
            return []
        if is_excel_xml(self._plain_start):
            return list(self._sheets(limits.Allowance(self.size)))
        with self._open() as (file, _):
            return titles_in(self.name, file, limits.Allowance(self.size))

    def _sheets(self, allowance: limits.Allowance) -> dict[str, Sheet]:
        if is_excel_xml(self._plain_start):
            with self._text() as (text, _):
                return xml_sheets(self.name, text, allowance)
        with self._open() as (file, _):
            return read_sheets(self.name, file, self._layout.sheets, allowance)

    def batches(self) -> Iterator[Batch]:
        if self._kept is not None:
            yield from self._kept
            return
        kept: list[Batch] = []
        size = 0
        for batch in self._read():
            size += sum(column.nbytes for column in batch.columns.values()) * (5 if batch.cells else 1)
            kept = [*kept, batch] if size < _KEPT_BYTES or self.format == "workbook" else []
            yield batch
        if size < _KEPT_BYTES or self.format == "workbook":
            self._kept = kept

    def rows(self) -> Iterator[Row]:
        if self.format != "json":
            yield from (row for batch in self.batches() for row in batch.rows())
            return
        with self._text() as (text, tell):
            for count, row in enumerate(json_rows(self.name, text)):
                if not count % 1024:
                    tell()
                yield row

    def _read(self) -> Iterator[Batch]:
        if self.format == "memory":
            yield from memory_batches(self.name, self._table)
        elif self.format == "json":
            yield from _in_batches(self.name, self.rows())
        elif self.format == "text":
            self.header = self._delimited.header
            with self._text() as (text, tell):
                yield from _telling(self._delimited.batches(text, self._layout.doubt), tell)
        elif self.format == "parquet":
            with self._open() as (file, tell):
                yield from _telling(parquet_batches(self.name, file, self.size), tell)
        else:
            book = self._sheets(allowance := limits.Allowance(self.size))
            self.header, rows = workbook_rows(self.name, book, self._layout, self._known, allowance)
            yield from _in_batches(self.name, rows)

    @cached_property
    def _delimited(self) -> Delimited:
        with self._text() as (text, _):
            return Delimited(self.name, text, self._known, self._layout.header)

    @contextmanager
    def _open(self) -> Iterator[tuple[BinaryIO, Callable[[], None]]]:
        """The unzipped bytes, and a function that reports how far they have been read."""
        assert self._path is not None
        path, done = self._path, 0

        def tell() -> None:
            nonlocal done
            if not raw.closed:
                self._progress(-done + (done := raw.tell()))

        try:
            if self._spool is None and (str(path) == "-" or path.is_fifo() or path.is_char_device()):
                self._spool = tempfile.NamedTemporaryFile()  # noqa: SIM115 - it lives as long as this does
                shutil.copyfileobj(sys.stdin.buffer if str(path) == "-" else path.open("rb"), self._spool)
                self._spool.flush()
            with Path(self._spool.name if self._spool else path).open("rb") as raw:
                self.size = os.fstat(raw.fileno()).st_size
                is_zipped = raw.peek(2)[:2] == b"\x1f\x8b"
                yield cast(BinaryIO, limits.Unzipped(self.name, raw) if is_zipped else raw), tell
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{self.name}: {getattr(error, 'strerror', None) or error}") from None

    def _limited(self, file: BinaryIO) -> BinaryIO:
        longest = limits.LONGEST_JSON_LINE if self.format != "text" else limits.LONGEST_LINE
        return io.BufferedReader(limits.ShortLines(self.name, file, longest), 1 << 20)

    @contextmanager
    def _text(self) -> Iterator[tuple[TextIO, Callable[[], None]]]:
        try:
            with self._open() as (file, tell):
                yield io.TextIOWrapper(self._limited(file), self._encoding, newline=""), tell
        except UnicodeError:
            tried = (
                "UTF-8 or Windows-1252" if self._encoding == LEGACY and not self._layout.encoding else None
            )
            raise InputError(
                f"{self.name}: not readable as text in {tried or self._encoding.upper().removesuffix('-SIG')}; if it"
                " is a text table, name its --encoding, such as shift_jis, gbk or cp1251, or save it as UTF-8"
            ) from None

    @cached_property
    def _encoding(self) -> str:
        if named := self._layout.encoding or declared_encoding(self._start):
            try:
                io.TextIOWrapper(io.BytesIO(), named)
            except (LookupError, ValueError):
                raise InputError(
                    f"{self.name}: no encoding is called {named!r}; give an --encoding such as utf-8, cp1252 or gbk"
                ) from None
            return named
        with self._open() as (file, _):
            found = encoding_of(self._limited(file))
        if found == LEGACY and (asian := asian_encoding(self._start)):
            self._layout.say(
                f"{self.name} is not UTF-8, so it is read as {asian[1]} (--encoding names another)"
            )
            return asian[0]
        if found == LEGACY:
            self._layout.say(
                f"{self.name} is not UTF-8, so it is read as Windows-1252 (--encoding names another)"
            )
        return found


def _in_batches(name: str, rows: Iterable[Row]) -> Iterator[Batch]:
    """Rows of JSON may each bring columns of their own, and a batch has a cell for every row in every column."""
    some, columns, all_columns = list[Row](), set[str](), set[str]()
    for row in rows:
        some.append(row)
        if not columns.issuperset(row.cells):
            columns.update(row.cells)
            all_columns.update(row.cells)
            limits.check_columns(f"{name}, line {row.line}", len(all_columns))
        if len(some) >= _ROWS_IN_A_BATCH or len(some) * len(columns) >= _CELLS_IN_A_BATCH:
            yield Batch.of_rows(some)
            some, columns = [], set()
    if some:
        yield Batch.of_rows(some)


def _telling(batches: Iterable[Batch], tell: Callable[[], None]) -> Iterator[Batch]:
    for batch in batches:
        tell()
        yield batch
