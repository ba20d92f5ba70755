"""Warranty time is counted in calendar months since year 0, so that a month of any length is one unit-month."""

import calendar
import math
from datetime import date, datetime
from functools import lru_cache

from service.alarms import wording

MONTH_SECONDS = wording.MONTH


def month_of(time: datetime) -> float:
    seconds = (time.day - 1) * 86400 + time.hour * 3600 + time.minute * 60 + time.second
    return time.year * 12 + time.month - 1 + seconds / (86400 * _days_in(time.year, time.month))


def date_of(month: float) -> str:
    year, index = divmod(math.floor(month), 12)
    return date(year, index + 1, 1 + int(month % 1 * _days_in(year, index + 1) + 1e-6)).isoformat()


@lru_cache(maxsize=4096)
def _days_in(year: int, month: int) -> int:
    return calendar.monthrange(year, month)[1]
