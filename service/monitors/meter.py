"""A usage meter that was replaced: usage falls while the date rises. The new one carries on from the old one."""

import dataclasses
from collections.abc import Iterable
from typing import NamedTuple

import msgspec

from detectors.dating import ENOUGH_RECORDS
from service.alarms import wording
from service.alarms.episodes import Exact, Finding
from service.monitors.base import Description

_FALL = 0.9
"""A smaller fall than to this share is a slip, or a record out of order."""
_BUSIEST, _LOW = 3.0, 0.25
"""A new meter shows at most this many times the usual pace, or this share of the old one."""
_MOST_CHANGES = 8


class Mark(NamedTuple):
    """What a meter read, and when, in seconds since 1970."""

    time: float
    usage: float


class Change(NamedTuple):
    last_of_old: Mark
    first_of_new: float
    offset: float


class Meter(msgspec.Struct, frozen=True, array_like=True):
    """`first` is on the scale that is carried on, and the other marks are as they were read."""

    first: Mark
    previous: Mark
    latest: Mark
    changes: tuple[Change, ...] = ()
    falls: int = 0
    """Lower readings with later dates, in a row, that were not taken for a new meter."""

    @property
    def offset(self) -> float:
        return self.changes[-1].offset if self.changes else 0.0

    def carried(self, time: float | None, usage: float) -> float:
        """A late record belongs to the meter that was in use on its date."""
        for change in reversed(self.changes):
            old = change.last_of_old
            if time is None or time >= change.first_of_new or (time > old.time and usage < old.usage):
                return usage + change.offset
        return usage

    def after(self, mark: Mark) -> "Meter":
        latest, changes = self.latest, self.changes
        if changes and mark.time > changes[-1].last_of_old.time and self._is_back(mark):
            return Meter(self.first, changes[-1].last_of_old, mark, changes[:-1])
        if changes and mark.time < changes[-1].first_of_new:
            return self
        if mark.usage >= latest.usage:
            return Meter(self.first, latest if mark.usage > latest.usage else self.previous, mark, changes)
        if mark.time <= latest.time or mark.usage > _FALL * latest.usage:
            return self
        if self._was_a_slip(mark):
            return Meter(self.first, self.previous, mark, changes)
        run_since = self._pace(latest, self.offset) * (mark.time - latest.time)
        offset = self.offset + latest.usage
        if run_since and mark.usage > max(_BUSIEST * run_since, _LOW * latest.usage):
            # No new meter has run so far since. It is a late record, or if they go on, a used meter.
            if self.falls + 1 < ENOUGH_RECORDS:
                return msgspec.structs.replace(self, falls=self.falls + 1)
            offset += run_since - mark.usage
        return Meter(self.first, mark, mark, (*changes, Change(latest, mark.time, offset))[-_MOST_CHANGES:])

    def in_line_with(self, others: Iterable["Meter"]) -> "Meter":
        """Sensors on one meter must carry on from the same reading, though each last saw it at another."""
        own = self.changes[-1]
        for change in (other.changes[-1] for other in others if other.changes):
            is_then = own.last_of_old.time <= change.first_of_new <= own.first_of_new
            if (
                is_then
                and _FALL * change.last_of_old.usage <= own.last_of_old.usage <= change.last_of_old.usage
            ):
                return msgspec.structs.replace(self, changes=(*self.changes[:-1], change))
        return self

    def _pace(self, mark: Mark, offset: float) -> float:
        span = mark.time - self.first.time
        return (mark.usage + offset - self.first.usage) / span if span > 0 else 0.0

    def _is_back(self, mark: Mark) -> bool:
        """Whether the old meter is still there, and the low reading was a typo or a dropout."""
        old = self.changes[-1].last_of_old
        pace = self._pace(old, self.changes[-2].offset if len(self.changes) > 1 else 0.0)
        by_old, by_new = (each.usage + pace * (mark.time - each.time) for each in (old, self.latest))
        return mark.usage >= old.usage and abs(mark.usage - by_old) < abs(mark.usage - by_new)

    def _was_a_slip(self, mark: Mark) -> bool:
        """Whether it is the reading before this one that was wrong: too high."""
        pace = self._pace(self.previous, self.offset)
        by_old = self.previous.usage + pace * (mark.time - self.previous.time)
        by_new = pace * (mark.time - self.latest.time)
        return mark.usage >= self.previous.usage and abs(mark.usage - by_old) <= abs(mark.usage - by_new)


def meter_after(meter: Meter | None, time: float, usage: float) -> Meter:
    mark = Mark(time, usage)
    return meter.after(mark) if meter else Meter(mark, mark, mark)


def is_replaced(before: Meter | None, after: Meter) -> bool:
    return before is not None and after.offset > before.offset


def _remark(meter: Meter) -> str:
    when = wording.moment(meter.changes[-1].first_of_new, timed=True)
    return (
        f" Its meter had been replaced by {when}, so usage counts on from {wording.number(meter.offset, 6)}."
    )


def with_remark(finding: Finding, meter: Meter | None) -> Finding:
    if meter is None or not meter.changes:
        return finding
    evidence = finding.evidence | {"meter_offset": Exact(meter.offset)}
    return dataclasses.replace(finding, summary=finding.summary + _remark(meter), evidence=evidence)


def description_with_remark(description: Description, meter: Meter | None) -> Description:
    if meter is None or not meter.changes:
        return description
    figures = description.figures | {"meter_offset": Exact(meter.offset)}
    return Description(description.phase, description.reason + _remark(meter), figures)
