"""What is known about a batch of events once it is durable."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from service.engine.progress import Arrival
from service.events.base import Event
from service.monitors.base import UNUSED, Outcome


class Submitted(NamedTuple):
    refused: dict[int, str]
    """The reasons, by index, for events that are already known to have been refused."""
    unused: Counter[Outcome] | None = None
    """Of the others. None if they will be judged elsewhere."""


def unused_among(
    arrivals: Sequence[Arrival], outcomes: Sequence[Outcome], sources: Sequence[int]
) -> Counter[Outcome]:
    """`sources` gives each arrival's event. One that went to several streams is unused only if none used it."""
    doubtful = {index for index, outcome in enumerate(outcomes) if outcome in UNUSED}
    if not doubtful:
        return Counter()
    held: dict[tuple[object, ...], list[int]] = defaultdict(list)
    for index, (arrival, outcome) in enumerate(zip(arrivals, outcomes, strict=True)):
        event = arrival.event
        series = (arrival.stream, event.subject, event.sensor_name)
        if outcome is Outcome.HELD:
            held[series].append(index)
        elif series in held:  # A later record bears them out.
            doubtful -= {early for early in held.pop(series) if _place(arrivals[early].event) < _place(event)}
    used = {source for index, source in enumerate(sources) if index not in doubtful}
    return Counter({sources[i]: outcomes[i] for i in sorted(doubtful) if sources[i] not in used}.values())


def _place(event: Event) -> tuple[float, float]:
    return event.known_at or 0.0, event.usage or 0.0


def in_words(unused: Counter[Outcome]) -> str:
    return "; ".join(f"{count:,} {outcome} ({UNUSED[outcome]})" for outcome, count in unused.most_common())
