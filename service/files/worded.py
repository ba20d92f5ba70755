"""A long table may hold grades, switches and messages too: sensors that never have a number."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from service.errors import InputError
from service.files.decide.plan import named
from service.files.decide.sample import joined
from service.files.decide.states import Spells, is_called_a_state, spells_in, taken_as_states
from service.files.numbers import looks_like_number
from service.files.shapes import NO_VALUE, TEXT
from service.files.table import Table
from service.files.vocabulary import OUT_OF_ORDER

Owner = tuple[Any, ...]
"""A row's cells in the columns that name things. Its `repr` is its key."""
_UNMEASURED = NO_VALUE | OUT_OF_ORDER


class Worded(NamedTuple):
    """The keys of owners."""

    states: set[str]
    unused: set[str]


def worded_sensors(table: Table, naming: Sequence[str], sensor_of: Callable[[Owner], str]) -> Worded:
    """`naming` are the columns that name things. It says what it has decided."""
    plan, layout = table.plan, table.layout
    value, wanted, found = plan.column("value"), set(plan.state_sensors), _Survey()
    if value and naming and (value.shapes[TEXT] or wanted):
        found.read(table, naming, sensor_of)
    if missing := sorted(wanted - set(found.sensors.values())):
        lacking = next((name for name in missing if name not in table.names), missing[0])
        raise InputError(
            f"--map state: no column or sensor is called {lacking!r}; the columns are {named(table.names, 60)}"
        )
    if not plan.is_stated("state"):
        measured = {found.sensors[key] for key in found.numbered}
        wanted = {name for name, spells in found.spells.items() if spells.are_of_states(name)} - measured
        if wanted:
            tell = layout.say if all(map(is_called_a_state, wanted)) else layout.doubt
            tell(f"{table.name}: {taken_as_states(sorted(wanted))}")
    states = {key for key, name in found.sensors.items() if name in wanted}
    unused = found.worded - found.numbered - states
    if names := [" ".join(map(str, filter(None, own))) for key, own in found.owners.items() if key in unused]:
        layout.doubt(
            f"{table.name}: {named(names)} never {'has' if len(names) == 1 else 'have'} a number, and text is no"
            " sensor (--recode value:WORD=NUMBER makes it one, and --map state=NAME the machine's state)"
        )
    return Worded(states, unused)


class _Survey:
    """All are by the owner's key, but for `spells`, which are by the sensor's name."""

    def __init__(self) -> None:
        self.owners: dict[str, Owner] = {}
        self.sensors: dict[str, str] = {}
        self.worded, self.numbered = set[str](), set[str]()
        self.spells = defaultdict[str, Spells](Spells)

    def read(self, table: Table, naming: Sequence[str], sensor_of: Callable[[Owner], str]) -> None:
        sources, recodes = table.plan.columns["value"], table.plan.recodes
        for batch in table.kept():
            (owners, which), (values, codes) = batch.distinct(*naming), batch.distinct(*sources)
            keys = list(map(repr, owners))
            self.owners |= zip(keys, owners, strict=True)
            self.sensors |= zip(keys, map(sensor_of, owners), strict=True)
            cells = [joined(dict(zip(sources, each, strict=True)), sources) for each in values]
            texts = [
                "" if cell is None or str(cell).casefold() in _UNMEASURED else str(cell) for cell in cells
            ]
            recoded = [recodes.get(("value", text.casefold()), text) for text in texts]
            is_number = np.array(
                [looks_like_number(text) and not text[0].isalpha() for text in recoded], bool
            )
            is_word = np.array(list(map(bool, recoded)), bool) & ~is_number
            self.numbered.update(keys[code] for code in np.unique(which[is_number[codes]]).tolist())
            self.worded.update(keys[code] for code in np.unique(which[is_word[codes]]).tolist())
            rows = np.array([key not in self.numbered for key in keys], bool)[which]
            words = [None if number else cell for cell, number in zip(cells, is_number.tolist(), strict=True)]
            for code, state in spells_in(which[rows], words, codes[rows]):
                self.spells[self.sensors[keys[code]]].add(keys[code], state)
