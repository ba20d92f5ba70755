"""The events behind `format1_sensors.json.gz`, which release 0.1.0 wrote and which never changes.

It holds that release's state records after STORED_AT hours (`latest`), the same from BEHIND events before
(`earlier`), and each sensor's phase. An event's offset is its index.
"""

import numpy as np

from tests.support.events import readings

STORED_AT, HOURS, BEHIND = 1200, 2000, 40
RULES = {"sensors": [{"sensor": "limited", "upper_limit": 80}, {"sensor": "passed", "upper_limit": 70}]}


def _series():
    random, hour = np.random.RandomState(1), np.arange(HOURS)

    def ramp(onset, slope):
        return slope * np.maximum(hour - onset, 0)

    def born(at):
        return np.where(hour >= at, 0, np.nan)

    shapes = {
        "steady": 0,
        "daily": 3 * np.sin(hour * np.pi / 12),
        "weekends": -20 * (hour // 24 % 7 >= 5),
        "wears later": ramp(1210, 0.03),
        "wearing": ramp(900, 0.03) * (hour < 1500),
        "plateau": 10 * (hour >= 500),
        "limited": ramp(900, 0.04),
        "passed": 20 * ((hour >= 1150) & (hour < 1300)),
        "three days old": born(STORED_AT - 72),
        "just begun": born(STORED_AT - 4),
        "paused": 50 * (hour >= 1100),
        "retired": np.where(hour < 1000, 0, np.nan),
    }
    return {name: 60 + shape + random.standard_normal(HOURS) for name, shape in shapes.items()}


def events(start, stop):
    controls = {1000: ("retire", "retired"), 1090: ("pause", "paused")}
    found, series = [], _series()
    for hour in range(start, stop):
        if hour in controls:
            found.append({"type": controls[hour][0], "asset": "A", "sensor": controls[hour][1]})
        for name, values in series.items():
            if not np.isnan(values[hour]):
                (reading,) = readings([values[hour]], sensor=name, start=hour * 3600)
                found.append(reading | {"tags": {"point": name}})
    return found
