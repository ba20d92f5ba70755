"""The date as of which a warranty file speaks."""

import math
from collections import Counter
from collections.abc import Callable

from detectors.dating import ENOUGH_RECORDS
from service.monitors.warranty.booking import is_far_ahead
from service.monitors.warranty.months import date_of


class FileDates:
    """That of its latest record or tick. A few records far ahead of the rest would age every product, so not theirs."""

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
        months = sorted(self._counts)
        for place in range(len(months) - 1, 1, -1):
            strays = sum(self._counts[month] for month in months[place:])
            if strays >= ENOUGH_RECORDS:
                break
            (month, where), before = (
                self._last[months[place]],
                max(self._last[months[place - 1]][0], self.tick),
            )
            if is_far_ahead(month, months[0], before, sum(self._counts[month] for month in months[:place])):
                say(
                    f"{where}: {date_of(month)} is far past the rest, "
                    "so the file is not dated by it (--as-of sets the date)"
                )
                del months[place:]
        return max(self._last[months[-1]][0] if months else -math.inf, self.tick)
