"""What a file may not exceed. Each is refused as soon as it is met, before it can fill the memory."""

import gzip
import io
import re
from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np

from service.errors import InputError

MOST_COLUMNS = 50_000
LONGEST_LINE = 16 << 20
LONGEST_JSON_LINE = 256 << 20
"""An array of records is often written on one line."""
LARGEST_JSON = 512 << 20
"""Of a document, which is read whole. JSON Lines may be of any length."""
DEEPEST_JSON = 64
_LEAST_UNPACKED, _UNPACKED_PER_BYTE = 256 << 20, 250
_ROW, _CELL, _EMPTY_CELL, _CHARACTER_IN_A_CELL = 128, 128, 8, 4
"""What each counts for, in bytes."""
_BLANK = b' \t\r\n\0,;|"'

_JSON_TEXT = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_LINE_END = re.compile(rb"[\r\n]")
_STEPS = np.zeros(256, np.int8)
_STEPS[list(b"[{")], _STEPS[list(b"]}")] = 1, -1
_PIECE = 1 << 20


def check_columns(place: str, count: int) -> None:
    if count > MOST_COLUMNS:
        raise InputError(f"{place}: {count:,} columns, and the limit is {MOST_COLUMNS:,}; split the table")


def is_too_deep(json: str) -> bool:
    if json.count("[") + json.count("{") <= DEEPEST_JSON:
        return False
    bare, depth = _JSON_TEXT.sub("", json), 0
    for start in range(0, len(bare), _PIECE):
        depths = depth + np.cumsum(_STEPS[np.frombuffer(bare[start : start + _PIECE].encode(), np.uint8)])
        if depths.max() > DEEPEST_JSON:
            return True
        depth = depths[-1]
    return False


def _count(data: bytes, character: str) -> int:
    """Several times as fast as `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord(character)))


class Allowance:
    """How much a file of `stored` bytes may unpack to. Real data stays far below it, since its rows differ."""

    def __init__(self, stored: int, least: int = 32 << 20, per_byte: int = 500) -> None:
        self.stored, self._left = stored, least + per_byte * stored

    def spend(self, place: str, size: int, rows: int = 0, cause: str = "rows or texts") -> None:
        self._left -= size + _ROW * rows
        if self._left < 0:
            raise InputError(
                f"{place}: it unpacks to far more than a file of {self.stored:,} bytes may, by repeating {cause};"
                " delete those, or save it as CSV"
            )

    def spend_on_sheet(self, place: str, filled: int, empty: int, characters: int) -> None:
        costs = {
            "rows or cells": _CELL * filled,
            "empty cells as far as a stray one": _EMPTY_CELL * empty,
            "long texts": _CHARACTER_IN_A_CELL * characters,
        }
        self.spend(place, sum(costs.values()), cause=max(costs, key=costs.__getitem__))

    def spend_on_cells(self, place: str, cells: Sequence[Any]) -> None:
        empty, characters = cells.count(""), sum(len(cell) for cell in cells if type(cell) is str)
        self.spend_on_sheet(place, len(cells) - empty, empty, characters)


class Unzipped(gzip.GzipFile):
    """An allowance for gzip, which is earned as the file is read. A stretch of blank lines earns none."""

    def __init__(self, name: str, file: BinaryIO) -> None:
        super().__init__(fileobj=file)
        self._name, self._file, self._left = name, file, _LEAST_UNPACKED
        self._stored = self._lines = 0

    def read(self, size: int | None = -1) -> bytes:
        data = super().read(size)
        lines = _count(data, "\n") or _count(data, "\r")
        is_blank = not (data[:64].strip(_BLANK) or data.translate(None, _BLANK))
        earned = 0 if is_blank else _UNPACKED_PER_BYTE * max(self._file.tell() - self._stored, 0)
        self._left += earned - len(data) - _ROW * lines
        self._stored, self._lines = max(self._stored, self._file.tell()), self._lines + lines
        if self._left < 0:
            cause = "blank lines" if is_blank else "the same text"
            raise InputError(
                f"{self._name}, near line {self._lines + 1:,}: it unpacks to far more than a file of its size may,"
                f" by repeating {cause}; {'delete those' if is_blank else 'if that is right, unzip it first'}"
            )
        return data


class ShortLines(io.RawIOBase):
    """A file that refuses to be read past a line that is too long."""

    def __init__(self, name: str, file: BinaryIO, longest: int) -> None:
        self._name, self._file, self._longest = name, file, longest
        self._lines = self._length = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._file.read(min(len(buffer), _PIECE))
        end = max(data.rfind(b"\n"), data.rfind(b"\r"))
        first_end = _LINE_END.search(data) if end >= 0 else None
        length = self._length + (first_end.start() if first_end else len(data))
        if length > self._longest:
            raise InputError(
                f"{self._name}, line {self._lines + 1}: the line is longer than the limit of {self._longest >> 20} MB"
            )
        self._length = length if end < 0 else len(data) - end - 1
        self._lines += _count(data, "\n")
        buffer[: len(data)] = data
        return len(data)
