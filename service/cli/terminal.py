"""Printing for people. Users' text is never read as markup, and only results go to standard output."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

_PIPED_WIDTH = 160
_GAP, _NARROWEST_TEXT = 3, 30


def console() -> Console:
    width = None if sys.stdout.isatty() else _PIPED_WIDTH
    return Console(markup=False, emoji=False, highlight=False, width=width)


def plain_table(headings: Sequence[str], rows: Iterable[Sequence[str | Text]]) -> Table:
    """A heading that begins with > is over numbers."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in headings:
        numeric = heading.startswith(">")
        table.add_column(
            Text(heading.removeprefix(">")),
            justify="right" if numeric else "left",
            overflow="fold",
            no_wrap=numeric,
        )
    for row in rows:
        table.add_row(*(Text(cell) if isinstance(cell, str) else cell for cell in row))
    return table


def print_table(table: Table) -> None:
    """Where it cannot fit, each row becomes a paragraph, since a number that is cut short would be another number."""
    out = console()
    with out.capture() as captured:
        out.print(table if _least_width(table) <= out.width else Text("\n\n").join(_paragraphs(table)))
    print("\n".join(line.rstrip() for line in captured.get().splitlines()), end="\n\n")


def _least_width(table: Table) -> int:
    total = _GAP * (len(table.columns) - 1)
    for column in table.columns:
        widest = max(
            cell_len(line) for cell in (column.header, *column.cells) for line in str(cell).split("\n")
        )
        total += widest if column.no_wrap else min(widest, _NARROWEST_TEXT)
    return total


def _paragraphs(table: Table) -> Iterator[Text]:
    for row in zip(*(column.cells for column in table.columns), strict=True):
        cells = zip(table.columns, (str(cell).replace("\n", " ") for cell in row), strict=True)
        yield Text("; ".join(f"{column.header}: {cell}" for column, cell in cells if cell))


def give(found: Any, report: Path | None, in_words: Callable[[Any], None] | None) -> None:
    """A result of the library: its report if one is wanted, and then its words, or else its JSON."""
    if report:
        found.write_report(report)
    if in_words:
        in_words(found)
    else:
        print(json.dumps(found.to_dict()))


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


@contextmanager
def progress_bar(label: str, total: int, long_from: int) -> Iterator[Callable[[int], None]]:
    """Yields a function that advances it. Shown on a terminal, for a total of at least `long_from`."""
    if total < long_from or not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(label, total=total)
        unreported = 0

        def advance(amount: int) -> None:
            nonlocal unreported
            unreported += amount
            if unreported * 500 >= total:
                progress.advance(task, unreported)
                unreported = 0

        yield advance
