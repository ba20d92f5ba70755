"""CSV and its kin. Arrow reads the text, a few megabytes at a time.

A piece with anything unusual in it, such as a short row or a cell of several lines, is read by the `csv` module
instead, which can say on which line each row began.
"""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import TextIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from service.errors import InputError
from service.files.formats.batch import Batch, trimmed
from service.files.formats.header_row import (
    LATE_HEADER,
    LOOK_AHEAD,
    Header,
    Numbered,
    find_header,
    known_among,
)
from service.files.formats.limits import LONGEST_LINE, MOST_COLUMNS, check_columns
from service.files.formats.quotes import Quotes, explained, without_stray_quote
from service.files.shapes import DATE, TEXT, shape_of

_PIECE, _PIECE_PER_COLUMN = 4 << 20, 600
_EXCEL_TEXT = re.compile(r'="(.*)"')
_INNER_MARK = re.compile("(?m)^\ufeff+|\x1a+$")


class Delimited:
    """Decides the delimiter and the header from the first lines."""

    def __init__(self, name: str, text: TextIO, known: Collection[str], header_line: int | None) -> None:
        self._name = name
        head = _lines(_next_piece(text, _PIECE // 4, least_lines=8))[:LOOK_AHEAD]
        head = without_stray_quote(head)
        for number, line in enumerate(head, 1):
            if len(line) > MOST_COLUMNS and '"' not in line:
                check_columns(f"{name}, line {number}", max(map(line.count, ",;\t|")) + 1)
        if declared := re.match(r'\s*"?sep=(.)"?\s*\n', "".join(head[:3]) + "\n"):
            self.delimiter, head[0] = declared[1], "\n"
        else:
            self.delimiter = _delimiter_of(head, known)
        self.header = find_header(name, _leniently(head, self.delimiter), known, header_line)

    def batches(self, text: TextIO, doubt: Callable[[str], None]) -> Iterator[Batch]:
        if not (header := self.header):
            for line, rest in enumerate(text, 1):
                if rest.strip(f'{self.delimiter}" \t\r\n\ufeff\x1a') and line > LOOK_AHEAD:
                    raise InputError(f"{self._name}, line {line}: {LATE_HEADER}")
            return
        for _ in range(header.end):
            text.readline()
        line, unfinished = header.end + 1, ""
        size = max(_PIECE, _PIECE_PER_COLUMN * len(header.names))
        quotes = Quotes(self._name, len(header.names), self._cells_of, doubt)
        while (more := _next_piece(text, size)) or unfinished:
            piece, unfinished = unfinished + more, ""
            count = piece.count("\n") + (piece.count("\r") - piece.count("\r\n") if "\r" in piece else 0)
            count += piece[-1] not in "\r\n"
            if not piece.strip(f"{self.delimiter} \t\r\n"):
                line += count
                continue
            if (batch := self._by_arrow(header, piece, line, count)) is None:
                batch, unfinished = self._by_row(header, quotes, piece, line, is_last=not more)
            line += count - len(_lines(unfinished))
            yield batch

    def _by_arrow(self, header: Header, piece: str, first: int, count: int) -> Batch | None:
        """Only if each line is one row, and all are equally wide."""
        mark, end = self.delimiter, piece.rstrip("\r\n")
        if '"' in piece and (
            f'{mark} "' in piece or '="' in piece or end[end.rfind("\n") + 1 :].count('"') % 2
        ):
            return None
        if mark == " " and ("  " in piece or "\t" in piece or "\n " in piece or piece[0] == " "):
            return None
        start = _leniently([io.StringIO(piece[: 1 << 24], newline="").readline()], mark)
        names = [str(number) for number in range(len(start[0][1]) if start else 0)]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(data := piece.encode()),
                pyarrow.csv.ReadOptions(
                    column_names=names or ["0"], block_size=len(data) + 1, use_threads=False
                ),
                pyarrow.csv.ParseOptions(delimiter=mark, newlines_in_values=True, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(names or ["0"], pa.string()),
                    null_values=[""],
                    strings_can_be_null=True,
                ),
            )
        except (pa.ArrowException, ValueError):
            return None
        columns = [trimmed(column.combine_chunks()) for column in table.columns]
        if table.num_rows != count or any(
            column.null_count < count for column in columns[len(header.names) :]
        ):
            return None
        for cells in header.passed:
            at = next(at for at, cell in enumerate(cells) if cell)
            if at < len(columns) and pc.any(pc.equal(columns[at], cells[at])).as_py():
                return None
        is_filled = np.zeros(count, bool)
        for column in columns:
            is_filled |= column.is_valid().to_numpy(zero_copy_only=False)
            if is_filled.all():
                break
        padded = itertools.chain(columns, itertools.repeat(pa.nulls(count, pa.string())))
        return Batch(dict(zip(header.names, padded, strict=False)), first + np.arange(count)).only(is_filled)

    def _cells_of(self, line: str) -> list[str]:
        return next((list(cells) for _, cells in _leniently([line], self.delimiter)), [])

    def _by_row(
        self, header: Header, quotes: Quotes, piece: str, first: int, is_last: bool
    ) -> tuple[Batch, str]:
        """Also returns the text of a last row that goes on in the next piece."""
        lines, rows, done, unfinished = _lines(piece), [], 0, ""
        reader, skipped = _reader(lines, self.delimiter, strict=True), 0
        while done < len(lines):
            try:
                cells, error = next(reader), None
            except csv.Error as raised:
                cells, error = [], raised
            end = skipped + reader.line_num
            if error and not is_last and "unexpected end" in str(error):
                unfinished = "".join(lines[done:])
                break
            if end > done + 1 and (own := quotes.row_if_stray(first + done, lines[done:end], not error)):
                cells, end = own, done + 1
                rest = map(lines.__getitem__, range(end, len(lines)))
                reader, skipped = _reader(rest, self.delimiter, strict=True), end
            elif error:
                cause = explained(error, first + done, first + end - 1)
                raise InputError(f"{self._name}, line {first + done}: {cause}")
            if any(cells):
                rows.append(header.row(first + done, _tidy(cells)))
            done = end
        good = [row for row in rows if row and not row.problem]
        columns = {
            name: pa.array([row.cells[name] or None for row in good], pa.string()) for name in header.names
        }
        bad = [row for row in rows if row and row.problem]
        return Batch(columns, np.array([row.line for row in good], np.int64), bad), unfinished


def _next_piece(text: TextIO, size: int, least_lines: int = 1) -> str:
    """Whole lines, without the marks that begin and end each of several files that were joined."""
    piece = text.read(size) + "".join(text.readline() for _ in range(least_lines))
    return _INNER_MARK.sub("", piece) if "\ufeff" in piece or "\x1a" in piece else piece


def _lines(piece: str) -> list[str]:
    return io.StringIO(piece, newline="").readlines()


def _reader(lines: Iterable[str], delimiter: str, strict: bool) -> "csv._reader":  # type: ignore[name-defined]
    if csv.field_size_limit() < LONGEST_LINE:  # The module has one limit for the whole process.
        csv.field_size_limit(LONGEST_LINE)
    each = (line.replace("\t", " ").strip(" ") for line in lines) if delimiter == " " else lines
    return csv.reader(each, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _tidy(cells: list[str]) -> list[str]:
    return [_EXCEL_TEXT.sub(r"\1", cell) if cell[:1] == "=" else cell.strip() for cell in cells]


def _leniently(lines: list[str], delimiter: str) -> list[Numbered]:
    """As far as they can be read."""
    reader, done = _reader(lines, delimiter, strict=False), 0
    rows: list[Numbered] = []
    try:
        for cells in reader:
            rows.append((done + 1, _tidy(cells)))
            done = reader.line_num
    except csv.Error:
        rows = rows or [(1, lines[:1])]
    return rows


def _delimiter_of(head: list[str], known: Collection[str]) -> str:
    """The one that reveals the most headers, and then the most rows of one width. Spaces are the last resort."""

    def fit(mark: str) -> tuple[int, int]:
        rows = [cells for _, cells in _leniently(head, mark)]
        widths = Counter(len(cells) for cells in rows if len(cells) > 1)
        return max((known_among(cells, known) for cells in rows), default=0), max(widths.values(), default=0)

    fits = {mark: fit(mark) for mark in ",;\t|"}
    best, last = max(fits, key=fits.__getitem__), next((line for line in reversed(head) if line.strip()), "")
    is_one_column = shape_of(last.strip()) == DATE or known_among(head[:1], known)
    if 2 * fits[best][1] <= len(head) and best not in last and not is_one_column:
        return " " if len(last.split()) > 1 and any(shape_of(cell) != TEXT for cell in last.split()) else best
    return best
