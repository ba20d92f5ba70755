"""Long series through the sensor watch, without the cost of building events."""

from dataclasses import dataclass

import numpy as np

from detectors.sensor.machine import FURTHER, INFO, LEVEL, SPREAD, STAY, TIME, USAGE
from service.config.model import Config
from service.monitors.sensors.group import Group, Place
from service.monitors.sensors.rule import AssetRules

HOUR = 3600.0
_KINDS = {"drift": LEVEL, "further": FURTHER, "spread": SPREAD, "stay": STAY}


def _warns(sensor, kind):
    change = sensor.change(kind)
    return change.side and change.severity > INFO


def noise(seed, count):
    return np.random.default_rng(seed).normal(0, 1, count)


@dataclass
class Opened:
    """`start` and `end` are rows, and `side` is 0 for a spread."""

    sensor: str
    kind: str
    side: int
    start: int
    end: int | None = None


class Watch:
    """One machine. `rule` applies to every sensor, and `rules` are further `[[sensors]]` tables."""

    def __init__(self, names=("s",), timed=True, rules=(), **rule):
        self._group, self._open, self.count = Group.new(), {}, 0
        for name in names:
            slot = self._group.add(Place(name))
            self._group.put(slot, Place(name, TIME if timed else USAGE))
        config = Config.model_validate({"sensors": [rule, *rules]})
        self._packed = AssetRules(config, "A").plan(self._group.places).packed
        self.machine = self._group.machine
        self.sensors = [self.machine.sensor(slot, self._packed) for slot in range(len(names))]
        self.state = self.sensors[0]

    def episodes(self, table, positions=None, step=HOUR):
        """Yields each as it opens. `table` has a column for each sensor, with NaN where it has no reading."""
        table = np.asarray(table, float).reshape(len(table), -1)
        first, (rows, slots) = self.count, np.nonzero(~np.isnan(table))
        at = (first + rows) * step if positions is None else np.asarray(positions, float)[rows]
        run, index = np.ascontiguousarray(np.column_stack([slots, at, table[rows, slots], 0 * at])), -1
        while (index := self.machine.update_all(self._packed, run, index + 1)) < len(run):
            row, slot = first + int(rows[index]), int(slots[index])
            self.count = row + 1
            sensor = self.sensors[slot]
            for kind, is_open, side in (
                *(
                    (kind, _warns(sensor, number), sensor.change(number).side * (number < SPREAD))
                    for kind, number in _KINDS.items()
                ),
                ("limit", sensor.limit.stage, sensor.limit.side),
                ("fault", sensor.fault, 0),
            ):
                if (known := self._open.get((slot, kind))) and (not is_open or known.side != side):
                    self._open.pop((slot, kind)).end = row
                if is_open and (slot, kind) not in self._open:
                    self._open[slot, kind] = Opened(self._group.places[slot].name, kind, int(side), row)
                    yield self._open[slot, kind]
        self.count = first + len(table)

    def repair(self, name, position):
        self.machine.repair(slot := self._group.slots[name], position)
        self._open = {key: found for key, found in self._open.items() if key[0] != slot}

    def openings(self, values, step=HOUR):
        """Yields the index and monitor of each episode that opens, as it does."""
        for found in self.episodes(values, step=step):
            yield found.start, "limit_forecast" if found.kind == "limit" else "drift"


def episodes_of(columns, positions=None, **options):
    """Of a machine given as a dictionary of its sensors' values."""
    return list(Watch(list(columns), **options).episodes(np.column_stack(list(columns.values())), positions))
