"""`analyze --report`."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from service.alarms.model import SEVERITY_RANK, Alarm, SeriesKey
from service.config.model import Config
from service.engine.shard import Shard
from service.events.base import SUBJECT_KINDS
from service.pictures.series import pictures_of
from service.web.console.report import MOST_SECTIONS, Section, write_report


def write_analysis(path: Path, shard: Shard, alarms: Sequence[Alarm], config: Config) -> None:
    """A section per series: those in alarm first, then those that have been."""
    by_series: dict[tuple[str, str, str], list[Alarm]] = defaultdict(list)
    for alarm in alarms:
        by_series[alarm.subject_kind, alarm.subject, alarm.sensor or ""].append(alarm)

    def alarms_of(key: SeriesKey) -> list[Alarm]:
        return by_series.get((SUBJECT_KINDS[key.stream], key.subject, key.sensor), [])

    def urgency(key: SeriesKey) -> tuple[int, bool, SeriesKey]:
        worst = max(
            (SEVERITY_RANK[episode.severity] for episode in shard.series[key].episodes.values()), default=0
        )
        return -worst, not alarms_of(key), key

    keys = sorted((key for key, series in shard.series.items() if not series.retired), key=urgency)
    sections = [
        Section(key.subject, pictures_of(key, shard.series[key].body, config), alarms_of(key)[-20:])
        for key in keys[:MOST_SECTIONS]
    ]
    write_report(path, sections, len(keys))
