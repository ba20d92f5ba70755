"""The pictures of a replayed history."""

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from detectors._numeric import Floats
from detectors.failures import merge_incidents
from service.alarms.episodes import left_open
from service.alarms.model import SEVERITY_RANK, Alarm, SeriesKey
from service.config.model import Config
from service.engine.shard import Shard
from service.engine.step import step
from service.errors import RefusedError
from service.events.base import SUBJECT_KINDS, Event, Stream
from service.events.columns import FIRST_TIME
from service.library.states import changes_in
from service.lives import asset_rule
from service.monitors.failures.look import merge_within
from service.monitors.registry import MONITORS
from service.monitors.sensors.rule import rule_or_none
from service.pages.report import Section
from service.pictures.failures import cumulative_picture
from service.pictures.figure import Picture
from service.pictures.marks import marks_of
from service.pictures.sensors import Chart, on_one_axis
from service.pictures.series import picture_of_sensor, pictures_of
from service.pictures.states import add_states, has_codes, state_picture
from service.storage import measured
from service.storage.states import Change

if TYPE_CHECKING:
    from service.files.history import History

_POINTS_KEPT, _ALARMS_LISTED = 30_000, 20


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
    shard: Shard, history: "History", alarms: Sequence[Alarm], config: Config, until: float | None, most: int
) -> tuple[list[Section], int]:
    """A section for each class that has worsened, and then for each subject of the `most` worst series: those in
    alarm first, then those that have been. Also how many series were left out.
    """
    by_series: dict[tuple[str, str, str], list[Alarm]] = defaultdict(list)
    for alarm in alarms:
        by_series[alarm.subject_kind, alarm.subject, alarm.sensor or ""].append(alarm)

    def alarms_of(key: SeriesKey) -> list[Alarm]:
        return by_series.get((SUBJECT_KINDS[key.stream], key.subject, key.sensor), [])

    def urgency(key: SeriesKey) -> tuple[int, bool, SeriesKey]:
        ranks = (
            SEVERITY_RANK[alarm.severity] for alarm in left_open(alarms_of(key)) if alarm.severity != "info"
        )
        return -max(ranks, default=0), not alarms_of(key), key

    keys = sorted(shard.live(), key=urgency)
    readings, pictures = _readings_of(history, keys[:most], config), defaultdict[str, list[Picture]](list)
    changes = changes_in(history, {key.subject for key in keys[:most] if key.sensor}, config)
    for key in keys[:most]:
        chart = Chart(readings.get(key), marks=marks_of(alarms_of(key)), until=until)
        pictures[key.subject] += _pictures(shard, key, config, chart, changes.get(key.subject, []))
    classes = defaultdict[str, list[Alarm]](list)
    for alarm in filter(_is_of_a_class, alarms):
        classes[alarm.subject].append(alarm)
    sections = [Section(name, [], own[-_ALARMS_LISTED:]) for name, own in classes.items()]
    for subject, own in pictures.items():
        on_one_axis(own)
        told = [alarm for alarm in alarms if alarm.subject == subject and not _is_of_a_class(alarm)]
        sections.append(Section(subject, own, told[-_ALARMS_LISTED:]))
    return sections, max(len(keys) - most, 0)


def _is_of_a_class(alarm: Alarm) -> bool:
    return alarm.subject_kind == "fleet" and alarm.monitor != "fleet"


def _pictures(
    shard: Shard, key: SeriesKey, config: Config, chart: Chart, changes: list[Change]
) -> list[Picture]:
    if any(change.sensor == key.sensor for change in changes) and (
        chart.points is None or has_codes(rule_or_none(config, key))
    ):
        return [state_picture(key.sensor, changes, chart.until)]
    if key.sensor:
        status = shard.status(key)
        points = None if "meter_offset" in status.figures else chart.points
        chart = Chart(points, status.tags.get("unit"), chart.marks, chart.until)
        tuned = tuple(status.figures.get("tuned", {}).items())
        picture = picture_of_sensor(key, status.snapshot, config, chart, tuned)
        if "meter_offset" not in status.figures:
            add_states(picture, changes, chart.until)
        return [picture]
    state = shard.series[key].body
    first = []
    if key.stream is Stream.FAILURES and state.records.size:
        within = merge_within(asset_rule(config, key.subject), bool(state.timed))
        incidents = merge_incidents(state.records["at"], within).tolist()
        first = [cumulative_picture(incidents, bool(state.timed), chart.marks)]
    return first + pictures_of(key, state, config)


def _readings_of(history: "History", keys: Sequence[SeriesKey], config: Config) -> dict[SeriesKey, Floats]:
    """As measured, in bounded memory."""
    wanted = {key: place for place, key in enumerate(keys) if key.sensor}
    labels = (SeriesKey(Stream.READINGS, label.asset, label.sensor) for label in history.labels.readings)
    places = np.array(
        [*(wanted.get(key, -1) for key in labels), -1, -1]
    )  # Other events have labels -1 and -2.
    found: dict[SeriesKey, Floats] = {}
    for block in history.blocks() if wanted else ():
        has_value = block.records["good"] & ~np.isnan(block.records["value"])
        records = block.records[has_value & (places[block.records["label"]] >= 0)]
        times = np.where(records["order"] > FIRST_TIME, records["order"] / 1e6, np.nan)
        points, own = (
            measured.points_of(np.column_stack([times, records["usage"], records["value"]])),
            places[records["label"]],
        )
        for place in np.unique(own).tolist():
            both = np.vstack([found.get(keys[place], points[:0]), points[own == place]])
            found[keys[place]] = measured.thinned(both, _POINTS_KEPT, rule_or_none(config, keys[place]))
    return found
