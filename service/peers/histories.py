"""An asset's events, boiled down to the numbers that its class needs."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np

from detectors._numeric import Floats
from service.config.rules import AssetRule
from service.events.base import Event
from service.events.control import Reset, Retire, Retract
from service.events.failures import Start, Work
from service.lives import Life, is_new_meter, lives_of
from service.peers.census import dates_of
from service.peers.classes import Member


@dataclass(frozen=True, eq=False, slots=True)
class History:
    """Positions are seconds since 1970 if it is `timed`, or else usages. Its lives are numbered from 0."""

    member: Member
    """Without its events."""
    has_dates: bool
    timed: bool
    lives: Floats
    """Rows of start, end, and whether the start was stated."""
    runs: Floats
    """Rows of life, whether that life's end is known, start and end."""
    incidents: Floats
    """Rows of life, whether that life's end is known, position, when known, when withdrawn, and whether it counts."""
    dates: Floats

    def before(self, moment: float) -> dict[int, bytes]:
        """All that it adds to the censuses up to then, to be compared. It is empty if it adds nothing."""
        runs, incidents = self.runs[self.runs[:, 2] < moment], self.incidents[self.incidents[:, 3] < moment]
        runs[:, 3], incidents[:, 4] = runs[:, 3].clip(max=moment), incidents[:, 4].clip(max=moment)
        ended = np.flatnonzero(self.lives[:, 1] < moment)
        tables = (runs, incidents, ended, self.lives[ended, 1])
        return {number: table.tobytes() for number, table in enumerate(tables) if table.size}


def is_timed(members: Sequence[Member], others: Sequence[History]) -> bool:
    """A class runs on time if at least half of its members have dates."""
    dated = sum(map(_has_dates, members)) + sum(other.has_dates for other in others)
    return 2 * dated >= len(members) + len(others)


def history_of(member: Member, timed: bool) -> History:
    lives = _lives_of(member, timed)
    runs = [(number, life.is_end_known, *run) for number, life in enumerate(lives) for run in life.running()]
    incidents = [
        (
            number,
            life.is_end_known,
            each.at,
            each.known,
            each.withdrawn,
            life.is_stated or each.at > life.start,
        )
        for number, life in enumerate(lives)
        for each in life.incidents + life.retracted
        if each.is_judged
    ]
    return History(
        replace(member, events=[]),
        _has_dates(member),
        timed,
        np.array([(life.start, life.end, life.is_stated) for life in lives], np.float64).reshape(-1, 3),
        np.array(runs, np.float64).reshape(-1, 4),
        np.array(incidents, np.float64).reshape(-1, 6),
        dates_of((event for event in member.events if type(event) is not Work), timed),
    )


def _has_dates(member: Member) -> bool:
    return any(event.time for event in member.events if type(event) is not Work)


def _lives_of(member: Member, timed: bool) -> list[Life]:
    """None if its meter was set back to 0, since usage alone then does not say which life a record is from."""
    assert isinstance(member.rule, AssetRule)
    if not timed and any(map(is_new_meter, member.events)):
        return []
    return lives_of(_machine_by_machine(member), member.rule, timed)


def _machine_by_machine(member: Member) -> list[Event]:
    """By their dates, so that the order of arrival decides nothing: a record that was entered after a `retire` is
    still that of the machine which it is dated to.
    """
    retired = sorted({e.time.timestamp() for e in member.events if isinstance(e, Retire) and e.time})
    placed, machine_of_id = [], dict[str | None, int]()
    for known, event in member.in_order():
        count = bisect_right if isinstance(event, Start | Reset) else bisect_left
        machine = count(retired, event.time.timestamp() if event.time else known)
        if isinstance(event, Retract) and event.id:
            machine = machine_of_id.get(event.id, machine)
        machine_of_id[event.id] = machine
        placed.append((machine, isinstance(event, Retire) and bool(event.time), event))
    return [event for _, _, event in sorted(placed, key=itemgetter(0, 1))]
