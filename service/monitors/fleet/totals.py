"""A fleet's periods, as they stand after corrections."""

import math

import msgspec

from detectors.fleet import History
from service.errors import RefusedError
from service.events.fleet import PERIOD_NAMES, FleetPeriod, Period
from service.monitors.base import Outcome

MOST_PERIODS = 1200


class Totals(msgspec.Struct):
    """`periods` is replaced, never changed in place, so a shallow copy is a safe one."""

    per_year: int = 0
    periods: dict[int, tuple[float, float, int | None]] = {}
    """Installed, removed and failures, by the period's number."""
    bad_from: int | None = None
    """The period in which the open episode began. From there on, failures are judged but not learnt."""
    standing: tuple[bool, str] = (False, "Waiting for the first period.")

    def record(self, event: FleetPeriod) -> Outcome:
        per_year, number = Period.parse(event.period)
        if self.per_year not in (0, per_year):
            raise RefusedError(
                f"period: {event.period} is a {PERIOD_NAMES[per_year]}, and this fleet counts {self.unit}s"
            )
        numbers, row = [number, *self.periods], (event.installed, event.removed, event.failures)
        if max(numbers) - min(numbers) >= MOST_PERIODS:
            raise RefusedError(
                f"period: {event.period} would make the history longer than {MOST_PERIODS:,} periods"
            )
        if self.periods.get(number) == row:
            return Outcome.REPEATED
        outcome = Outcome.LATE if self.periods and number <= max(self.periods) else Outcome.APPLIED
        self.per_year, self.periods = per_year, self.periods | {number: row}
        return outcome

    @property
    def unit(self) -> str:
        return PERIOD_NAMES[self.per_year]

    def period(self, index: int) -> Period:
        """Counted from the first."""
        return Period(self.per_year, min(self.periods) + index)

    def history(self, hidden_from: float = math.inf) -> History:
        """A period that was never sent had no installs or removals, and its failures were not recorded."""
        numbers = range(min(self.periods), max(self.periods) + 1)
        installed, removed, failures = zip(
            *(self.periods.get(number, (0, 0, None)) for number in numbers), strict=True
        )
        known = [
            math.nan if count is None or number >= hidden_from else count
            for number, count in zip(numbers, failures, strict=True)
        ]
        return History(installed, removed, known, [str(Period(self.per_year, number)) for number in numbers])
