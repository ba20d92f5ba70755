"""Which texts name a machine's state: the grade, the recipe or the operating mode.

A new state is learnt, and not warned of. So a text is taken unasked only if nothing suggests that it speaks of the
machine's health, or that it names something which does not come again, such as a batch.
"""

import itertools
import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from service.events.readings import LONGEST_STATE, state_name
from service.files.decide.plan import Plan, named
from service.files.decide.profile import FEW, Column
from service.files.decide.sample import Sample
from service.files.formats.batch import Codes, is_filled
from service.files.layout import NO_STATE, flag
from service.files.shapes import NO_VALUE, TEXT, shape_of
from service.files.vocabulary import (
    CALENDAR,
    HEALTHY,
    IDENTIFYING,
    NO,
    NO_STATE_CELLS,
    NOT_OF_A_STATE,
    OF_A_STATE,
    OUT_OF_ORDER,
    PHYSICAL,
    PLACES,
    RECORDS,
    SERIALS,
    STOPPAGES,
    YES,
    words_of,
)

_MARKERS = NO_VALUE | (OUT_OF_ORDER - STOPPAGES)
_OF_SOMETHING_ELSE = {*PHYSICAL, *PLACES, *CALENDAR, *RECORDS, *SERIALS, *IDENTIFYING, "unit", "units"}
"""Beside a word for a state they do no harm, as in Load mode or Recipe no."""
_LEAST_ROWS_A_SPELL, _MOST_WORDS = 5, 3
_WHOLE = re.compile(r"(-?\d+)\.0+")


def state_in(cell: object) -> str | None:
    """None for an empty cell, and for what a historian writes where it has no value."""
    text = "" if cell is None else str(state_name(cell)).strip()
    if not text or text.casefold() in _MARKERS:
        return None
    return whole[1] if (whole := _WHOLE.fullmatch(text)) else text


@dataclass
class Spells:
    """Of one column or sensor, in the order of the rows. A spell is a run of one value within an asset."""

    names: set[str] = field(default_factory=set)
    count: int = 0
    has_changed: bool = False
    has_returned: bool = False
    _latest: dict[Hashable, str] = field(default_factory=dict)
    _seen: set[tuple[Hashable, str]] = field(default_factory=set)

    def add(self, asset: Hashable, name: str) -> None:
        if len(self.names) <= FEW and self._latest.get(asset) != name:
            self.count += 1
            self.has_changed |= asset in self._latest
            self.has_returned |= (asset, name) in self._seen
            self._latest[asset] = name
            self._seen.add((asset, name))
            self.names.add(name)

    def are_of_states(self, header: str) -> bool:
        is_habit = self.has_changed if is_called_a_state(header) else self.has_returned
        return is_habit and _may_be_states(header, self.names)


def spells_in(owners: Codes, cells: Sequence[object], codes: Codes) -> Iterable[tuple[int, str]]:
    """Each owner's states in turn, less most repeats. The arrays have an owner and a cell for each row."""
    names = list(map(state_in, cells))
    rows = np.flatnonzero(np.array([name is not None for name in names], bool)[codes])
    rows = rows[np.argsort(owners[rows], kind="stable")]
    rows = rows[(np.diff(owners[rows], prepend=-1) != 0) | (np.diff(codes[rows], prepend=-1) != 0)]
    return zip(owners[rows].tolist(), (str(names[code]) for code in codes[rows].tolist()), strict=True)


def is_called_a_state(header: str) -> bool:
    return not OF_A_STATE.isdisjoint(words_of(header))


def _may_be_states(header: str, names: set[str]) -> bool:
    words, lowered = set(words_of(header)), {name.casefold() for name in names}
    said = {*lowered, *itertools.chain.from_iterable(re.findall(r"[^\W\d_]+", name) for name in lowered)}
    if not 1 < len(names) <= FEW or max(map(len, names)) > LONGEST_STATE:
        return False
    if words & NOT_OF_A_STATE or said & NO_STATE_CELLS:
        return False
    return is_called_a_state(header) or not (
        words & _OF_SOMETHING_ELSE
        or said & HEALTHY
        or lowered <= YES | NO
        or any(shape_of(name) != TEXT or len(name.split()) > _MOST_WORDS for name in names)
    )


def find_states(plan: Plan, sample: Sample) -> None:
    """In a table that has all of a moment's readings in one row."""
    if plan.is_stated("state") or plan.has("state") or "sensor" in plan.columns:
        return
    spells = {column.name: Spells() for column in plan.others if _holds_words_for_states(column)}
    for batch in sample.batches() if spells else ():
        assets, owners = batch.distinct(*plan.columns.get("asset", ()))
        for name, own in spells.items():
            cells, codes = batch.distinct(name)
            for owner, state in spells_in(owners, [cell for (cell,) in cells], codes):
                own.add(repr(assets[owner]), state)
    found = [
        name
        for name, own in spells.items()
        if own.are_of_states(name)
        if is_called_a_state(name) or plan.profile.columns[name].filled >= _LEAST_ROWS_A_SPELL * own.count
    ]
    if found:
        plan.take("state", *found)
        (plan.remarks if all(map(is_called_a_state, found)) else plan.doubts).append(taken_as_states(found))
    sensors = map(plan.profile.columns.__getitem__, plan.sensors)
    uses = [(column, "read as a sensor") for column in sensors if column.words <= OF_A_STATE]
    for column, use in (*uses, *((column, "not used") for column in plan.others)):
        if column.is_integer and len(column.values or ()) > 1 and is_called_a_state(column.name):
            plan.doubts.append(
                f"{column.name!r} is {use}. If its numbers are codes for the machine's state,"
                f" give {flag('map', f'state={column.name}')}"
            )


def _holds_words_for_states(column: Column) -> bool:
    names = set(filter(None, map(state_in, column.values or ())))
    return column.shapes[TEXT] > 0 and _may_be_states(column.name, names)


def taken_as_states(names: Sequence[str]) -> str:
    return (
        f"{named(names)} {'is' if len(names) == 1 else 'are'} taken for the machine's state, such as its grade or"
        f" mode, so each value has a normal of its own. If that is wrong, give {flag('map', f'state={NO_STATE}')}"
    )


def find_own_states(plan: Plan, sample: Sample) -> None:
    """In a table with a row for each event, a reading has a `value` or else a `state`, and never both."""
    column = plan.column("state") or next((c for c in plan.free if c.name.casefold() == "state"), None)
    if not (column and "sensor" in plan.columns) or (plan.is_stated("state") and not plan.has("state")):
        return
    pair = [column.name, *plan.columns.get("value", ())[:1]]
    plan.has_own_states = len(pair) == 1 or not any(
        (is_filled(batch.array(pair[0])) & is_filled(batch.array(pair[1]))).any()
        for batch in sample.batches()
    )
    if plan.has_own_states and not plan.has("state"):
        plan.take("state", column.name)
