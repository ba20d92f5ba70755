"""A simulated plant's events with the corrections and accidents of real life."""

import random
from datetime import datetime

from simulators import simulate_plant

RULES = {}


def messy_plant(seed, scale=1, **options):
    chance, events = random.Random(seed), []
    for event in simulate_plant(
        seed=seed,
        assets=4 * scale,
        sensors=2 * scale,
        products=scale,
        fleets=scale,
        machines=scale,
        faulty=0.5,
        **options,
    ).events:
        subject = {kind: event[kind] for kind in ("asset", "product", "fleet") if kind in event}
        rare = 1 if event["type"] != "reading" else 0.004 if event["asset"].startswith("GB") else 0.02
        luck = chance.random() / rare
        if luck < 0.05 and events:
            events.insert(-chance.randint(1, min(20, len(events))), event)
            continue
        events.append(event)
        if luck < 0.10:
            events.append(event)
        elif luck < 0.13 and "id" in event:
            events.append({"type": "retract", **subject, "id": event["id"]})
        elif luck < 0.16 and "time" in event:
            events.append({"type": "tick", "time": event["time"]})
        elif luck < 0.165 and "time" in event:
            events.append({"type": chance.choice(["reset", "retire"]), **subject, "time": event["time"]})
    return events


def delayed(events, most_seconds, chance):
    """Each arrives up to that much after its time."""
    return sorted(
        events, key=lambda e: datetime.fromisoformat(e["time"]).timestamp() + chance.uniform(0, most_seconds)
    )


def with_repeats(events, chance):
    """One in ten is followed by a copy of a recent event, or of any earlier one."""
    sent = []
    for index, event in enumerate(events):
        sent.append(event)
        if chance.random() < 0.1:
            sent.append(events[chance.randint(chance.choice([0, max(index - 20, 0)]), index)])
    return sent
