"""Ticks, by which quiet subjects learn that time has passed."""

from datetime import UTC, datetime, timedelta

from service.alarms.wording import time_at
from service.events.control import Tick
from service.jobs.context import Context
from service.storage.database import set_mark
from service.storage.waiting import note_ticked, ticks_due

_MARK = "last_tick"


def tick_if_due(context: Context, now: datetime) -> None:
    """Tick at each midnight UTC, or on starting if one was missed. A new database waits for its first."""
    midnight = now.astimezone(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
    last = context.database.mark(_MARK)
    if last is not None and midnight - datetime.fromisoformat(last) < timedelta(days=1):
        return
    if last is not None:
        context.runtime.submit([Tick(type="tick", time=midnight)])
    with context.database.transaction() as connection:
        set_mark(connection, _MARK, midnight.isoformat())


def tick_sensors(context: Context, now: float) -> None:
    """For a value that holds past a limit, or a reading that has waited long enough for an earlier one."""
    if due := ticks_due(context.database, now):
        context.runtime.submit(
            [Tick(type="tick", asset=asset, sensor=name, time=time_at(at)) for asset, name, at in due]
        )
        with context.database.transaction() as connection:
            note_ticked(connection, due)
