"""What the rig sends: a messy plant, steered now and then, and two classes that only `serve` can judge."""

import random
from datetime import UTC, datetime

import numpy as np

from service.events.parse import parse_fields
from simulators import class_events, simulate_plant
from tests.support.events import day, subject_of
from tests.support.messy import messy_plant

LAST_TICK = {"type": "tick", "time": day(910)}
_END = datetime(2023, 12, 1, tzinfo=UTC)
"""Before the class begins, so that the plant's ticks close none of its weeks early."""


def pumps(seed):
    return class_events(np.random.default_rng(seed), 30, days=900, worse={7: 10}, rise=(600, 3))


def compressors(seed):
    events = simulate_plant(seed=seed, worn=4, end=datetime(2025, 6, 1, tzinfo=UTC)).events
    return [event | {"backfill": False} for event in events]


def steered(events, chance):
    """With pauses, tuned sensors, repairs, and each `retire` sent again some time later."""
    sent, due = [], {}
    for index, event in enumerate(events):
        sent += [event, *due.pop(index, [])]
        later = due.setdefault(index + chance.randint(1, 300), [])
        if event["type"] == "retire":
            later.append(event)
        elif event["type"] == "reading" and chance.random() < 0.0005:
            where = {key: event[key] for key in ("asset", "sensor", "time")}
            kind = chance.choice(["pause", "tune", "reset"])
            fields = {
                "tune": {"settings": {"upper_limit": event["value"] + 3}},
                "reset": {"keep_models": True},
            }
            sent.append({"type": kind, **where, **fields.get(kind, {})})
            if kind == "pause":
                later.append({"type": "resume", **where})
    return sent


def in_order(events):
    """As `analyze` replays a file. Each event has a date and a subject, so that only its subject's order matters."""
    dated = [event for event in events if subject_of(event) and parse_fields(event).known_at is not None]
    return sorted(dated, key=lambda event: parse_fields(event).known_at)


def interleaved(*histories):
    """The kinds' histories cover different years; spread each over the whole run, keeping its order."""
    kinds = {}
    for number, events in enumerate(histories):
        for event in events:
            kinds.setdefault((number, (subject_of(event) or "P")[0]), []).append(event)
    placed = [(index / len(group), event) for group in kinds.values() for index, event in enumerate(group)]
    return [event for _, event in sorted(placed, key=lambda pair: pair[0])]


def plant(seed, is_sorted=False, is_steered=True):
    events = messy_plant(seed, scale=2, end=_END)
    events = steered(events, random.Random(seed)) if is_steered else events
    return interleaved(in_order(events) if is_sorted else events, pumps(seed), compressors(seed))
