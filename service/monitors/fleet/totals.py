"""A fleet's periods, as they stand after corrections."""

import math

import msgspec

from detectors.fleet import History
from service.errors import RefusedError
from service.events.control import Reset
from service.events.fleet import PERIOD_NAMES, FleetPeriod, Period
from service.monitors.base import Outcome
from service.monitors.ids import fingerprint

MOST_PERIODS = 1200
_MOST_IDS = 2 * MOST_PERIODS
_LONGEST_SKIP_YEARS = 10


class Totals(msgspec.Struct):
    """`periods` is replaced, never changed in place, so a shallow copy is a safe one."""

    per_year: int = 0
    periods: dict[int, tuple[float, float, int | None]] = {}
    """Installed, removed and failures, by the period's number."""
    bad_from: int | None = None
    """The period in which the open episode began. From there on, failures are judged but not learnt."""
    last_look: tuple[bool, str] = msgspec.field(
        default=(False, "Waiting for the first period."), name="standing"
    )
    alarmed: tuple[int, ...] = ()
    """The latest periods that opened or escalated an episode."""
    ids: tuple[int, ...] = ()
    against_target: str = ""
    """The latest forecast in a sentence, unless an alarm has just given it."""

    def apply(self, event: FleetPeriod | Reset) -> Outcome:
        mark = fingerprint(event.id)
        if mark in self.ids:
            return Outcome.REPEATED
        outcome = self._record(event) if isinstance(event, FleetPeriod) else self._reset()
        if mark:
            self.ids = (*self.ids, mark)[-_MOST_IDS:]
        return outcome

    def _reset(self) -> Outcome:
        self.periods = {number: (*row[:2], None) for number, row in self.periods.items()}
        self.bad_from, self.last_look = None, (False, "Reset: waiting for new periods.")
        return Outcome.APPLIED

    def _record(self, event: FleetPeriod) -> Outcome:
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
        skipped = number - max(self.periods, default=number)
        if event.failures is not None and self.last_look[0] and skipped > _LONGEST_SKIP_YEARS * per_year:
            raise RefusedError(
                f"period: {event.period} is over {_LONGEST_SKIP_YEARS} years after the latest;"
                " if that is right, send a period in between first"
            )
        if self.periods.get(number) == row:
            return Outcome.REPEATED
        outcome = Outcome.LATE if self.periods and number <= max(self.periods) else Outcome.APPLIED
        is_withdrawn = row == (0, 0, None) and number in self.periods and len(self.periods) > 1
        self.per_year, self.periods = per_year, self.periods | {number: row}
        if is_withdrawn:
            del self.periods[number]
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
