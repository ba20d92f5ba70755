"""`--where`: keep the rows that meet a condition."""

import operator
import re
from collections.abc import Callable, Iterable
from typing import Any

from service.errors import InputError
from service.files.layout import Condition, Layout
from service.files.numbers import NumberColumn
from service.files.times import TimeColumn

_DATE = re.compile(r"\d{1,4}([./-])\d{1,2}\1\d{1,4}")
_ORDERS: dict[str, Callable[[Any, Any], bool]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


def predicate_for(
    condition: Condition,
    cells: Callable[[], Iterable[object]],
    layout: Layout,
    usual_mark: Callable[[str], str | None],
) -> Callable[[object], bool]:
    """For one file's column. `=` and `!=` take choices, as in a|b, and ignore case.

    Orders compare numbers or dates, read as the whole column writes them; or else text.
    """
    if condition.comparison not in _ORDERS:
        choices, wanted = condition.value.split("|"), condition.comparison != "!="
        return lambda cell: any(_same("" if cell is None else str(cell), each) for each in choices) == wanted
    read: Callable[[object], Any] = str
    bound: Any = condition.value
    if _DATE.match(condition.value):
        read = TimeColumn(condition.column, cells, layout.quiet())
        try:
            bound = read(condition.value)
        except InputError as error:
            raise error.at("--where") from None
    elif (number := _number(condition.value)) is not None:
        column = NumberColumn(condition.column, cells, layout.decimal, usual_mark)
        read, bound = lambda cell: _number(str(column(cell))), number
    order = _ORDERS[condition.comparison]
    return lambda cell: cell not in (None, "") and (value := read(cell)) is not None and order(value, bound)


def _same(text: str, choice: str) -> bool:
    """101.0 is 101, but 007 is not 7."""
    return text.casefold().removesuffix(".0") == choice.strip().casefold().removesuffix(".0")


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
