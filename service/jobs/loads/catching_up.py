"""Bringing loaded history up to today, so that only what is still wrong is delivered."""

import time
from collections.abc import Callable, Sequence

from service.alarms.wording import DAY, time_at
from service.events.base import SUBJECT_KINDS, Event, Stream
from service.events.control import Tick
from service.storage.database import Database
from service.storage.history import note_caught_up

_KINDS = {SUBJECT_KINDS[stream] for stream in (Stream.FAILURES, Stream.WARRANTY)}


def catch_up(
    database: Database, submit: Callable[[Sequence[Event]], object], subjects: Sequence[str]
) -> None:
    """With the tick that they would have had last midnight. What it raises is history too."""
    now = time.time()
    fields = {"type": "tick", "time": time_at(now // DAY * DAY), "backfill": True}
    if subjects:
        submit([Tick.model_validate(fields | {kind: name}) for name in subjects for kind in sorted(_KINDS)])
        with database.transaction() as connection:
            note_caught_up(connection, subjects, now)
