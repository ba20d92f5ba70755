"""What would have alarmed on a machine: its kept readings, replayed from nothing under some settings."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from detectors._numeric import Floats
from service.alarms.model import Alarm, SeriesKey
from service.alarms.wording import time_at
from service.config.model import Config
from service.engine.series import Series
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


class Rerun:
    """`machine` has some sensors and those that may explain them, in the order in which they joined.

    The `tunings` that its methods take replace those in force, sensor by sensor. `cuts` divide the readings into
    stretches, and are given as their `order`.
    """

    def __init__(
        self,
        config: Config,
        asset: str,
        machine: Mapping[str, Kept],
        changes: Sequence[Change] = (),
        cuts: Sequence[int] = (),
    ) -> None:
        self._config, self._asset, self._names = config, asset, list(machine)
        self.in_force = {name: kept.tuning for name, kept in machine.items()}
        pairs = dict.fromkeys((each.sensor, each.state) for each in changes)
        stated = {pair: len(machine) + at for at, pair in enumerate(pairs)}
        self._labels = [
            Reading.model_construct(type="reading", asset=asset, sensor=name, tags=kept.tags or None)
            for name, kept in machine.items()
        ] + [
            Reading.model_construct(type="reading", asset=asset, sensor=name, state=state)
            for name, state in stated
        ]
        states = _records(points_at(changes), 0)
        states["label"], states["value"] = [stated[each.sensor, each.state] for each in changes], np.nan
        measured = (_records(kept.points, label) for label, kept in enumerate(machine.values()))
        records = np.concatenate([states, *measured])
        records = records[np.lexsort([records["good"], records["order"]])]
        self._stretches = np.split(records, np.searchsorted(records["order"], np.array(cuts, np.int64)))

    @property
    def present(self) -> list[Alarm]:
        """Under the tunings in force."""
        return self._baseline[0]

    def under(self, tunings: Mapping[str, Tuning]) -> list[Alarm]:
        """Had they applied from the first reading."""
        return self._whole(tunings)[0] if self.in_force | dict(tunings) != self.in_force else self.present

    def stretches_under(self, tunings: Mapping[str, Tuning]) -> Iterator[list[Alarm]]:
        """Of each stretch, had they been applied only as it began."""
        for records, state in zip(self._stretches, self._baseline[1], strict=True):
            shard = Shard(self._config)
            shard.restore(state)
            yield self._tune(shard, tunings) + self._feed(shard, records) + shard.finish()

    @cached_property
    def _baseline(self) -> tuple[list[Alarm], list[dict[SeriesKey, Series]]]:
        return self._whole({})

    def _whole(self, tunings: Mapping[str, Tuning]) -> tuple[list[Alarm], list[dict[SeriesKey, Series]]]:
        """With the state at which each stretch began. A step never changes the state that it is given."""
        shard, states = Shard(self._config), []
        alarms = self._tune(shard, self.in_force | dict(tunings))
        for records in self._stretches:
            states.append(dict(shard.series))
            alarms += self._feed(shard, records)
        return alarms + shard.finish(), states

    def _tune(self, shard: Shard, tunings: Mapping[str, Tuning]) -> list[Alarm]:
        return _apply(
            shard, *(Tune(type="tune", asset=self._asset, sensor=n, settings=t) for n, t in tunings.items())
        )

    def _feed(self, shard: Shard, records: Records) -> list[Alarm]:
        alarms = []
        for part in np.split(records, np.flatnonzero(~records["good"])):
            if len(part) and not part["good"][0]:
                time, name = time_at(int(part["order"][0]) / 1e6), self._names[part["label"][0]]
                is_repair = bool(part["usage"][0] == REPAIR)
                reset = Reset(type="reset", asset=self._asset, sensor=name, time=time, keep_models=is_repair)
                alarms += _apply(shard, reset)
            if (readings := part[part["good"]]).size:
                alarms += shard.process_readings(Readings(readings, self._labels)).alarms
        return alarms


def _apply(shard: Shard, *events: Event) -> list[Alarm]:
    return shard.process(arrivals_of(events)[0]).alarms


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
