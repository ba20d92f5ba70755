"""Whether a record that was `held`, for being dated far ahead, has since been borne out and used."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from detectors.sensor.machine import TIME
from service.events.base import Event, Stream
from service.events.warranty import Claim, Shipment, Withdrawal
from service.monitors.base import UNUSED, Outcome
from service.monitors.warranty.months import month_of

_RECORDS = {"reading", "failure", "shipment", "claim", "withdrawal"}
_UNHEARD = {*UNUSED, Outcome.REFUSED, Outcome.MONITOR_ERROR, Outcome.REPLAYED}


def is_reached(stream: Stream, body: Any, event: Event) -> bool:
    """Whether the clock of its series, whose state is `body`, has come to it."""
    if body is None:
        return False
    if isinstance(event, Shipment | Claim | Withdrawal):
        known = getattr(event, "reported", None) or event.time or event.vintage
        return bool(month_of(known) <= max(body.clock, body.tick))
    if stream is Stream.FAILURES:
        return bool(_position(event, bool(body.timed), body.meter) < body.doubted_from)
    slot = body.slots[event.sensor_name]
    sensor = body.sensor(slot)
    return bool(
        sensor.seen
        and _position(event, body.places[slot].axis == TIME, body.meters.get(slot)) <= sensor.position
    )


def _position(event: Event, timed: bool, meter: Any) -> float:
    at = event.position(timed) or 0.0
    return at if timed or meter is None else float(meter.carried(event.position(timed=True), at))


def not_followed(events: Sequence[Event], outcomes: Iterable[Outcome]) -> Iterator[int]:
    """The held ones, unless the next record that their series used is a later one. That needs no state."""
    held: dict[object, list[int]] = defaultdict(list)
    for index, (event, outcome) in enumerate(zip(events, outcomes, strict=True)):
        series = (event.streams, event.subject, event.sensor_name)
        if outcome is Outcome.HELD:
            held[series].append(index)
        elif series in held and event.type in _RECORDS and outcome not in _UNHEARD:
            yield from (early for early in held.pop(series) if _place(events[early]) > _place(event))
    yield from (index for indexes in held.values() for index in indexes)


def _place(event: Event) -> tuple[float, float]:
    return event.known_at or 0.0, event.usage or 0.0
