"""A time of day, which comes round daily or on one day of the week."""

import re
from datetime import datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from service.events.parse import shown

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_SCHEDULE = re.compile(r"(?:([a-z]{3,})[.,]?\s+)?([01]?[0-9]|2[0-3]):([0-5][0-9])")


class Schedule(NamedTuple):
    weekday: int | None
    """Monday is 0. None is every day."""
    hour: int
    minute: int

    @classmethod
    def parse(cls, text: str) -> "Schedule":
        """A day's name may be cut to three letters or more.

        >>> Schedule.parse("THURS 7:05")
        Schedule(weekday=3, hour=7, minute=5)
        """
        if match := _SCHEDULE.fullmatch(text.strip().lower()):
            weekday = next((n for n, day in enumerate(_DAYS) if match[1] and day.startswith(match[1])), None)
            if weekday is not None or not match[1]:
                return cls(weekday, int(match[2]), int(match[3]))
        raise ValueError(
            'expected a time on the 24-hour clock, such as "07:00" for a daily digest, or one day and a time, such as '
            f'"Mon 07:00" for a weekly report, and not {shown(text)}'
        )

    def last(self, now: float, zone: str) -> datetime:
        """When it last came round, by that zone's clock. An hour that a change of clocks repeats counts once."""
        due = datetime.fromtimestamp(now, ZoneInfo(zone)).replace(
            hour=self.hour, minute=self.minute, second=0, microsecond=0, fold=0
        )
        while due.timestamp() > now or self.weekday not in (None, due.weekday()):
            due -= timedelta(days=1)
        return due
