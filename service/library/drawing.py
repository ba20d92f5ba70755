"""The pictures of a replayed history."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from service.alarms.episodes import left_open
from service.alarms.model import SEVERITY_RANK, Alarm, SeriesKey
from service.config.model import Config
from service.engine.shard import Shard
from service.engine.step import step
from service.errors import RefusedError
from service.events.base import SUBJECT_KINDS, Event
from service.monitors.registry import MONITORS
from service.pages.report import Section
from service.pictures.figure import Picture
from service.pictures.series import pictures_of


def _state(shard: Shard, key: SeriesKey) -> Any:
    return shard.status(key).snapshot if key.sensor else shard.series[key].body


def pictures_after(
    key: SeriesKey, events: Sequence[Event], config: Config, until: float | None
) -> list[Picture]:
    """Of one series that is no sensor, as these events leave it."""
    try:
        state = step(key, MONITORS[key.stream].rule(config, key), None, events).series.body
    except RefusedError:
        return []
    return [] if state is None else pictures_of(key, state, config, until)


def sections_of(
    shard: Shard, alarms: Sequence[Alarm], config: Config, most: int
) -> tuple[list[Section], int]:
    """A section per class that has worsened, and then per series: those in alarm first, then those that have been."""
    by_series: dict[tuple[str, str, str], list[Alarm]] = defaultdict(list)
    for alarm in alarms:
        by_series[alarm.subject_kind, alarm.subject, alarm.sensor or ""].append(alarm)

    def alarms_of(key: SeriesKey) -> list[Alarm]:
        return by_series.get((SUBJECT_KINDS[key.stream], key.subject, key.sensor), [])

    def urgency(key: SeriesKey) -> tuple[int, bool, SeriesKey]:
        worst = max((SEVERITY_RANK[alarm.severity] for alarm in left_open(alarms_of(key))), default=0)
        return -worst, not alarms_of(key), key

    keys = sorted(shard.live(), key=urgency)
    classes = dict.fromkeys(alarm.subject for alarm in alarms if alarm.monitor == "class_rate")
    sections = [Section(name, [], by_series["fleet", name, ""][-20:]) for name in classes]
    sections += [
        Section(key.subject, pictures_of(key, _state(shard, key), config), alarms_of(key)[-20:])
        for key in keys[:most]
    ]
    return sections, len(keys) + len(classes)
