"""Tables that differ, as readings and a failure log do. Each heeds only the flags that can be meant for it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from service.errors import InputError
from service.files.decide.headers import find_column
from service.files.formats.source import Data, Progress, Source
from service.files.layout import ROW_NUMBER, Layout
from service.files.presets import PRESETS
from service.files.table import Table


def unlike_tables(sources: Sequence[Data], layout: Layout, progress: Progress) -> list[Table]:
    """Each sheet that is named is a table of its own, from whichever workbook has it."""
    titles = [_sheets_of(data, layout) for data in sources]
    if set(layout.sheets) <= {title for own in titles for title in own}:
        named = zip(sources, titles, strict=True)
        tables = [table for data, own in named for table in _tables_of(data, own, layout, progress)]
    else:  # Reading it as given says which sheet is missing, or finds it in a pipe.
        tables = [Table(data, layout, progress) for data in sources]
    if len(tables) > 1:
        keep_to_own_columns(tables, layout)
    return tables


def like_tables(sources: Sequence[Data], layout: Layout, progress: Progress) -> Iterable[Table]:
    """Every flag holds for all, except that only one need have the column of a tag, such as the class."""
    tables = (Table(data, layout, progress) for data in sources)
    tags = {name: column for name, column in layout.columns.items() if name.startswith("tags.")}
    if len(sources) == 1 or not tags:
        return tables
    opened = list(tables)
    for name, column in tags.items():
        lacking = [table for table in opened if not (table.is_events or find_column(column, table.names))]
        for table in lacking if len(lacking) < len(opened) and "+" not in column else ():
            columns = {each: own for each, own in table.layout.columns.items() if each != name}
            table.layout = replace(table.layout, columns=columns)
    return opened


def _tables_of(data: Data, sheets: list[str], layout: Layout, progress: Progress) -> Iterator[Table]:
    if not sheets:
        yield Table(data, replace(layout, sheets=()), progress)
    for sheet in sheets:
        table = Table(data, replace(layout, sheets=[sheet]), progress)
        table.name += f", sheet {sheet}"
        yield table


def _sheets_of(data: Data, layout: Layout) -> list[str]:
    """Those of the named ones that it has. A pipe can be opened only once, so it is not asked."""
    if not (layout.sheets and isinstance(data, Path) and data.is_file()):
        return []
    titles = Source(data, layout, (), lambda _: None).sheet_names()
    return [sheet for sheet in layout.sheets if sheet in titles]


def keep_to_own_columns(tables: list[Table], layout: Layout) -> None:
    """Each heeds the --map, --where and --preset that name its columns."""
    if not (layout.columns or layout.conditions or layout.preset or layout.planned):
        return
    state = layout.columns.get("state", "").split("+")[0]
    # It may say that there is none, or name a sensor of a long table.
    for_all = set() if any(find_column(state, table.names) for table in tables) else {"state"}
    mentioned = [
        *(
            column.split("+")[0]
            for name, column in layout.columns.items()
            if column != ROW_NUMBER and name not in for_all
        ),
        *(each.column for each in (*layout.conditions, layout.planned) if each and each.column),
    ]
    for column in mentioned:
        if not any(table.is_events or find_column(column, table.names) for table in tables):
            raise InputError(f"no file has a column {column!r}")
    exports = [
        table for table in tables if layout.preset and not PRESETS[layout.preset].missing(table.names)
    ] or tables
    for table in (table for table in tables if not table.is_events):
        has = partial(find_column, names=table.names)
        columns = {
            name: column
            for name, column in layout.columns.items()
            if name in for_all or column == ROW_NUMBER or has(column) or has(column.split("+")[0])
        }
        conditions = [condition for condition in layout.conditions if has(condition.column)]
        preset = layout.preset if table in exports else None
        planned = (
            layout.planned
            if layout.planned and (not layout.planned.column or has(layout.planned.column))
            else None
        )
        table.layout = replace(
            table.layout, columns=columns, conditions=conditions, preset=preset, planned=planned
        )
