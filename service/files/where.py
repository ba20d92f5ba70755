"""`--where`: keep the rows that meet a condition."""

import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from service.errors import InputError

_CONDITION = re.compile(r"(.*?)\s*(!=|<=|>=|==|=|<|>)\s*(.*)", re.DOTALL)
_ORDERS: dict[str, Callable[[Any, Any], bool]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


@dataclass(frozen=True)
class Condition:
    column: str
    comparison: str
    value: str

    @classmethod
    def parse(cls, text: str) -> "Condition":
        match = _CONDITION.fullmatch(text.strip())
        if not match or not match[1]:
            raise InputError(f"--where {text}: expected COLUMN=VALUE, or another of != < <= > >=")
        return cls(*match.groups())

    def holds(self, cell: object) -> bool:
        """`=` and `!=` take choices, as in a|b, and ignore case. Orders compare numbers, or else text."""
        text = "" if cell is None else str(cell)
        if self.comparison not in _ORDERS:
            return any(_same(text, choice) for choice in self.value.split("|")) != (self.comparison == "!=")
        number, bound = _number(text), _number(self.value)
        if bound is None:
            return bool(text) and _ORDERS[self.comparison](text, self.value)
        return number is not None and _ORDERS[self.comparison](number, bound)


def _same(text: str, choice: str) -> bool:
    """101.0 is 101, but 007 is not 7."""
    return text.casefold().removesuffix(".0") == choice.strip().casefold().removesuffix(".0")


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
