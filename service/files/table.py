"""One file or table: which rows are kept, what they hold, and what becomes of bad ones."""

import heapq
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from service.errors import InputError
from service.events.parse import EventError
from service.files.decide.headers import column_named
from service.files.decide.plan import Plan, named
from service.files.decide.profile import Profile
from service.files.decide.sample import Sample
from service.files.fitting import Fields, Fitter
from service.files.formats.batch import Batch
from service.files.formats.header_row import LATE_HEADER, LOOK_AHEAD
from service.files.formats.source import Data, Progress, Source
from service.files.layout import (
    AGE_FIELDS,
    BY_PLAIN_NAME,
    EVENT_ONLY_FIELDS,
    LIFE_FIELDS,
    ORDER_FIELDS,
    Layout,
    plain_name,
)
from service.files.located import Row
from service.files.presets import PRESETS
from service.files.times import UNSET
from service.files.vocabulary import EVENT_SYNONYMS, SHIP_DATES, WARRANTY_SYNONYMS, Synonyms, english_name
from service.files.where import predicate_for

Planner = Callable[[Profile, Layout], Plan]

_TOTAL = re.compile(r"(grand )?totals?:?|sum(me)?|\$RT_COUNT\$", re.IGNORECASE)
_FILTERED, _UNDATED = "left out by --where", "a row with a time of 0"


class Stated(NamedTuple):
    """A file, or a sheet of one, that is read by a layout of its own. It may stand wherever a path may."""

    path: Path
    layout: Layout
    name: str


class Table:
    """Profile it, decide on a plan, `adopt` that, and then `read` it."""

    def __init__(
        self, data: Data, layout: Layout, progress: Progress, synonyms: Synonyms = EVENT_SYNONYMS
    ) -> None:
        data, layout, name = data if isinstance(data, Stated) else (data, layout, None)
        self.layout, self.source = layout, Source(data, layout, _known_headers(layout, synonyms), progress)
        self.name, self.sample = name or self.source.name, Sample(self.kept)
        first = next(self.source.rows(), None) if self.source.format == "json" else Row(0, {})
        self.is_events = not first or "type" in first.cells or bool(first.problem)
        """Its rows are events already, each with fields of its own."""
        start = None if self.is_events else next((b for b in self.source.batches() if len(b) or b.bad), None)
        self.is_empty = not first if self.is_events else start is None
        self.names = list(start.columns) if start is not None else []
        self.adopt(Plan(Profile({}, 0), layout))

    @cached_property
    def profile(self) -> Profile:
        return Profile.of(self.kept())

    def decide(self, planner: Planner) -> Plan:
        self.adopt(self.plan_by(planner))
        return self.plan

    def plan_by(self, planner: Planner) -> Plan:
        layout = self.layout
        if self.is_events or self.is_empty:
            columns: dict[str, tuple[str, ...]] = {name: (column,) for name, column in layout.columns.items()}
            plan = Plan(Profile({}, 0), layout, columns, dict(layout.constants), dict(layout.recodes))
        else:
            profile = self.profile
            if profile.rows and not profile.columns:
                raise InputError(f"{self.name}: its records have no fields")
            self._say_where_the_header_is()
            try:
                plan = planner(profile, layout) if profile.rows else Plan(profile, layout)
            except InputError as error:
                raise error.at(self.name) from None
        return plan

    def adopt(self, plan: Plan) -> None:
        self.layout = replace(self.layout, zone=plan.zone) if plan.zone else self.layout
        self.plan, self.fitter = plan, Fitter(self.source, plan, self.layout, self.is_events)
        taken = {column: name for name, columns in plan.columns.items() for column in columns}
        taken |= {quality.column: "quality" for quality in plan.qualities} | dict.fromkeys(
            plan.sensors, "readings"
        )
        self.layout.taken[self.name] = taken
        for text in [f"taking {', '.join(plan.assumed.values())}"] * bool(plan.assumed) + plan.remarks:
            self.layout.say(f"{self.name}: {text}")
        for doubt in plan.doubts:
            self.layout.doubt(f"{self.name}: {doubt}")

    def _say_where_the_header_is(self) -> None:
        header, say = self.source.header, self.layout.say
        if header and not header.line and self.layout.header is None:
            self.layout.doubt(
                f"{self.name}: there is no header, so columns go by number, as in --map asset=1."
                " If there is one, give its line with --header"
            )
        elif header and header.line > 1 and self.layout.header is None:
            say(f"{self.name}: the header is on line {header.line} (--header names another)")
        if header and header.line and header.end > header.line and len(header.passed) > 1 and header.units:
            units = named(dict.fromkeys(header.units.values()), 4)
            say(
                f"{self.name}: below the header are units ({units}), and the data begins on line {header.end + 1}"
            )

    @cached_property
    def _conditions(self) -> list[tuple[Callable[[object], bool], str]]:
        found, fitter = (
            [],
            Fitter(self.source, Plan(Profile({}, 0), self.layout), self.layout, self.is_events),
        )
        for condition in self.layout.conditions:
            try:
                name = condition.column if self.is_events else column_named(condition.column, self.names)
                cells, mark = partial(fitter.column, name, (name,)), partial(fitter.usual_mark, False)
                found.append((predicate_for(condition, cells, self.layout, mark), name))
            except InputError as error:
                raise error.at(self.name) from None
        return found

    def kept(self, is_counted: bool = False) -> Iterator[Batch]:
        """The rows that meet --where."""
        for batch in self.source.batches():
            for holds, name in self._conditions if len(batch) else ():
                values, codes = batch.distinct(name)
                verdicts = [self._verdict(holds, value) for (value,) in values]
                kept = np.array([verdict is True for verdict in verdicts], bool)[codes]
                unread = np.flatnonzero(np.array([isinstance(each, str) for each in verdicts], bool)[codes])
                bad = [batch.row(at)._replace(problem=str(verdicts[codes[at]])) for at in unread.tolist()]
                if is_counted and (count := len(batch) - int(kept.sum()) - len(bad)):
                    self.layout.unused[_FILTERED] += count
                batch = replace(batch.only(kept), bad=sorted(batch.bad + bad, key=lambda row: row.line))
            yield batch

    def _verdict(self, holds: Callable[[object], bool], cell: object) -> bool | str:
        try:
            return holds(cell)
        except EventError as error:
            return str(error)
        except InputError as error:
            raise error.at(self.name) from None

    def batches(self) -> Iterator[Batch]:
        """The same, for the one pass that turns them into events."""
        return iter(()) if self.is_empty else self.kept(is_counted=True)

    def _rows(self) -> Iterator[Row]:
        if not self.is_events:
            for batch in self.batches():
                yield from heapq.merge(batch.rows(), batch.bad, key=lambda row: row.line)
            return
        for row in self.source.rows():
            verdicts = (self._verdict(holds, row.cells.get(name)) for holds, name in self._conditions)
            verdict = True if row.problem else next((each for each in verdicts if each is not True), True)
            if verdict is False:
                self.layout.unused[_FILTERED] += 1
            else:
                yield row if verdict is True else row._replace(problem=verdict)

    def read(
        self,
        use: Callable[[int, Fields], Any],
        extra_counts: tuple[str, ...] = (),
        rows: Iterable[Row] | None = None,
    ) -> Iterator[Any]:
        """What `use` makes of the line and fields of each kept row, or of `rows`. They include the `extra_counts`."""
        columns, kept = self.plan.columns | {name: (name,) for name in extra_counts}, 0
        for row in self._rows() if rows is None else rows:
            try:
                if row.problem:
                    raise EventError(row.problem)
                kept += 1
                made = [use(row.line, each) for each in self.fitter.fields(row, columns, extra_counts, kept)]
            except EventError as error:
                self.refuse(row, str(error))
            except InputError as error:
                raise error.at(f"{self.name}, line {row.line}") from None
            else:
                yield from made

    def refuse(self, row: Row, reason: str) -> None:
        if _TOTAL.fullmatch(str(next(filter(None, row.cells.values()), ""))):
            self.layout.say(f"{self.name}, line {row.line}: a row of totals is passed over")
        elif self.layout.skip is None and reason.startswith(f"time: {UNSET}"):
            if not self.layout.unused[_UNDATED]:
                self.layout.doubt(
                    f"{self.name}, line {row.line}: a time of 0 was never set, so such rows are left out"
                )
            self.layout.unused[_UNDATED] += 1
        elif self.layout.skip is None:
            is_after_titles = row.problem and row.line > LOOK_AHEAD and len(self.names) == 1
            hint = f" ({LATE_HEADER})" if is_after_titles else self._hint(reason)
            raise InputError(f"{self.name}, line {row.line}: {reason}{hint}") from None
        else:
            self.layout.unused["a bad row, which --skip-bad lists"] += 1
            cells = row.cells if self.is_events else {k: "" if v is None else v for k, v in row.cells.items()}
            self.layout.skip(self.name, row.line, reason, cells)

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
    mentioned = [*layout.columns.values(), *(condition.column for condition in layout.conditions)]
    plain = {english_name(name) for name in mentioned if not name.isdecimal()}
    known = {
        *(BY_PLAIN_NAME.keys() - ORDER_FIELDS - EVENT_ONLY_FIELDS - set(map(plain_name, AGE_FIELDS))),
        *itertools.chain(*synonyms.values()),
        *plain,
    }
    known.update(itertools.chain(*PRESETS[layout.preset].needs) if layout.preset else ())
    if synonyms is not WARRANTY_SYNONYMS:
        known -= (LIFE_FIELDS | {"serial", "left"}) - plain
    return known | SHIP_DATES
