"""Telling the first arrival of a `retire`, `reset`, `pause` or `resume` from a repeat.

These act on whichever series their subject has when they arrive, so a series that began after the first arrival
cannot know a repeat. The subject's first record on each stream therefore keeps their marks, even if it holds nothing
else. Each mark comes with the offset of its first arrival, so that a replay gets the same answers.
"""

from service.engine.progress import Arrival
from service.events.control import Pause, Reset, Resume, Retire, Revoke
from service.monitors.base import Outcome
from service.monitors.ids import fingerprint

Marks = dict[int, int]
CONTROLS = frozenset({Retire, Reset, Revoke, Pause, Resume})
MOST_MARKS = 256


def marks_of(arrival: Arrival) -> dict[int, Outcome]:
    """Each, with what a later arrival that bears it is: the same record forwarded again, or an event sent again."""
    event, marks = arrival.event, {}
    # One that begins its own sensor is remembered by that sensor's group.
    if arrival.origin and not (event.sensor_name and event.begins_on(arrival.stream)):
        marks[fingerprint(f"{arrival.origin.partition}@{arrival.origin.sequence}")] = Outcome.REPLAYED
    if isinstance(event, Retire) and event.identity:
        marks[fingerprint(event.identity)] = Outcome.REPEATED
    return marks


def repeat_among(known: Marks, arrival: Arrival) -> Outcome | None:
    for mark, outcome in marks_of(arrival).items():
        if mark in known and not 0 <= arrival.offset <= known[mark]:
            return outcome
    return None


def remembering(known: Marks, arrival: Arrival) -> Marks:
    new = {mark: arrival.offset for mark in marks_of(arrival) if mark not in known}
    return dict(list((known | new).items())[-MOST_MARKS:])
