"""A file as rows of named cells, each with its line number."""

import csv
import io
import itertools
import json
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from service.errors import InputError

Progress = Callable[[int], None]
"""Told how many more bytes have been read."""


class Row(NamedTuple):
    line: int
    cells: dict[str, Any]


def read_rows(path: Path, progress: Progress) -> Iterator[Row]:
    """JSON Lines if the first character is a brace, else CSV with a header row."""
    try:
        with path.open("rb") as file:
            lines = _decoded(path, file, progress)
            head = []
            for line in lines:
                head.append(line)
                if line.strip():
                    break
            parse = _json_rows if "".join(head).lstrip().startswith("{") else _table_rows
            yield from parse(path, itertools.chain(head, lines))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _decoded(path: Path, file: io.BufferedReader, progress: Progress) -> Iterator[str]:
    for number, line in enumerate(file, 1):
        progress(len(line))
        try:
            yield line.decode("utf-8-sig" if number == 1 else "utf-8")
        except UnicodeDecodeError:
            raise InputError(f"{path}, line {number}: not UTF-8 text") from None


def _json_rows(path: Path, lines: Iterable[str]) -> Iterator[Row]:
    for number, line in enumerate(lines, 1):
        if line.strip():
            try:
                cells = json.loads(line)
            except (ValueError, RecursionError) as error:
                raise InputError(
                    f"{path}, line {number}: not valid JSON: {getattr(error, 'msg', error)}"
                ) from None
            if not isinstance(cells, dict):
                raise InputError(f"{path}, line {number}: expected a JSON object")
            yield Row(number, cells)


def _table_rows(path: Path, lines: Iterable[str]) -> Iterator[Row]:
    reader = csv.reader(lines, strict=True)
    header: list[str] = []
    line = 0
    try:
        for cells in reader:
            first, line = line + 1, reader.line_num
            if not any(cell.strip() for cell in cells):
                continue
            if not header:
                header = [cell.strip() for cell in cells]
            elif any(cell.strip() for cell in cells[len(header) :]):
                raise InputError(f"{path}, line {first}: {len(cells)} cells under {len(header)} headers")
            else:
                yield Row(
                    first,
                    dict(itertools.zip_longest(header, map(str.strip, cells[: len(header)]), fillvalue="")),
                )
    except csv.Error as error:
        raise InputError(f"{path}, line {line + 1}: not valid CSV: {error}") from None
