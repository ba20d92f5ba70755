"""Telling a stray quote, which would make one cell of the rows that follow it, from a cell of several lines."""

import csv
from collections.abc import Callable, Sequence

from service.files.shapes import DATE, EMPTY, TEXT, shape_of

JUDGED_LINES = 20
"""So many lines after a quote show what it is."""
_MOST_NOTES = 3


class Quotes:
    """`cells_of` reads one line by itself, closing any quote that it leaves open."""

    def __init__(
        self, name: str, width: int, cells_of: Callable[[str], list[str]], doubt: Callable[[str], None]
    ) -> None:
        self._name, self._width, self._cells_of, self._doubt = name, width, cells_of, doubt
        self._noted = 0

    def row_if_stray(self, line: int, lines: Sequence[str], is_closed: bool) -> list[str] | None:
        """The first of the `lines` that a quote holds together, if they are rows and not the text of a cell."""
        *before, quoted = self._cells_of(lines[0]) or [""]
        first = [*before, *(self._cells_of(quoted) or [""])]
        first = first if len(first) <= self._width else [*before, quoted]
        others = [cells for text in lines[1 : JUDGED_LINES + 1] if any(cells := self._cells_of(text))]
        shapes = {
            at: shape for at, cell in enumerate(first) if (shape := shape_of(cell)) not in (TEXT, EMPTY)
        }
        if not shapes and (len(first) < max(self._width, 2) or len(others) < 3):
            return None
        if is_closed and len(first) < self._width and len(others) < 3:
            return None  # The row goes on after the cell.
        alike = sum(len(first) <= len(cells) <= self._width and _has(shapes, cells) for cells in others)
        end = line + len(lines) - 1
        if alike > (0.75 if is_closed else 0.5) * len(others):
            fate = f"runs to line {end}" if is_closed else "is not closed"
            self._note(
                f"line {line}: a quote opens here and {fate}. The lines after it look like rows, so it is taken"
                " for a stray one, and they are read as rows. If they are one cell, save the table as .xlsx"
            )
            return first
        if is_closed and alike and shapes:
            self._note(
                f"lines {line} to {end} are read as one row, since a cell's quotes enclose them."
                " Some look like rows of their own. If they are, delete those two quotes"
            )
        return None

    def _note(self, text: str) -> None:
        self._noted += 1
        if self._noted <= _MOST_NOTES:
            self._doubt(f"{self._name}, {text}")
        elif self._noted == _MOST_NOTES + 1:
            self._doubt(f"{self._name}: further quotes that look stray are not listed")


def _has(shapes: dict[int, str], cells: list[str]) -> bool:
    """Dates where the other row has them, and half of its numbers."""
    same = {at for at, shape in shapes.items() if shape_of(cells[at]) == shape}
    dates = [at for at, shape in shapes.items() if shape == DATE]
    return same.issuperset(dates[:1]) and 2 * len(same) >= len(shapes)


def without_stray_quote(head: list[str]) -> list[str]:
    """For finding the header, which a quote in it or in a title above it would swallow."""
    at = next((at for at, line in enumerate(head) if line.count('"') % 2), None)
    if at is None or any('"' in line for line in head[at + 1 : at + 1 + JUDGED_LINES]):
        return head
    return [*head[:at], "".join(head[at].rsplit('"', 1)), *head[at + 1 :]]


def explained(error: csv.Error, line: int, end: int) -> str:
    """What is wrong with the row on those lines, and how to mend it."""
    if "expected after" in str(error):
        where = f"on line {end}" if end > line else "on it"
        cause = f"a quote opens on this line, and the next one {where} is in the middle of a cell"
    elif "unexpected end" in str(error) or "field limit" in str(error):
        cause = "a quote opens on this line and is never closed"
    else:
        return f"not valid CSV: {error}"
    return f'not valid CSV: {cause}. Delete it, or put the whole cell in quotes and write each quote inside as ""'
