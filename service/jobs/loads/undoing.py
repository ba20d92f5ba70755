"""The events that take a load out of one subject's series again.

A series is begun again from what `serve` has kept of it, less the load. If that is nothing, the series is gone. But
where there are live records too, the load's are retracted one by one if they can be, which disturbs no ticket.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from detectors._numeric import Floats
from service.alarms.model import SeriesKey, Status, digest
from service.alarms.wording import time_at
from service.events.base import SUBJECT_KINDS, Event, Stream
from service.events.control import Pause, Reset, Retire, Retract, Tune
from service.events.failures import Failure
from service.events.readings import Reading
from service.events.warranty import ProductEvent
from service.jobs.loads.held import history_of, name_of, places_of
from service.monitors.failures import history
from service.monitors.warranty import ledger
from service.storage import loads
from service.storage.archive import Archive
from service.storage.database import Database
from service.storage.measured import COUNT, REPAIR
from service.storage.states import points_at
from service.storage.statuses import status_of

_WINDOWS = {Stream.FAILURES: history.WINDOW, Stream.WARRANTY: ledger.WINDOW}


class Share:
    """What one series has from a load, and from no other."""

    def __init__(self, database: Database, archive: Archive, load: loads.Load, key: SeriesKey) -> None:
        self._database, self._archive, self.load, self.key = database, archive, load, key
        names = loads.names_by_load(database, key)
        own, self._of_others = names.pop(load.number, set()), set[loads.Name]().union(*names.values())
        self.names, self._status = own - self._of_others, status_of(database, key)

    def staying(self) -> "Share":
        """The same with nothing to take out, so that its `undoing` only puts a sensor's readings in order."""
        self.names, self._of_others = set(), self._of_others | self.names
        return self

    def has_arrived(self) -> bool:
        """On Kafka, `serve` has it only once it has read it back."""
        if not self.key.sensor:
            return self.names <= set(map(name_of, history_of(self._database, self.key)))
        places = places_of(points := self._kept())
        last = max(map(float, self.names))
        is_kept = not self._archive.most or last in places or (points[:, COUNT] > 1).any()
        return self._status is not None and bool(is_kept)

    def _kept(self) -> Floats:
        named = self.key.subject, self.key.sensor
        return np.vstack([self._archive.points(*named), points_at(self._archive.changes(*named))])

    def loses_learning(self) -> bool:
        """Whether it is a sensor that has learnt from more than can be given to it again just as it came."""
        if not (self.key.sensor and self._status):
            return False
        points = self._kept()
        kept = set(places_of(points[points[:, COUNT] == 1]).tolist()) - self.names
        count: int = self._status.figures.get("readings", 0)
        return kept != self._of_others or count > len(kept) + len(self.names)

    def undoing(self) -> tuple[list[Event], list[Event] | None]:
        """What takes it out; and, if that ends the series, what begins it again."""
        key = self.key
        fields: dict[str, Any] = {SUBJECT_KINDS[key.stream]: key.subject, "backfill": True}
        gone, kept = ([], self._readings()) if key.sensor else self._records()
        is_all_history = all(e.backfill for e in kept) and loads.was_begun_by_a_load(self._database, key)
        can_retract = all(isinstance(event, Failure | ProductEvent) for event in gone)
        if can_retract and not is_all_history and len(gone) + len(kept) <= _WINDOWS.get(key.stream, -1):
            return [
                Retract(type="retract", id=event.id, frees_id=True, **fields) for event in gone[::-1]
            ], None
        name = digest("undo", self.load.at, len(self.names), *key)
        retire = Retire(type="retire", id=name, sensor=key.sensor or None, forget=True, **fields)
        first, *again = (_confined(event, key) for event in [retire, *kept])
        return [first], again

    def _records(self) -> tuple[list[Event], list[Event]]:
        """Those that go, and those that stay."""
        gone, kept = list[Event](), list[Event]()
        for event in history_of(self._database, self.key):
            (gone if event.backfill and name_of(event) in self.names else kept).append(event)
        return gone, kept

    def _readings(self) -> list[Event]:
        """Those that stay, with the sensor's repairs, its tuning and its pause."""
        status, named = self._status, {"asset": self.key.subject, "sensor": self.key.sensor}
        tuned, kept = status and status.figures.get("tuned"), list(self._points(status, named))
        before: list[Event] = [Tune(type="tune", settings=tuned, **named)] if tuned else []
        if not any(isinstance(event, Reading) for event in kept):
            return before
        pause = Pause.model_validate(
            named | {"type": "pause", "time": kept[-1].time, "usage": kept[-1].usage}
        )
        return [*before, *kept, *[pause] * bool(status and status.phase == "paused")]

    def _points(self, status: Status | None, named: dict[str, Any]) -> Iterator[Event]:
        points = self._archive.points(self.key.subject, self.key.sensor)
        for at, usage, value, count, *_ in points[points[:, COUNT] <= 1].tolist():
            time, tags = None if math.isnan(at) else time_at(at), (status and status.tags) or None
            if not count:
                yield Reset(type="reset", time=time, keep_models=usage == REPAIR, **named)
            elif (usage if time is None else at) not in self.names:
                place: dict[str, Any] = {"time": time, "usage": usage if usage >= 0 else None}
                yield Reading(type="reading", value=value, tags=tags, **place, **named)
        for _, at, usage, state in self._archive.changes(self.key.subject, self.key.sensor):
            if (usage if at is None else at) not in self.names:
                place = {"time": None if at is None else time_at(at), "usage": usage}
                yield Reading(
                    type="reading", state=state, tags=(status and status.tags) or None, **place, **named
                )


def _confined(event: Event, key: SeriesKey) -> Event:
    """As history, and so that a failure history's old `reset` does not reach the machine's sensors again."""
    spares = key.stream is Stream.FAILURES and "keep_sensors" in type(event).model_fields
    return event.model_copy(update={"backfill": True} | ({"keep_sensors": True} if spares else {}))


def in_turn(shares: Sequence[tuple[SeriesKey, list[Event]]]) -> list[Event]:
    """A machine's readings go in order of time, since its sensors learn from one another."""
    records = [event for key, events in shares if not key.sensor for event in events]
    readings = [event for key, events in shares if key.sensor for event in events]
    readings.sort(key=lambda event: not (isinstance(event, Reading) and event.state))
    return records + sorted(readings, key=lambda e: (e.known_at or -math.inf, e.usage or -math.inf))
