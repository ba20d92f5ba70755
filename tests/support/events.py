"""Building events, and running them through the engine."""

import json
from datetime import UTC, datetime, timedelta

from service.config.model import Config
from service.engine.shard import Shard, arrivals_of
from service.events.parse import parse_fields

START = datetime(2024, 1, 1, tzinfo=UTC)
STEADY = [100, 200, 300, 400, 500, 600, 700, 800, 900, 1000]
BURST = [1005, 1010, 1015, 1020, 1025]


def day(days):
    return (START + timedelta(days=float(days))).isoformat()


def failures(usages, asset="A", **fields):
    return [{"type": "failure", "asset": asset, "usage": float(usage), **fields} for usage in usages]


def dated_failures(days, asset="A", **fields):
    return [{"type": "failure", "asset": asset, "time": day(days), **fields} for days in days]


def subject_of(event):
    return event.get("asset") or event.get("product") or event.get("fleet")


def with_ids(events):
    return [{**event, "id": f"WO-{index}"} for index, event in enumerate(events)]


def write_events(path, events):
    path.write_text("".join(json.dumps(event) + "\n" for event in events))
    return path


def transitions(alarms):
    return [(alarm.status, alarm.severity) for alarm in alarms]


class Engine:
    def __init__(self, **config):
        self.shard = Shard(Config.model_validate(config))
        self.alarms, self.result = [], None

    def feed(self, events):
        """The alarms that these events cause."""
        self.result = self.shard.process(arrivals_of([parse_fields(event) for event in events])[0])
        assert all(item.cause == "refused" for item in self.result.rejections), self.result.rejections
        self.alarms += self.result.alarms
        return self.result.alarms

    def finish(self):
        """All the alarms so far, once no reading waits any longer."""
        self.alarms += self.shard.finish()
        return self.alarms

    def reconfigured(self, **config):
        other = Engine(**config)
        for key, series in self.shard.series.items():
            other.shard.put(key, series)
        return other

    @property
    def outcomes(self):
        return {outcome.value: count for (_, outcome), count in self.result.outcomes.items()}

    @property
    def refusals(self):
        return [item.reason for item in self.result.rejections]

    @property
    def status(self):
        """Of the only series."""
        (key,) = self.shard.live()
        return self.shard.status(key)


def alarms_of(events, **config):
    return Engine(**config).feed(events)


def readings(values, step=3600.0, asset="A", sensor="s", start=0.0):
    """Every `step` seconds; or at those offsets, if it is a sequence."""
    offsets = [index * step for index in range(len(values))] if isinstance(step, int | float) else step
    return [
        {
            "type": "reading",
            "asset": asset,
            "sensor": sensor,
            "time": day((start + at) / 86400),
            "value": float(value),
        }
        for at, value in zip(offsets, values, strict=True)
    ]


def scans(columns, step=3600.0, asset="A"):
    """A machine's sensors, given as a dictionary of their values, read together."""
    by_sensor = [readings(values, step, asset, name) for name, values in columns.items()]
    return [event for moment in zip(*by_sensor, strict=True) for event in moment]
