"""The order in which the events of one request are taken."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence

from detectors.dating import is_implausible
from service.events.base import Event, Stream
from service.events.readings import Reading


def in_order(events: Sequence[Event], gates: Collection[str] = (), now: float = math.inf) -> list[int]:
    """Indexes into `events`. Each asset's readings are sorted, but none passes a `reset`, a `pause` or the like.

    A state comes before the values of its time.
    Readings with a wrong year, going by `now`, stay where they are. Side by side, they would bear one another out.
    """
    order = list(range(len(events)))
    runs: dict[str, list[tuple[tuple[bool, float, bool], int]]] = defaultdict(list)

    def sort(asset: str) -> None:
        """Readings that share a time keep their order if all is in order. If not, their order means nothing."""
        run = runs.pop(asset, [])
        if run != sorted(run):
            ordered = sorted(
                (key, events[index].sensor_name not in gates, events[index].to_json(), index)
                for key, index in run
            )
            for (_, place), (*_, index) in zip(run, ordered, strict=True):
                order[place] = index

    for index, event in enumerate(events):
        if isinstance(event, Reading):
            time = event.known_at
            if time is None:
                runs[event.asset].append(((False, event.usage or 0.0, event.state is None), index))
            elif time <= now or not is_implausible(time - now, 0.0, True):
                runs[event.asset].append(((True, time, event.state is None), index))
        elif Stream.READINGS in event.streams:
            for asset in [event.subject] if event.subject else list(runs):
                sort(asset)
    for asset in list(runs):
        sort(asset)
    return order
