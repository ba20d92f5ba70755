"""Whether a column of dates such as 03/04/25 has the day, the month or the year first."""

import re
from collections.abc import Iterable
from datetime import date
from itertools import pairwise

from service.errors import AmbiguousError

YEAR_LAST = re.compile(r"(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d\d)(?!\d)(.*)")
FIRST = {"dmy": "day", "mdy": "month", "ymd": "year"}
Parts = tuple[str, str, str]

_ENOUGH_DATES = 400
_MUCH_SHORTER = 4
_TWENTY_YEARS = 7305


def date_in(parts: Parts, order: str) -> date:
    year = parts[order.index("y")]
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    return date(century + int(year), int(parts[order.index("m")]), int(parts[order.index("d")]))


def order_of(name: str, cells: Iterable[object]) -> tuple[str, bool]:
    """The order, and whether another is nearly as likely.

    A date that is impossible one way settles day or month. A year of two digits may come first: records lie close
    together in time, so that is so if it makes them span far less, and the order of the rows agrees.
    """
    seen: dict[Parts, None] = {}
    example, separator, has_clock, is_timed = "", "", False, False
    for match in filter(None, (YEAR_LAST.fullmatch(str(cell).strip()) for cell in cells)):
        example, separator, has_clock = example or match[0], match[2], has_clock or ":" in match[5]
        is_timed = is_timed or bool(match[5].strip(" T0:."))
        seen[match[1], match[3], match[4]] = None
        if max(int(match[1]), int(match[3])) > 12 and (len(match[4]) == 4 or len(seen) >= _ENOUGH_DATES):
            break
    telling = next((parts for parts in seen if max(int(parts[0]), int(parts[1])) > 12), None)
    usual = ["dmy", "mdy"] if telling is None else ["dmy"] if int(telling[0]) > 12 else ["mdy"]
    usual = ["dmy"] if separator == "." and telling is None else usual
    spans = {order: _span(seen, order) for order in (*usual, "ymd")}
    rival = min(spans[order] for order in usual)
    could_lead = all(len(year) == len(day) == 2 for year, _, day in seen) and spans["ymd"] < float("inf")
    if could_lead and spans["ymd"] * _MUCH_SHORTER < rival:
        is_sorted, is_rival_sorted = _is_sorted(seen, "ymd"), any(_is_sorted(seen, order) for order in usual)
        leads = is_sorted if is_sorted != is_rival_sorted else is_timed or rival > _TWENTY_YEARS
        if rival == float("inf") or (leads and len(seen) > 2):
            return "ymd", True
        usual += ["ymd"] * (leads or len(usual) > 1)
    if (
        len(usual) > 1
        and has_clock
        and len(daily := [order for order in usual if _is_daily(seen, order)]) == 1
    ):
        return daily[0], True
    if len(usual) > 1:
        raise AmbiguousError(
            f"{name}: {example} could have its {' or its '.join(FIRST[order] for order in usual)} first;"
            f" say which with {' or '.join(f'--dates {order}' for order in usual)}",
            {f"If the {FIRST[order]} is first": [("dates", order)] for order in usual},
        )
    return usual[0], could_lead and spans["ymd"] <= rival


def _days(seen: Iterable[Parts], order: str) -> list[int] | None:
    """None if some date is impossible."""
    try:
        return [date_in(parts, order).toordinal() for parts in seen]
    except ValueError:
        return None


def _span(seen: Iterable[Parts], order: str) -> float:
    """In days. Infinite if some date is impossible."""
    if (days := _days(seen, order)) is None:
        return float("inf")
    return max(days) - min(days) if days else 0


def _is_sorted(seen: Iterable[Parts], order: str) -> bool:
    """Forwards or backwards."""
    days = _days(seen, order)
    return days is not None and sorted(days) in (days, days[::-1])


def _is_daily(seen: Iterable[Parts], order: str) -> bool:
    """A logger's dates follow one another, day after day."""
    days = sorted(_days(seen, order) or ())
    return len(days) >= 4 and all(later - earlier == 1 for earlier, later in pairwise(days))
