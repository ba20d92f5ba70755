"""The headers of tables that count each vintage's claims by month in service."""

import re
from collections import defaultdict

from service.files.decide.plan import Plan
from service.files.decide.profile import Column
from service.files.shapes import EMPTY, NUMBER, TEXT
from service.files.vocabulary import words_of

OLDEST_MONTH = 600
CUMULATIVE = frozenset({"cum", "cumul", "cumulative", "cumulated", "accumulated"})
IN_SERVICE = frozenset({"mis", "mos", "mop", "tis", "service"})
_MONTHS = frozenset({"m", "mo", "mth", "mths", "month", "months", "mes", "meses", "mois", "age", "period"})
_BESIDE = frozenset({"claim", "claims", "return", "returns", "failures", "failed", "x"}) | CUMULATIVE
_GRAMMAR = frozenset({"in", "of", "at", "after", "by", "to", "st", "nd", "rd", "th"})
_NUMBERS = re.compile(r"[^\d>]*(?:(0|[1-9]\d{0,2}) ?(?:-|\u2013|to) ?(?=[1-9]))?(\d{1,3})(?:\.0)?[^\d+%]*")


def month_in_service(header: str) -> int | None:
    """That which a header names, or the last of a range.

    >>> [month_in_service(each) for each in ("MIS 1", "12 MIS", "Month 2", "M03", "0", "4-6 months", "3rd month")]
    [1, 12, 2, 3, 0, 6, 3]
    >>> [month_in_service(each) for each in ("2024-01", "Jan-24", "24-01", "Cost MIS 1", "13+ MIS", "Line 2")]
    [None, None, None, None, None, None]
    """
    found = _NUMBERS.fullmatch(header.strip())
    if not (found and _words(header) <= IN_SERVICE | _MONTHS | _BESIDE):
        return None
    return int(found[2]) if int(found[1] or 0) <= int(found[2]) <= OLDEST_MONTH else None


def _words(header: str) -> frozenset[str]:
    return frozenset(word for word in words_of(header) if not word.isdecimal()) - _GRAMMAR


def age_columns(plan: Plan) -> dict[str, int]:
    """Of a wide table, with their months. Where it has two sets, such as counts and their running totals, the first."""
    kinds: dict[frozenset[str], dict[str, int]] = defaultdict(dict)
    for column in plan.others:
        may_count = column.shape != TEXT or column.shapes[NUMBER] or column.words & IN_SERVICE
        if may_count and (month := month_in_service(column.name)) is not None:
            kinds[_words(column.name) - _MONTHS][column.name] = month
    words, columns = max(kinds.items(), key=lambda kind: len(kind[1]), default=(frozenset(), {}))
    return columns if len(columns) > 1 or words & IN_SERVICE else {}


def age_column(plan: Plan) -> Column | None:
    """Of a long table. It holds numbers, or the headers of a wide one."""
    if plan.is_stated("age"):
        return plan.column("age")
    taken = [column for name in ("age", "vintage") if (column := plan.guessed(name))]
    found = [column for column in (*taken, *plan.others) if _holds_months(column)]
    return max(found, key=lambda column: bool(column.words & IN_SERVICE), default=None)


def _holds_months(column: Column) -> bool:
    if column.shape == TEXT:
        cells = [str(column.first), *(column.values or column.commonest)]
        is_named = column.words & IN_SERVICE or _words(cells[0]) & (IN_SERVICE | {"month", "months"})
        return bool(is_named) and all(month_in_service(cell) is not None for cell in cells)
    words = _words(column.name)
    is_age = words & (IN_SERVICE | _MONTHS) and words <= IN_SERVICE | _MONTHS | {"time", "failure"}
    is_numbered = any(word.isdecimal() for word in words_of(column.name))
    return bool(is_age) and not is_numbered and column.shape != EMPTY and 0 <= column.most <= OLDEST_MONTH
