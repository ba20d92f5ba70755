"""Some rows of a table, as Arrow columns."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from service.files.located import Row

Codes = NDArray[np.intp]
CELLS = 1_000_000
"""About as many as a batch holds."""


@dataclass
class Batch:
    """An empty cell is null. A spreadsheet or JSON may mix types in a column, so its `cells` are kept as they were."""

    columns: dict[str, pa.Array]
    lines: NDArray[np.int64]
    bad: list[Row] = field(default_factory=list)
    """Rows that could not be put in the columns."""
    cells: dict[str, Sequence[Any]] = field(default_factory=dict)

    @classmethod
    def of_rows(cls, rows: Sequence[Row]) -> "Batch":
        good = [row for row in rows if not row.problem]
        records = [row.cells for row in good]
        names = dict.fromkeys(itertools.chain.from_iterable(records))
        cells: dict[str, Sequence[Any]] = {name: [each.get(name) for each in records] for name in names}
        lines = np.array([row.line for row in good], np.int64)
        return cls(
            {name: array_of(cells[name]) for name in names}, lines, [r for r in rows if r.problem], cells
        )

    def __len__(self) -> int:
        return len(self.lines)

    def array(self, name: str) -> pa.Array:
        return self.columns[name] if name in self.columns else pa.nulls(len(self), pa.string())

    def only(self, kept: NDArray[np.bool_]) -> "Batch":
        if kept.all():
            return self
        indexes, mask = np.flatnonzero(kept).tolist(), pa.array(kept)
        cells: dict[str, Sequence[Any]] = {
            name: [own[i] for i in indexes] for name, own in self.cells.items()
        }
        columns = {name: column.filter(mask) for name, column in self.columns.items()}
        return Batch(columns, self.lines[kept], self.bad, cells)

    def values(self, name: str) -> Sequence[Any]:
        return self.cells[name] if name in self.cells else self.array(name).to_pylist(maps_as_pydicts="lossy")

    def row(self, index: int) -> Row:
        cells = {
            name: self.cells[name][index] if name in self.cells else column[index].as_py()
            for name, column in self.columns.items()
        }
        return Row(int(self.lines[index]), cells)

    def rows(self) -> Iterator[Row]:
        for start in range(0, len(self), size := max(CELLS // 10 // max(len(self.columns), 1), 1)):
            part = Batch(
                {name: column.slice(start, size) for name, column in self.columns.items()},
                self.lines[start : start + size],
                cells={name: own[start : start + size] for name, own in self.cells.items()},
            )
            for line, *cells in zip(part.lines.tolist(), *map(part.values, self.columns), strict=True):
                yield Row(line, dict(zip(self.columns, cells, strict=True)))

    def distinct(self, *names: str) -> tuple[list[tuple[Any, ...]], Codes]:
        """The different values that these columns take together, as they first appear, and which each row has.

        A rule for one cell is applied to a column by applying it to each of these.
        """
        found: list[tuple[Any, ...]] = [()]
        codes = np.zeros(len(self), np.intp)
        for name in names:
            values, own = self._distinct(name)
            if len(found) == 1:
                found, codes = [(*found[0], value) for value in values], own
            else:
                pairs, codes = _encoded(pa.array(codes * len(values) + own))
                found = [(*found[pair // len(values)], values[pair % len(values)]) for pair in pairs]
        return found, codes

    def _distinct(self, name: str) -> tuple[list[Any], Codes]:
        if name not in self.cells and not pa.types.is_nested(self.array(name).type):
            return _encoded(self.array(name))
        seen: dict[str, tuple[int, Any]] = {}
        codes = [seen.setdefault(repr(cell), (len(seen), cell))[0] for cell in self.values(name)]
        return [cell for _, cell in seen.values()], np.array(codes, np.intp)


def _encoded(array: pa.Array) -> tuple[list[Any], Codes]:
    encoded = pc.dictionary_encode(array, null_encoding="encode")
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy().astype(np.intp)


def array_of(cells: Sequence[Any]) -> pa.Array:
    """Numbers if all are, and otherwise text."""
    has_text = any(issubclass(kind, str) for kind in set(map(type, cells)))
    filled = [None if isinstance(cell, str) and not cell else cell for cell in cells] if has_text else cells
    kinds = set(map(type, filled)) - {type(None)}
    if kinds and (kinds <= {int, float} or kinds == {bool}):
        try:
            return pa.array(filled)
        except (OverflowError, pa.ArrowException):
            pass
    return pa.array(
        [None if cell is None else str(cell).encode(errors="replace") for cell in filled], pa.string()
    )


def trimmed(text: pa.Array) -> pa.Array:
    text = pc.utf8_trim_whitespace(text)
    return pc.if_else(pc.equal(text, ""), None, text) if pc.min(pc.binary_length(text)).as_py() == 0 else text


def is_filled(array: pa.Array) -> NDArray[np.bool_]:
    if not array.null_count:
        return np.ones(len(array), bool)
    filled: NDArray[np.bool_] = array.is_valid().to_numpy(zero_copy_only=False)
    return filled
