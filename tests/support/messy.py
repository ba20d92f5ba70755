"""A simulated plant's events with the corrections and accidents of real life."""

import random

from simulators import simulate_plant

RULES = {}


def messy_plant(seed, scale=1):
    chance, events = random.Random(seed), []
    for event in simulate_plant(
        seed=seed,
        assets=4 * scale,
        sensors=2 * scale,
        products=scale,
        fleets=scale,
        machines=scale,
        faulty=0.5,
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
