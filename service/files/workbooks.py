"""A spreadsheet's cells, as its user sees them."""

from collections.abc import Sequence
from typing import Any, BinaryIO

from service.errors import InputError


def read_sheets(name: str, file: BinaryIO, wanted: Sequence[str]) -> dict[str, list[list[Any]]]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(file)
        if missing := [sheet for sheet in wanted if sheet not in book.sheet_names]:
            raise InputError(f"{name}: no sheet {missing[0]!r}; the sheets are {', '.join(book.sheet_names)}")
        return {sheet: _cells(book.get_sheet_by_name(sheet)) for sheet in wanted or book.sheet_names}
    except CalamineError as error:
        raise InputError(f"{name}: not a readable workbook: {error}") from None


def _cells(sheet: Any) -> list[list[Any]]:
    """A cell merged downward holds for each of its rows."""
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
