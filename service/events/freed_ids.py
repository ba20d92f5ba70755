"""Keeping a corrected record after the retraction that made room for it, when events are sorted by time."""

from typing import Generic, TypeVar

from service.events.base import Event
from service.events.control import Retract

Place = TypeVar("Place", int, float)


class FreedIds(Generic[Place]):
    def __init__(self) -> None:
        self._places: dict[tuple[str | None, str], Place] = {}

    def placed(self, event: Event, place: Place) -> Place:
        """Called in order of arrival, with where the event's own time would put it."""
        if event.id:
            place = max(place, self._places.get((event.subject, event.id), place))
            if isinstance(event, Retract) and event.frees_id:
                self._places[event.subject, event.id] = place
        return place
