"""What would have alarmed on one sensor: its machine's kept readings, replayed from nothing under some settings."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from detectors._numeric import Floats
from service.alarms.model import Alarm
from service.alarms.wording import time_at
from service.config.model import Config
from service.engine.shard import Shard, arrivals_of
from service.events.base import Event
from service.events.columns import RECORD, Readings, Records, order_of_usage
from service.events.control import Reset, Tune, Tuning
from service.events.readings import Reading
from service.storage.measured import COUNT, MEAN, REPAIR, TIME, USAGE
from service.storage.states import Change, points_at


class Kept(NamedTuple):
    points: Floats
    tuning: Tuning
    tags: dict[str, str]


def alarms_under(
    config: Config, asset: str, sensor: str, machine: Mapping[str, Kept], changes: Sequence[Change] = ()
) -> list[Alarm]:
    """`machine` has the sensor and those that may explain it, in the order in which they joined."""
    shard, names = Shard(config), list(machine)
    labels = [
        Reading.model_construct(type="reading", asset=asset, sensor=name, tags=kept.tags or None)
        for name, kept in machine.items()
    ]
    stated = {
        pair: len(labels) + at for at, pair in enumerate(dict.fromkeys((c.sensor, c.state) for c in changes))
    }
    labels += [
        Reading.model_construct(type="reading", asset=asset, sensor=name, state=state)
        for name, state in stated
    ]
    states = _records(points_at(changes), 0)
    states["label"], states["value"] = [stated[each.sensor, each.state] for each in changes], np.nan
    measured = (_records(kept.points, label) for label, kept in enumerate(machine.values()))
    records = np.concatenate([states, *measured])
    records = records[np.lexsort([records["good"], records["order"]])]

    def apply(*events: Event) -> list[Alarm]:
        return shard.process(arrivals_of(events)[0]).alarms

    alarms = apply(
        *(Tune(type="tune", asset=asset, sensor=n, settings=kept.tuning) for n, kept in machine.items())
    )
    for part in np.split(records, np.flatnonzero(~records["good"])):
        if len(part) and not part["good"][0]:
            time, name = time_at(int(part["order"][0]) / 1e6), names[part["label"][0]]
            is_repair = bool(part["usage"][0] == REPAIR)
            alarms += apply(Reset(type="reset", asset=asset, sensor=name, time=time, keep_models=is_repair))
        if (readings := part[part["good"]]).size:
            alarms += shard.process_readings(Readings(readings, labels)).alarms
    return [alarm for alarm in alarms + shard.finish() if alarm.sensor == sensor]


def _records(points: Floats, label: int) -> Records:
    """Single readings, and dated resets, which are the records that are not `good`."""
    has_time = ~np.isnan(points[:, TIME])
    keep = (points[:, COUNT] == 1) | ((points[:, COUNT] == 0) & has_time)
    keep[: np.flatnonzero(points[:, COUNT] > 1).max(initial=0)] = False
    points, has_time = points[keep], has_time[keep]
    records = np.zeros(len(points), RECORD)
    microseconds = np.round(np.nan_to_num(points[:, TIME]) * 1e6).astype(np.int64)
    records["order"] = np.where(has_time, microseconds, order_of_usage(np.nan_to_num(points[:, USAGE])))
    records["usage"], records["value"] = points[:, USAGE], points[:, MEAN]
    records["label"], records["good"] = label, points[:, COUNT] > 0
    return records
