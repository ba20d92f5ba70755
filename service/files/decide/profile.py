"""What each column holds, over the whole table."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from service.files.formats.batch import Batch
from service.files.numbers import MARKED_ONE_WAY, mark_in
from service.files.shapes import CLOCK, DATE, EMPTY, NO_VALUE, NUMBER, PATTERNS, TEXT, shape_of
from service.files.units import WITH_A_UNIT, parted
from service.files.vocabulary import CONDITIONS, NO, PHYSICAL, STATES, YES, english_name, words_of

FEW = 40
"""Up to this many different values are counted one by one."""
_WITH_A_CLOCK = r"\d[ T_].*[1-9]\d*[:.]\d\d|\d:\d*[1-9]|(\.\d\d){5}"
EPOCHS = [(1e9 * scale, 2.2e9 * scale) for scale in (1, 1e3, 1e6, 1e9)]
EXCEL_DATES = (20_000, 80_000)
_COMMONEST = 5
_PROSE = r"^\p{Ll}\S* \S|\S \S+ \S*\p{Ll}"
_DOTTED_HOUR = r"^(0?[1-9]|1\d|2[0-3])\.00\.\d\d$"


@dataclass
class Column:
    name: str
    first: Any = None
    shapes: Counter[str] = field(default_factory=Counter)
    """How many cells look like a number, a date, a time of day or text."""
    values: Counter[str] | None = field(default_factory=Counter)
    """None if there are many, or they are fractions."""
    commonest: Counter[str] = field(default_factory=Counter)
    """Of many texts, the few that come most often."""
    repeats: int = 0
    """Cells that have the value of another, at least."""
    unmeasured: int = 0
    """Cells such as n/a, which are not counted as filled."""
    is_whole: bool = True
    least: float = math.inf
    most: float = -math.inf
    rises: int = 0
    falls: int = 0
    steps_of_one: int = 0
    sums: NDArray[np.float64] = field(default_factory=lambda: np.zeros(4))
    """Of its first numbers: how many, their sum, their squares, and the squares of their steps."""
    in_band: Counter[tuple[float, float]] = field(default_factory=Counter)
    """How many numbers lie where times since 1970, or Excel's dates, do."""
    has_clock: bool = False
    """Some date has a time of day other than midnight."""
    longest: int = 0
    codes: int = 0
    """Texts with a digit and at most one space, such as P-101."""
    prose: int = 0
    """Texts that read as a phrase, such as "seal leaks", and not as a name."""
    marked: str | None = None
    """A number that has a point or a comma: one that shows which it is, if there is such a one."""
    unit: str | None = None
    """That of the first cell that has one, as in 59.4 °C."""
    cells_with_units: int = 0
    has_dotted_hours: bool = False
    """Some cell is such as 18.00.00, which is no date."""

    @property
    def filled(self) -> int:
        return self.shapes.total()

    @property
    def words(self) -> set[str]:
        return set(words_of(self.name))

    @property
    def plain(self) -> str:
        return english_name(self.name)

    @property
    def shape(self) -> str:
        """That of most cells. A sensor may be off for most of the time, and write a word for that."""
        shape = max(self.shapes, key=lambda each: (self.shapes[each], each != TEXT), default=EMPTY)
        if shape == TEXT and self.shapes[NUMBER] > 2 and not self.is_whole and not self.codes:
            return NUMBER
        return CLOCK if shape == DATE and self.has_dotted_hours else shape

    @property
    def usual_unit(self) -> str | None:
        return self.unit if 2 * self.cells_with_units > self.shapes[NUMBER] else None

    @property
    def is_integer(self) -> bool:
        return self.shape == NUMBER and self.is_whole

    @property
    def could_name(self) -> bool:
        return self.shape == TEXT or self.is_integer

    @property
    def lowered(self) -> set[str]:
        return {value.casefold() for value in self.values or ()}

    @property
    def is_flag(self) -> bool:
        return bool(self.values) and self.lowered <= YES | NO

    @property
    def holds_states(self) -> bool:
        return bool(self.values) and (bool(self.lowered & STATES) or self.lowered <= CONDITIONS)

    @property
    def counts_rows(self) -> bool:
        """It goes up by one, perhaps starting again for each machine or each file."""
        return (
            self.is_integer and self.steps_of_one >= 0.6 * (self.filled - 1) and self.rises > 2 * self.falls
        )

    @property
    def holds_long_numbers(self) -> bool:
        """Whole numbers that all have the same many digits, as those that name something do."""
        return (
            self.is_integer and self.least >= 10_000 and len(f"{self.least:.0f}") == len(f"{self.most:.0f}")
        )

    @property
    def holds_serials(self) -> bool:
        """Whole numbers that name rather than measure: they only rise and none comes twice, or they are very long."""
        if not self.is_integer or self.filled < 8 or self.least < 0 or self.words & PHYSICAL:
            return False
        is_rising = 20 * max(self.repeats, min(self.rises, self.falls)) <= self.filled
        return is_rising or (
            self.holds_long_numbers and (self.least >= 1e6 or 3 * self.repeats > 2 * self.filled)
        )

    @property
    def holds_few_codes(self) -> bool:
        """A few whole numbers that come again and again, as a shift's do; or mostly one."""
        if not (self.is_integer and self.values and self.filled >= 20):
            return False
        return len(self.values) <= 4 or 2 * max(self.values.values()) > self.filled

    @property
    def is_scattered(self) -> bool:
        """As the sizes of jobs are: positive, far apart, and each unrelated to the one before."""
        count, total, squares, steps = self.sums.tolist()
        if count < 8 or self.least < 0:
            return False
        variance = squares / count - (total / count) ** 2
        return bool(variance > (0.4 * total / count) ** 2 and steps / count > variance)

    def lies_in(self, *bands: tuple[float, float]) -> bool:
        """But for a stray, such as a 0. A meter that began at 0 has far more outside."""
        count = self.shapes[NUMBER]
        return count > 0 and any(count - self.in_band[band] <= (count + 5) // 10 for band in bands)

    def add(self, array: pa.Array) -> None:
        if array.null_count == len(array):
            return
        array, kind = array.drop_null() if array.null_count else array, array.type
        self.first = array[0].as_py() if self.first is None else self.first
        if pa.types.is_string(kind):
            self._add_text(array)
        elif pa.types.is_time(kind) or pa.types.is_nested(kind):
            self.shapes[TEXT], self.values = self.shapes[TEXT] + len(array), None
        elif pa.types.is_temporal(kind):
            self.shapes[DATE], self.values = self.shapes[DATE] + len(array), None
            if pa.types.is_timestamp(kind):
                self.has_clock |= bool((array.cast(pa.int64()).to_numpy() % (86_400 * 10**6)).any())
        else:
            self._add_numbers(array.cast(pa.float64(), safe=False).to_numpy(), array)

    def _add_numbers(self, numbers: NDArray[np.float64], cells: pa.Array) -> None:
        self.shapes[NUMBER] += self._measure(numbers)
        if self.is_whole:
            self._count(pc.value_counts(cells))
        else:
            self.values = None

    def _measure(self, numbers: NDArray[np.float64]) -> int:
        numbers = numbers[np.abs(numbers) < 1e300]
        if numbers.size:
            steps = numbers[1:] - numbers[:-1]
            self.is_whole = self.is_whole and bool((numbers == np.floor(numbers)).all())
            self.least, self.most = min(self.least, numbers.min()), max(self.most, numbers.max())
            self.rises += int(np.count_nonzero(steps > 0))
            self.falls += int(np.count_nonzero(steps < 0))
            self.steps_of_one += int(np.count_nonzero(steps == 1))
            if not self.sums[0]:
                head = np.clip(numbers[:2000], -1e100, 1e100)
                self.sums = np.array([head.size, head.sum(), head @ head, np.diff(head) @ np.diff(head)])
            for low, high in (EXCEL_DATES, *EPOCHS):
                if self.least < high and self.most >= low:
                    self.in_band[low, high] += int(np.count_nonzero((numbers >= low) & (numbers < high)))
        return numbers.size

    def _add_text(self, array: pa.Array) -> None:
        try:
            if shape_of(array[0].as_py()) == NUMBER:
                self._add_numbers(array.cast(pa.float64()).to_numpy(), array)
                return self._note_mark(array)
        except pa.ArrowInvalid:
            pass
        counted = pc.value_counts(array)
        counted = counted.filter(pc.invert(pc.is_in(pc.utf8_lower(counted.field(0)), pa.array(NO_VALUE))))
        self.unmeasured += len(array) - _total(counted)
        self._count(counted)
        self.longest = max(self.longest, pc.max(pc.utf8_length(array)).as_py())
        for shape, pattern in PATTERNS.items():
            fits = pc.match_substring_regex(counted.field(0), pattern)
            found, counted = counted.filter(fits), counted.filter(pc.invert(fits))
            if len(found):
                self._add_shape(shape, found, array)
        if len(counted):
            counted = self._add_amounts(counted, array)
        if len(counted):
            self.shapes[TEXT] += _total(counted)
            self.codes += _total(_matching(counted, r"^(\S* )?\S*\d\S*$"))
            self.prose += _total(_matching(counted, _PROSE))
            top = counted.take(np.argsort(-counted.field(1).to_numpy())[:_COMMONEST])
            self.commonest.update(dict(zip(top.field(0).to_pylist(), top.field(1).to_pylist(), strict=True)))
        return None

    def _add_amounts(self, counted: pa.Array, array: pa.Array) -> pa.Array:
        """Returns the texts that are no number with a unit."""
        fits = pc.match_substring_regex(counted.field(0), WITH_A_UNIT)
        if len(found := counted.filter(fits)):
            self.unit = self.unit or parted(found.field(0)[0].as_py())[1]
            self.cells_with_units += _total(found)
            bare = pc.replace_substring_regex(
                array.filter(pc.is_in(array, found.field(0))), WITH_A_UNIT, r"\1"
            )
            self._add_shape(NUMBER, pc.value_counts(bare), bare)
        return counted.filter(pc.invert(fits))

    def _add_shape(self, shape: str, counted: pa.Array, array: pa.Array) -> None:
        self.shapes[shape] += _total(counted)
        if shape == NUMBER:
            self._note_mark(counted.field(0))
            plain = array.filter(pc.match_substring_regex(array, r"^-?[0-9]+([.,][0-9]+)?$"))
            self._measure(pc.replace_substring(plain, ",", ".").cast(pa.float64()).to_numpy())
            self.is_whole = self.is_whole and (len(plain) > 0 or self.marked is None)
        elif not self.has_clock:
            self.has_dotted_hours |= _any_is(counted.field(0), _DOTTED_HOUR)
            self.has_clock = shape == CLOCK or _any_is(counted.field(0), _WITH_A_CLOCK)

    def _note_mark(self, numbers: pa.Array) -> None:
        if mark_in([self.marked]):
            return
        if mark_in([first := numbers[0].as_py()]):
            self.marked = first
            return
        for pattern in (MARKED_ONE_WAY, "[.,]"):
            if len(found := numbers.filter(pc.match_substring_regex(numbers, pattern))):
                self.marked = found[0].as_py()
                return

    def _count(self, counted: pa.Array) -> None:
        self.repeats += _total(counted) - len(counted)
        if self.values is not None and len(counted) <= FEW:
            for value, count in zip(counted.field(0).to_pylist(), counted.field(1).to_pylist(), strict=True):
                self.values[str(value).removesuffix(".0")] += count
        if len(counted) > FEW or len(self.values or ()) > FEW:
            self.values = None


def _any_is(texts: pa.Array, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(texts, pattern)).as_py())


def _matching(counted: pa.Array, pattern: str) -> pa.Array:
    return counted.filter(pc.match_substring_regex(counted.field(0), pattern))


def _total(counted: pa.Array) -> int:
    return int(counted.field(1).to_numpy().sum())


@dataclass
class Profile:
    columns: dict[str, Column]
    rows: int

    @classmethod
    def of(cls, batches: Iterable[Batch]) -> "Profile":
        profile = cls({}, 0)
        for batch in batches:
            profile.rows += len(batch)
            for name, array in batch.columns.items():
                if name not in profile.columns:
                    profile.columns[name] = Column(name)
                profile.columns[name].add(array)
        return profile
