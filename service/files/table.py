"""One file: what kind of table it is, which rows are kept, and what becomes of bad ones."""

import itertools
import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from service.errors import InputError
from service.events.parse import EventError
from service.files.fitting import Fields, Fitter
from service.files.guesses import SHIP_DATES, complete_for_events, is_warranty_table
from service.files.headers import (
    EVENT_SYNONYMS,
    WARRANTY_SYNONYMS,
    Plan,
    Synonyms,
    column_named,
    plan_for,
    stated_plan,
)
from service.files.layout import BY_PLAIN_NAME, LIFE_FIELDS, Layout, plain_name
from service.files.presets import PRESETS
from service.files.rows import Progress, Source
from service.files.where import predicate_for

_TOTAL = re.compile(r"(grand )?totals?:?|sum(me)?", re.IGNORECASE)


class Table:
    """`plan` says which fields the file offers."""

    def __init__(
        self, path: Path, layout: Layout, progress: Progress, synonyms: Synonyms = EVENT_SYNONYMS
    ) -> None:
        self._layout, self.source = layout, Source(path, layout, _known_headers(layout, synonyms))
        self._rows = self.source.rows(progress)
        self._first = first = next(self._rows, None)
        self.is_empty, cells = first is None, first.cells if first else {}
        self.is_events = self.source.is_json and ("type" in cells or not first or bool(first.problem))
        self.is_warranty = False
        """A table of warranty data, where events were expected."""
        try:
            self.plan = self._plan(cells, synonyms) if first else Plan()
            self._fitter = Fitter(self.source, self.plan, layout, self.is_events)
            self._conditions = list(self._predicates(cells)) if cells else []
        except InputError as error:
            raise InputError(f"{self.source.name}: {error}") from None
        if self.plan.assumed:
            layout.say(f"{self.source.name}: taking {', '.join(self.plan.assumed)}")
        for doubt in self.plan.doubts:
            layout.say(f"{self.source.name}: {doubt}")

    def _plan(self, cells: Fields, synonyms: Synonyms) -> Plan:
        layout = self._layout
        if self.is_events:
            return Plan({name: (column,) for name, column in layout.columns.items()}, dict(layout.constants))
        if layout.preset:
            for needed in PRESETS[layout.preset].needs:
                if needed not in map(plain_name, cells):
                    raise InputError(
                        f"no column {needed.upper()}: --preset needs the technical names; for other headers use --map"
                    )
            return stated_plan(cells, layout)
        if synonyms is not EVENT_SYNONYMS:
            return plan_for(cells, layout, synonyms)
        later = (row.cells for row in itertools.islice(self.source.rows(), 1, 1000))
        self.is_warranty = is_warranty_table(itertools.chain([cells], later), layout)
        if self.is_warranty:
            return plan_for(cells, layout, WARRANTY_SYNONYMS)
        plan = plan_for(cells, layout, synonyms)
        complete_for_events(plan, cells, layout, self.source.stem)
        return plan

    def _predicates(self, cells: Fields) -> Iterator[tuple[Callable[[object], bool], str]]:
        for condition in self._layout.conditions:
            name = condition.column if self.is_events else column_named(condition.column, cells)
            column, mark = (
                partial(self._fitter.column, name, (name,)),
                partial(self._fitter.usual_mark, False),
            )
            yield predicate_for(condition, column, self._layout, mark), name

    def read(self, use: Callable[[int, Fields], Any], extra_counts: tuple[str, ...] = ()) -> Iterator[Any]:
        """What `use` makes of each kept row's line and fields, which include the `extra_counts` columns."""
        layout, kept = self._layout, 0
        columns = self.plan.columns | {name: (name,) for name in extra_counts}
        for row in itertools.chain([self._first] if self._first else [], self._rows):
            try:
                if row.problem:
                    raise EventError(row.problem)
                if self._conditions and not all(
                    holds(row.cells.get(name)) for holds, name in self._conditions
                ):
                    continue
                kept += 1
                made = [
                    use(row.line, fields) for fields in self._fitter.fields(row, columns, extra_counts, kept)
                ]
            except EventError as error:
                if _TOTAL.fullmatch(str(next(filter(None, row.cells.values()), ""))):
                    layout.say(f"{self.source.name}, line {row.line}: a row of totals is passed over")
                    continue
                if layout.skip is None:
                    raise InputError(
                        f"{self.source.name}, line {row.line}: {error}{self._hint(str(error))}"
                    ) from None
                layout.skip(self.source.name, row.line, str(error), row.cells)
            except InputError as error:
                raise InputError(f"{self.source.name}, line {row.line}: {error}") from None
            else:
                yield from made

    def _hint(self, error: str) -> str:
        if error.startswith("type: expected") and "type" in self.plan.columns:
            return (
                " (--recode type:WORD=failure says what a word means; --set type=failure ignores the column)"
            )
        if not (missing := re.search(r"(\w+): missing", error)):
            return ""
        if missing[1] in self.plan.columns or (missing[1] == "time" and "usage" in self.plan.columns):
            return " (the cell is empty; --skip-bad FILE passes over such rows)"
        return " (--map FIELD=COLUMN or --set FIELD=VALUE supplies a field)"


def _known_headers(layout: Layout, synonyms: Synonyms) -> set[str]:
    """By which the header row is told from titles above it."""
    named = [*layout.columns.values(), *(condition.column for condition in layout.conditions)]
    known = {*BY_PLAIN_NAME, *itertools.chain(*synonyms.values()), *map(plain_name, named)}
    known.update(PRESETS[layout.preset].needs if layout.preset else ())
    if synonyms is not WARRANTY_SYNONYMS:
        known -= LIFE_FIELDS - set(map(plain_name, named))
    return known | SHIP_DATES
