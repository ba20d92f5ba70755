"""`analyze --report`."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from service.alarms.episodes import left_open
from service.alarms.model import SEVERITY_RANK, Alarm, SeriesKey
from service.config.model import Config
from service.engine.shard import Shard
from service.events.base import SUBJECT_KINDS
from service.pictures.series import pictures_of
from service.web.console.report import MOST_SECTIONS, Section, write_report


def _state(shard: Shard, key: SeriesKey) -> Any:
    return shard.status(key).snapshot if key.sensor else shard.series[key].body


def write_analysis(path: Path, shard: Shard, alarms: Sequence[Alarm], config: Config) -> None:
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
        for key in keys[:MOST_SECTIONS]
    ]
    write_report(path, sections, len(keys) + len(classes))
