"""The order in which the events of one request are taken."""

from collections import defaultdict
from collections.abc import Sequence

from service.events.base import Event, Stream
from service.events.readings import Reading


def in_order(events: Sequence[Event]) -> list[int]:
    """Indexes into `events`. Each asset's readings are sorted, but none passes a `reset`, a `pause` or the like."""
    order = list(range(len(events)))
    runs: dict[str, list[int]] = defaultdict(list)

    def sort(asset: str) -> None:
        places = runs.pop(asset, [])
        if places != (ordered := _sorted(events, places)):
            for place, index in zip(places, ordered, strict=True):
                order[place] = index

    for index, event in enumerate(events):
        if isinstance(event, Reading):
            runs[event.asset].append(index)
        elif Stream.READINGS in event.streams:
            for asset in [event.subject] if event.subject else list(runs):
                sort(asset)
    for asset in list(runs):
        sort(asset)
    return order


def _sorted(events: Sequence[Event], places: list[int]) -> list[int]:
    """Readings that share a time keep their order if all is in order. If not, their order means nothing."""
    keys = [
        (0, event.usage) if event.time is None else (1, event.time)
        for event in map(events.__getitem__, places)
    ]
    if keys == sorted(keys):
        return places
    return [
        place
        for *_, place in sorted((key, events[p].to_json(), p) for key, p in zip(keys, places, strict=True))
    ]
