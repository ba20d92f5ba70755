"""A file of any supported format, as rows of named cells with their line numbers."""

import csv
import gzip
import io
import itertools
import re
import shutil
import sys
import tempfile
import zlib
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import IO, Any, BinaryIO, cast

from service.errors import InputError
from service.events.parse import LARGEST_RECORD_BYTES
from service.files.json_rows import json_rows
from service.files.layout import Layout, plain_name
from service.files.located import Row
from service.files.workbooks import read_sheets
from service.text import LEGACY, encoding_of

Progress = Callable[[int], None]
"""Told how many more bytes have been read."""

_LOOK_AHEAD = 40
_EXCEL_TEXT = re.compile(r'="(.*)"')


class Source:
    """A file that can be read more than once, as deciding a column's format may need."""

    def __init__(self, path: Path, layout: Layout, known_headers: Collection[str]) -> None:
        self.name = "standard input" if str(path) == "-" else str(path)
        self.stem = "input" if str(path) == "-" else path.name.partition(".")[0]
        self.delimiter, self.is_json = ",", False
        self._path, self._layout, self._known = path, layout, known_headers
        self._spool: IO[bytes] | None = None

    def rows(self, progress: Progress = lambda _: None) -> Iterator[Row]:
        try:
            with self._open() as (file, raw):
                magic, done = file.read(8), 0
                file.seek(0)
                reader = self._sheet if magic[:4] in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0") else self._text
                for count, row in enumerate(
                    _parquet(self.name, file) if magic[:4] == b"PAR1" else reader(file)
                ):
                    if not count % 1024 and not raw.closed:
                        progress(-done + (done := raw.tell()))
                    yield row
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{self.name}: {getattr(error, 'strerror', None) or error}") from None
        except (UnicodeError, LookupError) as error:
            raise InputError(
                f"{self.name}: not readable as text ({type(error).__name__}); name its --encoding"
            ) from None

    @contextmanager
    def _open(self) -> Iterator[tuple[BinaryIO, BinaryIO]]:
        if self._spool is None and (
            str(self._path) == "-" or self._path.is_fifo() or self._path.is_char_device()
        ):
            self._spool = tempfile.NamedTemporaryFile()  # noqa: SIM115 - it lives as long as this does
            shutil.copyfileobj(
                sys.stdin.buffer if str(self._path) == "-" else self._path.open("rb"), self._spool
            )
            self._spool.flush()
        with Path(self._spool.name if self._spool else self._path).open("rb") as raw:
            yield (cast(BinaryIO, gzip.GzipFile(fileobj=raw)) if raw.peek(2)[:2] == b"\x1f\x8b" else raw), raw

    @cached_property
    def _encoding(self) -> str:
        with self._open() as (file, _):
            found = self._layout.encoding or encoding_of(file)
        if found == LEGACY and not self._layout.encoding:
            self._layout.say(
                f"{self.name} is not UTF-8, so it is read as Windows-1252 (--encoding names another)"
            )
        return found

    def _text(self, file: BinaryIO) -> Iterator[Row]:
        lines = self._lines(io.TextIOWrapper(file, self._encoding, newline=""))
        head = list(itertools.islice(lines, _LOOK_AHEAD))
        start = "".join(head).lstrip("\ufeff \t\r\n")
        if re.match(r"\{|\[\s*[{\]]", start):
            self.is_json = True
            return json_rows(self.name, itertools.chain(head, lines), start)
        if declared := re.match(r'"?sep=(.)"?\s*\n', start + "\n"):
            self.delimiter, head[0] = declared[1], "\n"
        else:
            self.delimiter = max(",;\t|", key=lambda mark: self._fit(list(csv.reader(head, delimiter=mark))))
        return self._table(self._delimited(itertools.chain(head, lines)))

    def _lines(self, text: io.TextIOWrapper) -> Iterator[str]:
        while line := text.readline(256 * LARGEST_RECORD_BYTES):
            yield line.lstrip("\ufeff").rstrip("\x1a")

    def _fit(self, rows: list[list[str]]) -> tuple[int, int]:
        """How well a delimiter splits these rows: by the headers it reveals, then by rows of one width."""
        widths = [len(row) for row in rows if len(row) > 1]
        return max(map(self._hits, rows), default=0), max(
            (widths.count(width) for width in widths), default=0
        )

    def _hits(self, cells: Sequence[Any]) -> int:
        return len({plain_name(str(cell)) for cell in cells} & set(self._known))

    def _delimited(self, lines: Iterable[str]) -> Iterator[tuple[int, Sequence[Any]]]:
        reader, line = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True), 0
        try:
            for cells in reader:
                first, line = line + 1, reader.line_num
                yield (
                    first,
                    [_EXCEL_TEXT.sub(r"\1", cell) if cell[:1] == "=" else cell.strip() for cell in cells],
                )
        except csv.Error as error:
            raise InputError(f"{self.name}, line {line + 1}: not valid CSV: {error}") from None

    def _sheet(self, file: BinaryIO) -> Iterator[Row]:
        sheets = read_sheets(self.name, file, self._layout.sheets)
        hits = {name: max(map(self._hits, rows[:_LOOK_AHEAD])) for name, rows in sheets.items() if rows}
        chosen = [name for name in hits if self._layout.sheets or hits[name] == max(hits.values())]
        if len(chosen) > 1 and not self._layout.sheets:
            raise InputError(f"{self.name}: choose with --sheet, once or for each: {', '.join(chosen)}")
        header = None
        for name in chosen:
            for row in self._table(enumerate(sheets[name], 1)):
                if row.cells.keys() != (header := header or row.cells.keys()):
                    raise InputError(f"{self.name}: sheet {name} has other columns than {chosen[0]}")
                yield row

    def _table(self, numbered: Iterable[tuple[int, Sequence[Any]]]) -> Iterator[Row]:
        """The header is the first row with the most names that we know. Title rows above it are passed over."""
        filled = ((line, cells) for line, cells in numbered if cells.count("") < len(cells))
        head = list(itertools.islice(filled, _LOOK_AHEAD))
        if not head:
            return
        widest = max(len(cells) - cells.count("") for _, cells in head)
        ranks = [(2 * (len(cells) - cells.count("")) > widest, self._hits(cells)) for _, cells in head]
        at = ranks.index(max(ranks))
        original = head[at][1]
        header = [str(cell) for cell in original]
        names = [plain_name(name) for name in header]
        if twice := next(
            (name for name in names if name and name in self._known and names.count(name) > 1), None
        ):
            raise InputError(f"{self.name}, line {head[at][0]}: two columns are called {twice!r}")
        header = [name or f"column {number}" for number, name in enumerate(header, 1)]
        times = Counter[str]()
        for index, name in enumerate(header):
            times[name] += 1
            if times[name] > 1:
                header[index] = f"{name} ({times[name]})"
        for line, cells in itertools.chain(head[at + 1 :], filled):
            if len(cells) == len(header):
                if cells != original:  # Files that were joined repeat their header.
                    yield Row(line, dict(zip(header, cells, strict=True)))
            else:
                extra = any(cell != "" for cell in cells[len(header) :])
                padded = dict(itertools.zip_longest(header, cells[: len(header)], fillvalue=""))
                yield Row(line, padded, f"{len(cells)} cells under {len(header)} headers" if extra else None)


def _parquet(name: str, file: BinaryIO) -> Iterator[Row]:
    import pyarrow
    import pyarrow.parquet

    try:
        batches = pyarrow.parquet.ParquetFile(file).iter_batches(10_000)
        records = (record for batch in batches for record in batch.to_pylist(maps_as_pydicts="lossy"))
        yield from (Row(number, record) for number, record in enumerate(records, 1))
    except (pyarrow.ArrowException, ValueError) as error:
        raise InputError(f"{name}: not a readable Parquet file: {error}") from None
