"""What every result can do: be a table, and draw itself."""

import html
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import pyarrow as pa

if TYPE_CHECKING:
    from service.pages.report import Report

Item = TypeVar("Item")
Columns = Mapping[str, Any]
"""A table's Arrow types, by column."""
TEXT, NUMBER, COUNT, TIME = pa.string(), pa.float64(), pa.int64(), pa.timestamp("us", "UTC")

_IN_A_NOTEBOOK, _ROWS_SHOWN = 6, 20
_FRAME = "width:100%;height:40em;border:0"


class Tabular(ABC):
    @abstractmethod
    def to_arrow(self) -> pa.Table:
        """As an Arrow table."""

    def to_pandas(self) -> Any:
        """As a pandas table, if pandas is installed."""
        return self.to_arrow().to_pandas()

    def to_polars(self) -> Any:
        """As a Polars table, if Polars is installed."""
        import polars

        return polars.from_arrow(self.to_arrow())

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self.to_arrow().__arrow_c_stream__(requested_schema)

    def _table_html(self) -> str:
        table = self.to_arrow()
        rows = [table.column_names, *(row.values() for row in table.slice(0, _ROWS_SHOWN).to_pylist())]
        lines = ("".join(f"<td>{html.escape('' if c is None else str(c))}</td>" for c in row) for row in rows)
        more = f"<p>and {table.num_rows - _ROWS_SHOWN:,} more</p>" * (table.num_rows > _ROWS_SHOWN)
        return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>{more}"


class Rows(list[Item], Tabular):
    """A list that can also be a table."""

    def __init__(
        self, items: Iterable[Item], columns: Columns, row_of: Callable[[Item], Mapping[str, Any]]
    ) -> None:
        super().__init__(items)
        self._columns, self._row_of = columns, row_of

    def to_arrow(self) -> pa.Table:
        return pa.Table.from_pylist(list(map(self._row_of, self)), pa.schema(self._columns))

    def _repr_html_(self) -> str:
        return self._table_html()


class Result(Tabular):
    notes: list[str]
    """What was assumed in reading the input."""
    doubts: list[str]
    """Those of the notes that should be checked."""
    _sources: Iterable[str]

    @abstractmethod
    def lines(self) -> list[str]:
        """The result in a few sentences."""

    def _report(self, most: int) -> "Report":
        """With the pictures of the worst series."""
        from service.pages.report import Report

        return Report("What would be read", "", self.lines(), [])

    def _in_unit(self, text: str) -> str:
        """With usage in its own unit, where the files name one."""
        return text

    def _signed(self, most: int) -> "Report":
        report = self._report(most)
        sections = [
            s._replace(pictures=[p.worded(self._in_unit) for p in s.pictures]) for s in report.sections
        ]
        sources = [Path(name).name for name in self._sources]
        return report._replace(sections=sections, sources=sources, doubts=self.doubts)

    def write_report(self, path: str | PathLike[str]) -> None:
        """Write a summary and the pictures to one HTML file that needs nothing else."""
        from service.pages.report import MOST_SECTIONS, write_report

        write_report(Path(path), self._signed(MOST_SECTIONS))

    def __repr__(self) -> str:
        return "\n".join([*self.lines(), *(f"Check: {doubt}" for doubt in self.doubts)])

    def _repr_html_(self) -> str:
        from service.pages.report import report_page

        text = "".join(f"<p>{html.escape(line)}</p>" for line in repr(self).splitlines())
        report = self._signed(_IN_A_NOTEBOOK)
        if not report.sections:
            return text + self._table_html()
        page = html.escape(report_page(report))
        return f'{text}<iframe sandbox="allow-scripts" style="{_FRAME}" srcdoc="{page}"></iframe>'
