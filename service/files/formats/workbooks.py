"""A spreadsheet's cells, as its user sees them."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, BinaryIO

from service.errors import AmbiguousError, InputError
from service.files.formats.header_row import LATE_HEADER, LOOK_AHEAD, Header, find_header, known_among
from service.files.formats.limits import MOST_SHEET_CELLS
from service.files.layout import Layout
from service.files.located import Row


def workbook_rows(
    name: str, file: BinaryIO, layout: Layout, known: Collection[str]
) -> tuple[Header | None, Iterator[Row]]:
    """Of the sheets that the user named, or else of the one with the most headers that we know."""
    sheets = {title: rows for title, rows in _read_sheets(name, file, layout.sheets).items() if rows}
    hits = {
        title: max(known_among(row, known) for row in rows[:LOOK_AHEAD]) for title, rows in sheets.items()
    }
    chosen = [title for title in hits if layout.sheets or hits[title] == max(hits.values())]
    if len(chosen) > 1 and not layout.sheets:
        choices = {f"For {title!r}": [("sheet", title)] for title in chosen}
        raise AmbiguousError(f"{name}: choose with --sheet, once or for each: {', '.join(chosen)}", choices)
    found = {
        t: find_header(name, list(enumerate(sheets[t][:LOOK_AHEAD], 1)), known, layout.header) for t in chosen
    }
    headers = {title: header for title, header in found.items() if header}
    for title in chosen:
        if title not in headers and any(cell != "" for row in sheets[title] for cell in row):
            raise InputError(f"{name}, sheet {title}: {LATE_HEADER}")
    first = next(iter(headers.values()), None)
    for title, header in headers.items():
        if first and set(header.names) != set(first.names):
            raise InputError(f"{name}: sheet {title} has other columns than {chosen[0]}")
    rows = (
        header.row(line, cells)
        for title, header in headers.items()
        for line, cells in enumerate(sheets[title][header.end :], header.end + 1)
    )
    return first, filter(None, rows)


def sheet_names(name: str, file: BinaryIO) -> list[str]:
    from python_calamine import CalamineWorkbook

    with _readable(name):
        return CalamineWorkbook.from_filelike(file).sheet_names


def _read_sheets(name: str, file: BinaryIO, wanted: Sequence[str]) -> dict[str, list[list[Any]]]:
    from python_calamine import CalamineWorkbook

    with _readable(name):
        book, sheets = CalamineWorkbook.from_filelike(file), {}
    if missing := [sheet for sheet in wanted if sheet not in book.sheet_names]:
        raise InputError(f"{name}: no sheet {missing[0]!r}; the sheets are {', '.join(book.sheet_names)}")
    for sheet in wanted or book.sheet_names:
        with _readable(place := f"{name}, sheet {sheet}"):
            sheets[sheet] = _cells(place, book.get_sheet_by_name(sheet))
    return sheets


@contextmanager
def _readable(place: str) -> Iterator[None]:
    from python_calamine import CalamineError

    try:
        yield
    except BaseException as error:
        # A panic in Rust is no `Exception`, and its class cannot be imported.
        if isinstance(error, CalamineError | OverflowError) or type(error).__name__ == "PanicException":
            raise InputError(f"{place}: not a readable workbook: {error}") from None
        raise


def _cells(place: str, sheet: Any) -> list[list[Any]]:
    """A cell merged downward holds for each of its rows."""
    height, width = (index + 1 for index in sheet.end or (0, 0))
    if height * width > MOST_SHEET_CELLS:
        raise InputError(
            f"{place}: it reaches to row {height:,} and column {width:,}, and the limit is"
            f" {MOST_SHEET_CELLS:,} cells; delete any stray cell, or save it as CSV"
        )
    rows = [[_typed(cell) for cell in row] for row in sheet.to_python(skip_empty_area=False)]
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        for row in rows[top + 1 : bottom + 1] if left == right else ():
            if left < len(row):
                row[left] = rows[top][left]
    return rows


def _typed(cell: Any) -> Any:
    """Spreadsheets hold every number as a float, asset 101 too."""
    if isinstance(cell, float) and cell.is_integer():
        return int(cell)
    return cell.strip() if isinstance(cell, str) else cell
