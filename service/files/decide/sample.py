"""Some rows of a table, for the questions that no one column can answer."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from typing import Any

import numpy as np
import pyarrow.compute as pc

from service.alarms.wording import time_at
from service.errors import AmbiguousError, InputError
from service.files.cell_kernels import plain_numbers
from service.files.decide.plan import Plan
from service.files.formats.batch import Batch
from service.files.numbers import NumberColumn
from service.files.times import TimeColumn

Cells = dict[str, Any]
_FIRST_ROWS, _PICKS, _MOST_ROWS = 5000, 60, 30_000


class Sample:
    def __init__(self, batches: Callable[[], Iterable[Batch]]) -> None:
        self.batches = batches

    def sharing(self, keys: Sequence[str], names: Iterable[str]) -> list[Cells]:
        """Every row, from anywhere in the table, that has one of a few dozen values in the `keys` columns."""
        wanted, picks = list(dict.fromkeys([*keys, *names])), {}
        rows: list[Cells] = []
        for batch in filter(len, self.batches()):
            kept = np.ones(len(batch), bool)
            for key in keys:
                own = batch.array(key)
                if key not in picks:
                    picks[key] = own.take(np.linspace(0, len(own) - 1, _PICKS).astype(np.intp))
                if picks[key].type == own.type:
                    kept &= pc.is_in(own, picks[key]).to_numpy(zero_copy_only=False)
            rows += (
                row.cells for row in itertools.islice(_narrowed(batch, wanted).only(kept).rows(), _MOST_ROWS)
            )
            if len(rows) >= _MOST_ROWS:
                break
        return rows

    def steps_within(self, keys: Sequence[str], names: Iterable[str]) -> dict[str, tuple[int, int]]:
        """How often each column rises and falls among the first rows that have the same `keys`."""
        found = {}
        for batch in itertools.islice(filter(len, self.batches()), 1):
            codes = batch.distinct(*keys)[1]
            order = np.argsort(codes, kind="stable")
            is_within = np.diff(codes[order]) == 0
            for name in names:
                numbers = plain_numbers(batch.array(name), ".")[order]
                after, before = numbers[1:][is_within], numbers[:-1][is_within]
                found[name] = (int((after > before).sum()), int((after < before).sum()))
        return found

    def by_asset(self, plan: Plan, *fields: str) -> list[list[tuple[float, ...]]]:
        """For each asset in the first rows: its `time` and `usage`, as numbers, where they can be read."""
        assets = plan.columns.get("asset", ())
        names = [name for field in ("asset", *fields) for name in plan.columns.get(field, ())]
        head = self.head(names)
        columns = [_positions(plan, field, head) for field in fields]
        found: dict[str, list[tuple[float, ...]]] = defaultdict(list)
        for cells, *positions in zip(head, *columns, strict=True):
            if math.isfinite(sum(positions)):
                found[repr([cells[name] for name in assets])].append(tuple(positions))
        return list(found.values())

    def beside_times(self, plan: Plan, names: Sequence[str]) -> tuple[list[datetime], dict[str, list[Any]]]:
        """The times of some of the first rows, and the cells of these columns there. Whole numbers are such."""
        head = self.head([*plan.columns["time"], *names])
        head = head[:: len(head) // 500 + 1]
        dated = [(at, row) for at, row in zip(_positions(plan, "time", head), head, strict=True) if at > 0]
        cells = {name: [str(row[name]).removesuffix(".0") for _, row in dated] for name in names}
        numbers = {name: [int(c[:18]) if c.isdecimal() else c for c in own] for name, own in cells.items()}
        return [time_at(at) for at, _ in dated], numbers

    def head(self, names: Sequence[str]) -> list[Cells]:
        rows = itertools.chain.from_iterable(_narrowed(batch, names).rows() for batch in self.batches())
        return [row.cells for row in itertools.islice(rows, _FIRST_ROWS)]


class FirstFilled(tuple[str, ...]):
    """Columns that stand in for one another, and are not joined."""

    __slots__ = ()


def _narrowed(batch: Batch, names: Sequence[str]) -> Batch:
    cells = {name: batch.cells[name] for name in names if name in batch.cells}
    return Batch({name: batch.array(name) for name in names}, batch.lines, cells=cells)


def joined(cells: Cells, sources: Sequence[str]) -> Any:
    if len(sources) == 1:
        return cells.get(sources[0])
    if isinstance(sources, FirstFilled):
        return next((cells[name] for name in sources if cells.get(name) not in (None, "")), None)
    return " ".join("" if cells.get(name) is None else str(cells[name]) for name in sources).strip()


def _positions(plan: Plan, field: str, rows: list[Cells]) -> list[float]:
    cells = [joined(row, plan.columns.get(field, ())) for row in rows]
    times = TimeColumn(field, lambda: cells, plan.layout.quiet())
    numbers = NumberColumn(field, lambda: cells, plan.layout.decimal, lambda _: ".")
    known: dict[str, float] = {}
    for key, cell in {str(cell): cell for cell in cells}.items():
        try:
            known[key] = times(cell).timestamp() if field == "time" else float(str(numbers(cell)))
        except AmbiguousError:
            break  # It is asked when the rows are read.
        except (InputError, ValueError):
            continue
    return [known.get(str(cell), np.nan) for cell in cells]
