"""The events behind `format2_sensors.json.gz`, which release 0.2.0 wrote and which never changes.

It holds that release's state records after STORED_AT hours. Each asset is named for what it does.
"""

import numpy as np

from tests.support.events import scans

STORED_AT, HOURS = 1200, 2400


def _machines():
    random, hour = np.random.RandomState(2), np.arange(HOURS)

    def noise():
        return random.standard_normal(HOURS)

    def ramp(onset, slope):
        return slope * np.maximum(hour - onset, 0)

    load = 60 + 20 * np.sin(hour / 9) + 5 * noise()
    return {
        "steady": {"load": load, "s": 0.5 * load + noise()},
        "wears later": {"load": load, "s": 0.5 * load + noise() + ramp(1210, 0.03)},
        "weekends": {"s": 60 - 20 * (hour // 24 % 7 >= 5) + noise()},
        "plateau": {"load": load, "s": 0.5 * load + noise() + 6 * (hour >= 600)},
        "critical": {"s": 60 + noise() + np.minimum(ramp(600, 0.05), 25)},
        "mended": {"s": 60 + noise() + ramp(1000, 0.02) * (hour < 1300)},
        "unsteady": {"s": 60 + noise() * np.where((hour >= 1000) & (hour < 1300), 4, 1)},
    }


def events(start, stop):
    return [
        event
        for asset, columns in _machines().items()
        for event in scans(columns, asset=asset)[start * len(columns) : stop * len(columns)]
    ]
