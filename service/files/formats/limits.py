"""What a file may not exceed. Each is refused as soon as it is met, before it can fill the memory."""

import io
import re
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
MOST_SHEET_CELLS = 100_000_000
"""From A1 to the last cell that is filled. Empty ones take memory too."""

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
        self._lines += data.count(b"\n")
        buffer[: len(data)] = data
        return len(data)
