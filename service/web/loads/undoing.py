"""The events that take a load out of one subject's series again.

A series is begun again from what `serve` has kept of it, less the load. If that is nothing, the series is gone. But
where there are live records too, the load's are retracted one by one if they can be, which disturbs no ticket.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from service.alarms.model import SeriesKey, digest
from service.alarms.wording import time_at
from service.events.base import SUBJECT_KINDS, Event, Stream
from service.events.control import Reset, Retire, Retract, Tune
from service.events.failures import Failure
from service.events.fleet import FleetPeriod
from service.events.readings import Reading
from service.events.warranty import ProductEvent
from service.monitors.failures import history
from service.monitors.warranty import ledger
from service.storage import loads
from service.storage.archive import Archive
from service.storage.database import Database
from service.storage.measured import COUNT, REPAIR
from service.storage.statuses import status_of
from service.web.loads.held import history_of, name_of

_WINDOWS = {Stream.FAILURES: history.WINDOW, Stream.WARRANTY: ledger.WINDOW}


def undoing(
    database: Database, archive: Archive, load: loads.Load, keys: Sequence[SeriesKey]
) -> tuple[list[Event], Callable[[], list[str]]]:
    """Also a function that gives, once those events are stored, the episodes that now stand for nothing."""
    first, again, ended, retracted = list[Event](), list[Event](), list[str](), list[SeriesKey]()
    for key in keys:
        names = loads.names_by_load(database, key)
        if not (own := names.pop(load.number, set()).difference(*names.values())):
            continue
        fields: dict[str, Any] = {SUBJECT_KINDS[key.stream]: key.subject, "backfill": True}
        gone, kept = (
            ([], _readings(database, archive, key, own)) if key.sensor else _records(database, key, own)
        )
        is_all_history = all(event.backfill for event in kept) and loads.was_begun_by_a_load(database, key)
        can_retract = all(isinstance(event, Failure | ProductEvent) for event in gone)
        if can_retract and not is_all_history and len(gone) + len(kept) <= _WINDOWS.get(key.stream, -1):
            first += [
                Retract(type="retract", id=event.id, frees_id=True, **fields) for event in reversed(gone)
            ]
            retracted.append(key)
            continue
        name, is_of_failures = digest("undo", load.at, *key), key.stream is Stream.FAILURES
        fields |= {"sensor": key.sensor or None, "keep_sensors": is_of_failures}
        first.append(Retire(type="retire", id=name, forget=True, **fields))
        ended += loads.episodes_from_history(database, key, 0, only_ended=False)
        (again if key.sensor else first).extend(event.model_copy(update={"backfill": True}) for event in kept)
    again.sort(key=lambda event: (event.known_at or -math.inf, event.usage or -math.inf))

    def void() -> list[str]:
        since = (loads.episodes_from_history(database, key, load.at, only_ended=True) for key in retracted)
        return ended + [episode for episodes in since for episode in episodes]

    return first + again, void


def _records(database: Database, key: SeriesKey, names: set[loads.Name]) -> tuple[list[Event], list[Event]]:
    """Those that go, and those that stay. Of a period that was corrected, only the correction goes."""
    events = history_of(database, key)
    latest = {name_of(event): at for at, event in enumerate(events)}
    gone = {
        at
        for at, event in enumerate(events)
        if name_of(event) in names and (latest[name_of(event)] == at or not isinstance(event, FleetPeriod))
    }
    return [events[at] for at in sorted(gone)], [event for at, event in enumerate(events) if at not in gone]


def _readings(database: Database, archive: Archive, key: SeriesKey, places: set[loads.Name]) -> list[Event]:
    """Those that stay, with the sensor's repairs and its tuning."""
    status, named = status_of(database, key), {"asset": key.subject, "sensor": key.sensor}

    def events() -> Iterator[Event]:
        points = archive.points(key.subject, key.sensor)
        for at, usage, value, count, *_ in points[points[:, COUNT] <= 1].tolist():
            place = {"time": None if math.isnan(at) else time_at(at), "usage": usage if usage >= 0 else None}
            if not count:
                yield Reset(type="reset", time=place["time"], keep_models=usage == REPAIR, **named)
            elif (usage if math.isnan(at) else at) not in places:
                yield Reading(
                    type="reading", value=value, tags=(status and status.tags) or None, **place, **named
                )

    kept = list(events())
    if not any(isinstance(event, Reading) for event in kept):
        return []
    tuned = status.figures.get("tuned") if status else None
    return [Tune(type="tune", settings=tuned, **named), *kept] if tuned else kept
