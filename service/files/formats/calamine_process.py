"""The process that `sheets` starts. It reads a request and a workbook, and writes pickled messages."""

import contextlib
import gc
import io
import itertools
import pickle
import signal
import sys
from collections.abc import Iterator
from typing import Any

from python_calamine import CalamineSheet, CalamineWorkbook

_CELLS_IN_A_MESSAGE = 20_000


def main() -> None:
    wanted, memory, seconds = pickle.load(sys.stdin.buffer)
    _limit(memory, seconds)
    gc.disable()
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
        _tell("titles", book.sheet_names)
        for title in book.sheet_names if wanted is not None else ():
            if title in wanted or not wanted:
                _tell("sheet", title)
                _tell_sheet(book.get_sheet_by_name(title))
        _tell("end", None)
    except BaseException as error:  # A panic in Rust is no `Exception`.
        if not isinstance(error, MemoryError) and "pointer is null" not in str(error):
            _tell("error", str(error))


def _limit(memory: int, seconds: int) -> None:
    """A lower limit that is in force stays. Windows has none."""
    with contextlib.suppress(ImportError):
        import resource

        signal.alarm(10 * seconds)  # A process that is stuck uses no processor time.
        for kind, most in (
            (resource.RLIMIT_AS, memory),
            (resource.RLIMIT_CPU, seconds),
            (resource.RLIMIT_CORE, 0),
        ):
            with contextlib.suppress(ValueError, OSError):
                resource.setrlimit(kind, (most, most))


def _tell(kind: str, content: object) -> None:
    pickler = pickle.Pickler(sys.stdout.buffer)
    pickler.fast = True  # Nothing is shared, so nothing need be remembered.
    pickler.dump((kind, content))
    sys.stdout.buffer.flush()


def _tell_sheet(sheet: CalamineSheet) -> None:
    ranges = sheet.merged_cell_ranges or ()
    _tell("merged", [(top + 1, bottom + 1, left) for (top, left), (bottom, right) in ranges if left == right])
    rows = _rows(sheet)
    while some := list(itertools.islice(rows, 1 + _CELLS_IN_A_MESSAGE // (1 + (sheet.end or (0, 0))[1]))):
        texts = [len(cell) for _, cells in some for cell in cells if type(cell) is str]
        empty = texts.count(0)
        _tell("size", (len(some) * len(some[0][1]) - empty, empty, sum(texts)))
        _tell("rows", some)


def _rows(sheet: CalamineSheet) -> Iterator[tuple[int, list[Any]]]:
    """Spreadsheets hold every number as a float, asset 101 too."""
    top, left = sheet.start or (0, 0)
    rows = sheet.to_python(skip_empty_area=True)
    rows.reverse()
    for number in range(top + 1, top + 1 + len(rows)):
        if (row := rows.pop())[0] != "" or row.count("") < len(row):
            cells = [
                cell.strip()
                if type(cell) is str
                else int(cell)
                if type(cell) is float and cell.is_integer()
                else cell
                for cell in row
            ]
            yield number, [""] * left + cells if left else cells


if __name__ == "__main__":
    main()
