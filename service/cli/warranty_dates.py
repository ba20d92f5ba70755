"""The date as of which a warranty file speaks."""

import math
from collections import Counter
from collections.abc import Callable

from service.monitors.warranty.booking import JUMP_MONTHS, LEAP_MONTHS
from service.monitors.warranty.months import date_of

_LONE_RECORDS = 2
_DENSE_RECORDS = 100


class FileDates:
    """That of its latest record or tick. A lone record far past the rest would age every product, so it is not."""

    def __init__(self) -> None:
        self.tick = -math.inf
        self._counts = Counter[int]()
        self._last: dict[int, tuple[float, str]] = {}

    def add(self, month: float, place: str) -> None:
        whole = int(month)
        self._counts[whole] += 1
        if whole not in self._last or month > self._last[whole][0]:
            self._last[whole] = (month, place)

    def latest(self, say: Callable[[str], None]) -> float:
        months, records = sorted(self._counts), self._counts.total()
        gap = JUMP_MONTHS if records >= _DENSE_RECORDS else LEAP_MONTHS
        while (
            len(months) > 2
            and self._counts[months[-1]] <= _LONE_RECORDS
            and months[-1] - max(months[-2], self.tick) > max(gap, 2 * (months[-2] - months[-3]))
        ):
            month, place = self._last[months.pop()]
            say(
                f"{place}: {date_of(month)} is far past the rest, so the "
                "file is not dated by it (--as-of sets the date)"
            )
        return max(self._last[months[-1]][0] if months else -math.inf, self.tick)
