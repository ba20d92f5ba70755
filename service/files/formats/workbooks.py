"""A spreadsheet's cells, as its user sees them."""

from collections.abc import Collection, Iterator
from typing import Any

from service.errors import AmbiguousError, InputError
from service.files.formats.header_row import LATE_HEADER, LOOK_AHEAD, Header, find_header, known_among
from service.files.formats.limits import Allowance
from service.files.formats.sheets import Sheet
from service.files.layout import Layout
from service.files.located import Row


def workbook_rows(
    name: str, book: dict[str, Sheet], layout: Layout, known: Collection[str], allowance: Allowance
) -> tuple[Header | None, Iterator[Row]]:
    """Of the sheets that the user named, or else of the one with the most headers that we know."""
    if missing := [title for title in layout.sheets if title not in book]:
        raise InputError(f"{name}: no sheet {missing[0]!r}; the sheets are {', '.join(book)}")
    sheets = {
        title: _filled_in(f"{name}, sheet {title}", book[title], allowance)
        for title in layout.sheets or book
        if book[title].rows
    }
    heads = {
        title: [row for row in rows[:LOOK_AHEAD] if row[0] <= LOOK_AHEAD] for title, rows in sheets.items()
    }
    hits = {
        title: max((known_among(row, known) for _, row in rows), default=0) for title, rows in heads.items()
    }
    chosen = [title for title in hits if layout.sheets or hits[title] == max(hits.values())]
    if len(chosen) > 1 and not layout.sheets:
        choices = {f"For {title!r}": [("sheet", title)] for title in chosen}
        raise AmbiguousError(f"{name}: choose with --sheet, once or for each: {', '.join(chosen)}", choices)
    found = {t: find_header(name, heads[t], known, layout.header) for t in chosen}
    headers = {title: header for title, header in found.items() if header}
    for title in chosen:
        if title not in headers and any(cell != "" for _, row in sheets[title] for cell in row):
            raise InputError(
                f"{name}, sheet {title}, row {sheets[title][0][0]}: {LATE_HEADER}; delete the empty rows above it"
            )
    first = next(iter(headers.values()), None)
    for title, header in headers.items():
        if first and set(header.names) != set(first.names):
            raise InputError(f"{name}: sheet {title} has other columns than {chosen[0]}")
    rows = (
        header.row(line, cells)
        for title, header in headers.items()
        for line, cells in sheets[title]
        if line > header.end
    )
    return first, filter(None, rows)


def _filled_in(place: str, sheet: Sheet, allowance: Allowance) -> list[tuple[int, list[Any]]]:
    """Rows of one width, in which a cell that is merged downward holds for each of its rows."""
    width = max(len(cells) for _, cells in sheet.rows)
    allowance.spend_on_sheet(place, 0, sum(width - len(cells) for _, cells in sheet.rows), 0)
    starts: dict[int, dict[int, int]] = {}
    for top, bottom, column in sheet.merged:
        if column < width:
            starts.setdefault(top, {})[column] = bottom
    running: dict[int, tuple[int, Any]] = {}
    for number, cells in sheet.rows:
        if len(cells) < width:
            cells += [""] * (width - len(cells))
        if running:
            running = {column: merge for column, merge in running.items() if merge[0] >= number}
            allowance.spend_on_cells(place, [cell for _, cell in running.values()])
            for column, (_, cell) in running.items():
                cells[column] = cell
        if number in starts:
            running |= {column: (bottom, cells[column]) for column, bottom in starts[number].items()}
    return sheet.rows
