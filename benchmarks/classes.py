"""The cost of judging a class as it grows, and the false alarms of healthy ones."""

from collections import defaultdict
from collections.abc import Callable, Collection
from datetime import timedelta
from functools import partial

import numpy as np

from benchmarks.measure import seconds, show
from service.alarms.model import Alarm
from service.config.model import Config
from service.events.base import Event, Stream
from service.events.parse import parse_fields, parse_json
from service.peers.classes import ClassKey, Member, classes_of
from service.peers.judge import judge_class
from service.peers.kept import KeptClass
from simulators import class_events

HEALTHY = (
    (20, 180, 0.0, 0.0),
    (20, 180, 0.25, 0.0),
    (20, 180, 1.0, 0.0),
    (300, 1500, 0.25, 0.0),
    (100, 200, 0.1, 0.3),
)
CLASSES, YEARS = 250, 4


def judged(events: list[Event]) -> list[Alarm]:
    ((key, members),) = classes_of(Config(), ((Stream.FAILURES, event) for event in events)).items()
    return judge_class(key, members, None).alarms


def openings(make: Callable[[np.random.Generator], list[dict]], count: int) -> list[list[Alarm]]:
    runs = (judged([*map(parse_fields, make(np.random.default_rng(seed)))]) for seed in range(count))
    return [[alarm for alarm in alarms if alarm.status == "opened"] for alarms in runs]


def one_more_failure(years: int) -> tuple[float, float]:
    """Seconds to judge 2,000 members after a failure in a new week, and from the start. Both parse what they read."""
    key, stored = ClassKey(Stream.FAILURES, "class", "pump"), defaultdict[str, list[bytes]](list)
    for record in class_events(np.random.default_rng(0), 2000, 730, 365 * years, spread=0.25, worse={0: 20}):
        latest = parse_fields(record)
        stored[latest.subject].append(latest.to_json())

    def read(subjects: Collection[str]) -> list[Member]:
        events = (parse_json(body) for subject in subjects for body in stored[subject])
        return classes_of(Config(), ((key.stream, event) for event in events))[key]

    def fail() -> None:
        nonlocal latest
        latest = latest.model_copy(update={"time": latest.time + timedelta(weeks=1)})
        stored[latest.subject].append(latest.to_json())
        kept.judge({latest.subject}, None)

    kept = KeptClass(key, read)
    kept.judge(stored.keys(), None)
    return seconds(fail, 9), seconds(lambda: judge_class(key, read(stored), None))


def run() -> None:
    costs = []
    for members in (10_000, 100_000):
        records = class_events(np.random.default_rng(0), members, 730, spread=0.25, worse={0: 20})
        events = [*map(parse_fields, records)]
        costs.append(seconds(partial(judged, events), 2))
        show(f"{members:,} assets, {len(events) - members:,} failures in {YEARS} years", f"{costs[-1]:.1f} s")
    show("Ratio, 100,000 to 10,000", f"{costs[1] / costs[0]:.1f}")
    for years in (2, 5, 20):
        more, whole = one_more_failure(years)
        show(
            f"One more failure among 2,000 assets with {years} years of history",
            f"{1000 * more:.0f} ms, {more / whole:.1%} of the {whole:.2f} s from the start",
        )
    for members, mtbf, spread, season in HEALTHY:
        found = openings(
            partial(class_events, members=members, mtbf_days=mtbf, spread=spread, season=season), CLASSES
        )
        named = sum(len({alarm.subject for alarm in each if alarm.monitor == "bad_actor"}) for each in found)
        rises = sum(alarm.monitor == "class_rate" for each in found for alarm in each)
        show(
            f"{members} healthy, MTBF {mtbf} d, differing by {spread**0.5:.0%}, season {season:.0%}",
            f"{named / members / CLASSES:.2%} named; {50 * rises / CLASSES / YEARS:.2f} class warnings in 50 years",
        )
    found = openings(partial(class_events, spread=0.1, worse={7: 5}), 100)
    caught = [alarm.evidence["observed"] for each in found for alarm in each if alarm.subject == "pump-7"]
    show(
        "One of 20 is five times worse",
        f"named in {len(caught)}%, at a median of {np.median(caught):.0f} failures",
    )
    onset = np.datetime64("2024-01-01") + 1095
    for ratio in (2, 3):
        found = openings(partial(class_events, members=50, mtbf_days=365, rise=(1095, ratio)), 100)
        share = np.mean(
            [any(a.monitor == "class_rate" and a.time.year == 2027 for a in each) for each in found]
        )
        show(f"50 that fail once a year, then {ratio} times as often", f"{share:.0%} within a year")
    found = openings(partial(class_events, members=300, mtbf_days=3650, rise=(1095, 5)), 100)
    days = [
        min(
            (d for a in each if a.monitor == "class_rate" and (d := (a.time.date() - onset.item()).days) > 0),
            default=365,
        )
        for each in found
    ]
    show("300 that fail once in ten years, then five times as often", f"median {np.median(days):.0f} days")
