"""Numbers as people write them. The decimal mark is decided for a whole column, never for one cell."""

import re
import sys
from collections.abc import Callable, Iterable

from service.errors import AmbiguousError
from service.events.parse import EventError, shown
from service.files.units import converted, parted

MARKED_ONE_WAY = r"[.,][0-9]{0,2}([eE].*)?$|[.,][0-9]{4}|[.,].*[.,]|^[-+]?(0?|[0-9]{4,})[.,]"
"""For Arrow: a number whose point or comma can be read only one way, unlike that of 1,234."""

_PLAIN = re.compile(r"-?\d+(\.(\d{1,2}|\d{4,}))?|-?(0|\d{4,})\.\d{3}", re.ASCII)
_TO_ASCII = {0x2212: "-"} | {wide: chr(wide - 0xFEE0) for wide in range(0xFF0B, 0xFF1A)}
_WITH_EXPONENT = re.compile(r"[-+]?\d+(\.\d*)?[eE][-+]?\d+")
_SPACES = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'\u2019](?=\d{3}(?!\d))")
_FORMS = {
    mark: re.compile(
        rf"[-+]?([1-9]\d{{0,2}}(\{other}\d{{2,3}})*\{other}\d{{3}}(\{mark}\d*)?|\d*(\{mark}\d*)?([eE][-+]?\d+)?)"
    )
    for mark, other in (".,", ",.")
}


def _tidy(text: str) -> str:
    return _SPACES.sub("", text).translate(_TO_ASCII).removeprefix("'")


def _expanded(text: str) -> str | float:
    """A count may not be text with an exponent, but it may be that number."""
    return float(text) if _WITH_EXPONENT.fullmatch(text) else text


class NumberColumn:
    """`cells` reads the column afresh; `usual` is the mark to assume when no cell tells, if that is safe."""

    def __init__(
        self,
        name: str,
        cells: Callable[[], Iterable[object]],
        mark: str | None,
        usual: Callable[[str], str | None],
        unit: str | None = None,
    ) -> None:
        self._name, self._cells, self._mark, self._usual, self._unit = name, cells, mark, usual, unit

    def __call__(self, cell: object) -> object:
        if not (self._unit and isinstance(cell, str)):
            return self._number(cell)
        bare, unit = parted(cell)
        number = self._number(bare)
        if unit in (None, self._unit) or not re.fullmatch(r"[-+]?\d+\.?\d*", str(number)):
            return number
        return converted(self._name, str(number), str(unit), self._unit)

    def _number(self, cell: object) -> object:
        if isinstance(cell, int) and abs(cell) > sys.float_info.max:
            return str(cell)  # JSON can hold such a number, and `float` takes it only as text.
        if not isinstance(cell, str) or (self._mark != "," and _PLAIN.fullmatch(cell)):
            return cell
        text = _tidy(cell)
        if not ("." in text or "," in text) or not any(form.fullmatch(text) for form in _FORMS.values()):
            # A whole number; or no number at all, which the event's own check will say.
            return _expanded(text)
        mark = self.mark(text)
        if not _FORMS[mark].fullmatch(text):
            raise EventError(f"{self._name}: the column's decimal mark is {mark!r} (got {shown(cell)})")
        return _expanded(text.replace("," if mark == "." else ".", "").replace(mark, "."))

    def mark(self, example: str) -> str:
        """`example` is one of its cells that has a point or a comma."""
        self._mark = self._mark or mark_in(self._cells()) or self._usual(example)
        if self._mark is None:
            raise AmbiguousError(
                f"{self._name}: {example} could be a decimal or a thousand; say which with --decimal . or --decimal ,",
                {f"If the decimal mark is {mark!r}": [("decimal", mark)] for mark in ".,"},
            )
        return self._mark


def mark_in(cells: Iterable[object]) -> str | None:
    """From the first cell that can be read only one way."""
    for cell in cells:
        if (
            isinstance(cell, str)
            and len(marks := [m for m, form in _FORMS.items() if form.fullmatch(_tidy(cell))]) == 1
        ):
            return marks[0]
    return None


def looks_like_number(text: str) -> bool:
    """As against a word such as Shutdown, which a historian writes in place of a value."""
    return any(character.isdigit() for character in text.lstrip("'-+")[:2])
