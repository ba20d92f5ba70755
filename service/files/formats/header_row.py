"""Which row of a table is its header, if any. Titles and a logger's preamble may lie above it, and units below."""

import itertools
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

from service.errors import InputError
from service.files.formats.limits import check_columns
from service.files.located import Row
from service.files.shapes import CLOCK, DATE, EMPTY, NUMBER, TEXT, shape_of
from service.files.vocabulary import english_name, plain_name

LOOK_AHEAD = 200
LATE_HEADER = f"at most {LOOK_AHEAD - 1} lines may come before the header"
Cells = Sequence[Any]
Numbered = tuple[int, Cells]

_JUDGED_COLUMNS, _MOST_UNIT_ROWS = 64, 4
_NO_UNIT = re.compile(r"|-+|[(\[].*[)\]]|units?:?", re.IGNORECASE)
_MARKED_AGE = re.compile(r"\*|[<>]\d[\d.,]*|\d[\d.,]*[+*]")
"""Cells of a life table that stand where numbers do."""
_ANNOTATIONS = ("#group", "#datatype", "#default")


@dataclass
class Header:
    """`line` is 0 for a table that has none. The data begins after line `end`."""

    names: list[str]
    line: int = 0
    end: int = 0
    units: dict[str, str] = field(default_factory=dict)
    passed: set[tuple[Any, ...]] = field(default_factory=set)
    """The rows above the data. Files that were joined repeat them."""

    def row(self, line: int, cells: Cells) -> Row | None:
        """None for a row that is no data."""
        names = self.names
        if cells.count("") == len(cells) or tuple(cells) in self.passed or cells[0] in _ANNOTATIONS:
            return None
        if len(cells) == len(names):
            return Row(line, dict(zip(names, cells, strict=True)))
        has_more = any(cell != "" for cell in cells[len(names) :])
        padded = dict(itertools.zip_longest(names, cells[: len(names)], fillvalue=""))
        return Row(line, padded, f"{len(cells)} cells under {len(names)} headers" if has_more else None)


def known_among(cells: Cells, known: Collection[str]) -> int:
    return len({english_name(str(cell)) for cell in cells[:1000]}.intersection(known))


def find_header(
    name: str, rows: Sequence[Numbered], known: Collection[str], stated: int | None
) -> Header | None:
    """From a table's first rows. `stated` is the header's line as the user gave it, or 0 for none."""
    rows = [(line, cells) for line, cells in rows if cells.count("") < len(cells)]
    if not rows:
        return None
    line, widest = max(rows, key=lambda row: len(row[1]))
    check_columns(f"{name}, line {line}", len(widest))
    shapes = [
        [NUMBER if _MARKED_AGE.fullmatch(str(cell)) else shape_of(cell) for cell in cells[:_JUDGED_COLUMNS]]
        for _, cells in rows
    ]
    body = _Body(shapes)
    if stated is None:
        at = _likeliest(shapes, [known_among(cells, known) for _, cells in rows], body, rows)
    elif (at := next((at for at, row in enumerate(rows) if row[0] == stated), None)) is None and stated:
        raise InputError(
            f"{name}: --header {stated}: that line is empty, or is not among the first {LOOK_AHEAD}"
        )
    if at is None:
        first = 0 if stated == 0 else next((at for at, shape in enumerate(shapes) if body.fits(shape)), 0)
        width = max(at for _, cells in rows[first:] for at, cell in enumerate(cells, 1) if cell != "")
        return Header([f"column {number}" for number in range(1, width + 1)], end=rows[first][0] - 1)
    line, cells = rows[at]
    below = [
        body.is_units(shape, row[1]) for shape, row in zip(shapes[at + 1 :], rows[at + 1 :], strict=True)
    ]
    count = below.index(False) if False in below[: _MOST_UNIT_ROWS + 1] else 0
    names = _names(f"{name}, line {line}", cells, known)
    units = zip(names, (str(cell).strip("()[] ") for cell in rows[at + 1][1]), strict=False) if count else ()
    passed = {tuple(row[1]) for row, shape in zip(rows[:at], shapes, strict=False) if not body.fits(shape)}
    passed.update(tuple(cells) for _, cells in rows[at : at + count + 1])
    return Header(
        names, line, rows[at + count][0], {key: unit for key, unit in units if unit.strip("-")}, passed
    )


class _Body:
    """What the data looks like, going by the last run of rows that hold numbers or dates and that begin alike."""

    def __init__(self, shapes: list[list[str]]) -> None:
        by_start = itertools.groupby(shapes, lambda shape: _is_typed(shape) and shape[:1])
        runs = [list(run) for start, run in by_start if start]
        run = next((run for run in reversed(runs) if len(run) > 1), runs[-1] if runs else shapes)
        self.width = max(map(_filled, run))
        self.columns = [
            Counter(each for each in column if each != EMPTY).most_common(1)[0][0] if any(column) else EMPTY
            for column in itertools.zip_longest(*run, fillvalue=EMPTY)
        ]

    def fits(self, shape: list[str]) -> bool:
        """Whether a row has dates where the data has, or failing those, numbers."""
        pairs = [pair for pair in zip(self.columns, shape, strict=False) if all(pair)]
        if dates := [own for usual, own in pairs if usual in (DATE, CLOCK)]:
            return DATE in dates or CLOCK in dates
        numbers = [own == NUMBER for usual, own in pairs if usual == NUMBER]
        return DATE not in self.columns and any(numbers[:1]) and 2 * sum(numbers) > len(numbers)

    def is_units(self, shape: list[str], cells: Cells) -> bool:
        """A row with no number or date, and with no name where the data has names."""
        under_names = [cell for usual, cell in zip(self.columns, cells, strict=False) if usual == TEXT]
        is_unnamed = all(_NO_UNIT.fullmatch(str(cell)) for cell in under_names)
        return is_unnamed and NUMBER in self.columns and not _is_typed(shape)


def _likeliest(shapes: list[list[str]], hits: list[int], body: _Body, rows: list[Numbered]) -> int | None:
    """Of the rows that the data follows, the first with the most names that we know."""
    ranks, is_past_data = {}, False
    for at, shape in enumerate(shapes):
        is_wide, is_words = 2 * _filled(shape) > body.width, not _is_typed(shape)
        is_named = hits[at] and not (is_past_data or any(hits[at + 1 : at + 2]))  # As in Model,202501,202502.
        if body.fits(shape) and not is_named:
            is_past_data = is_past_data or _filled(shape) >= body.width
        elif is_wide and (hits[at] > 1 or not is_past_data):
            following = next(filter(_is_typed, shapes[at + 1 :]), None)
            if (hits[at] and is_words) or following is None or body.fits(following) or hits[at] > 1:
                ranks[at] = (
                    hits[at],
                    _filled(shape) >= body.width,
                    is_words,
                    len(set(rows[at][1]) - {""}) > 2 or len(shape) < 3,  # Not "X_Dimension Time Time".
                    len(shape) == len(body.columns),
                    -at,
                )
    if ranks:
        return max(ranks, key=ranks.__getitem__)
    numbered = [str(cell) for cell in rows[0][1] if cell != ""]
    is_numbering = len(numbered) > 2 and numbered == [str(number) for number in range(len(numbered))]
    if any(map(body.fits, shapes[: _MOST_UNIT_ROWS + 1])) and not is_numbering:
        return None
    return next((at for at, shape in enumerate(shapes) if 2 * _filled(shape) > body.width), 0)


def _is_typed(shape: list[str]) -> bool:
    return NUMBER in shape or DATE in shape or CLOCK in shape


def _filled(shape: list[str]) -> int:
    return len(shape) - shape.count(EMPTY)


def _names(place: str, cells: Cells, known: Collection[str]) -> list[str]:
    plain = Counter(plain_name(str(cell)) for cell in cells)
    if twice := next((name for name, count in plain.items() if count > 1 and name and name in known), None):
        raise InputError(f"{place}: two columns are called {twice!r}")
    return unique_names([str(cell) for cell in cells])


def unique_names(headers: Sequence[str]) -> list[str]:
    names: dict[str, None] = {}
    times = Counter[str]()
    for number, header in enumerate(headers, 1):
        name = header = header or f"column {number}"
        while name in names:
            times[header] += 1
            name = f"{header} ({times[header] + 1})"
        names[name] = None
    return list(names)
