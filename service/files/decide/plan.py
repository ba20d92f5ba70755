"""What has been decided about a table."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import NamedTuple

from service.alarms.wording import listed, some_of
from service.files.decide.profile import Column, Profile
from service.files.layout import Condition, Layout, plain_name
from service.files.vocabulary import ENGLISH
from service.files.vocabulary.languages import translated


class Quality(NamedTuple):
    """A column that says whether a row's readings, or one `sensor`'s, can be trusted."""

    column: str
    is_good: Callable[[object], bool]
    sensor: str | None = None


@dataclass
class Plan:
    """`columns` holds, for each field, the columns that are joined with a space to give it."""

    profile: Profile
    layout: Layout
    columns: dict[str, tuple[str, ...]] = field(default_factory=dict)
    constants: dict[str, str] = field(default_factory=dict)
    recodes: dict[tuple[str, str], str] = field(default_factory=dict)
    preset: str | None = None
    zone: tzinfo | None = None
    """The one that the header of its times names."""
    sensors: list[str] = field(default_factory=list)
    """The columns of a wide table that each hold a sensor."""
    state_sensors: list[str] = field(default_factory=list)
    """What --map state names, if that is no column: sensors of a long table."""
    has_own_states: bool = False
    """The column of states stands in for that of values. If not, each such column is a sensor, named after it."""
    no_sensors: set[str] = field(default_factory=set)
    """Columns of numbers that have turned out to hold serial numbers, or a part of their row's date."""
    qualities: list[Quality] = field(default_factory=list)
    spreads_days: bool = False
    """Readings that have only a date are spread over their day."""
    downtime_unit: float = 1.0
    """The seconds in a downtime of 1."""
    planned: Condition | None = None
    """Which rows are planned work."""
    assumed: dict[str, str] = field(default_factory=dict)
    """By field: what was taken without being told."""
    remarks: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def has(self, name: str) -> bool:
        return name in self.columns or name in self.constants

    def is_stated(self, name: str) -> bool:
        return name in self.layout.columns or name in self.layout.constants

    def column(self, name: str) -> Column | None:
        """The column that gives a field, or the first of them."""
        return self.profile.columns.get(self.columns[name][0]) if name in self.columns else None

    def guessed(self, name: str) -> Column | None:
        return None if self.is_stated(name) else self.column(name)

    def take(self, name: str, *columns: str) -> None:
        self.columns[name] = columns
        self.assumed[name] = f"{name} from {' and '.join(map(repr, columns))}"

    def take_first(self, name: str, columns: Sequence[Column]) -> None:
        """Unless there is none, or the field is given already."""
        if columns and not self.has(name):
            self.take(name, columns[0].name)

    def say_unused(self, columns: Sequence[Column]) -> None:
        if columns:
            self.remarks.append(f"not used: {named((column.name for column in columns), 8)}")

    def assume(self, name: str, value: str) -> None:
        self.constants[name], self.assumed[name] = value, f"{name} is {value!r}"

    def release(self, *names: str) -> None:
        """Columns that had the header of a field, and turn out to be something else."""
        for name in names:
            if self.guessed(name):
                del self.columns[name]
                self.assumed.pop(name, None)

    @property
    def speaks_english(self) -> bool:
        """Going by the header of its times, since other languages borrow such words as Shift and Status."""
        column = self.column("time") or self.column("usage")
        return bool(column and column.words & ENGLISH and not translated(column.name))

    @property
    def free(self) -> list[Column]:
        used = {*(name for names in self.columns.values() for name in names), *self.sensors}
        used.update(quality.column for quality in self.qualities)
        return [column for name, column in self.profile.columns.items() if name not in used]

    @property
    def others(self) -> list[Column]:
        """Those that are free, and that the user has not named in --where or --planned either."""
        tested = {
            plain_name(condition.column) for condition in (*self.layout.conditions, self.planned) if condition
        }
        return [column for column in self.free if plain_name(column.name) not in tested]


def named(names: Iterable[str], most: int = 6) -> str:
    """
    >>> named("abc"), named("abc", most=2)
    ("'a', 'b' and 'c'", "'a', 'b' and 1 more")
    """
    return some_of(list(map(repr, names)), most)


def holdings(column: Column, rows: int) -> str:
    """As in: 'Kind' holds 7 CM and 4 PM."""
    counts = [*(column.values or column.commonest).most_common(), ("empty", rows - column.filled)]
    parts = [f"{n:,} {value if value.isalpha() else repr(value[:40])}" for value, n in counts if n]
    return (
        f"{column.name!r} holds {listed(parts[:6] + ['others'] * (len(parts) > 6 or column.values is None))}"
    )
