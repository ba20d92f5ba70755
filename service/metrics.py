"""Every metric that Forewarn exposes. Names and labels are public."""

from collections import Counter as Tally
from collections.abc import Iterable
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from service.alarms.model import Alarm, MonitorName, Severity, Transition
from service.events.base import Stream
from service.monitors.base import Outcome


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        # Wherever the monitors run: a worker, or `serve` without a broker.
        self._events = Counter(
            "forewarn_events",
            "Events read, by what became of them.",
            ["stream", "outcome"],
            registry=registry,
        )
        self._alarms = Counter(
            "forewarn_alarms",
            "Alarm transitions raised.",
            ["monitor", "severity", "status"],
            registry=registry,
        )
        self.checkpoints = Histogram(
            "forewarn_checkpoint_seconds", "Time taken to make state durable.", registry=registry
        )
        # Workers only.
        self.forwarded = Counter(
            "forewarn_forwarded_events", "Events passed on to their subject's partition.", registry=registry
        )
        self.partitions = Gauge(
            "forewarn_partitions", "Partition numbers that this worker has restored.", registry=registry
        )
        # `serve` only.
        self.intake = Counter(
            "forewarn_intake_events", "Events posted over HTTP.", ["outcome"], registry=registry
        )
        self.open_alarms = Gauge(
            "forewarn_open_alarms", "Episodes now open.", ["monitor", "severity"], registry=registry
        )
        self._start_at_zero()

    def _start_at_zero(self) -> None:
        for stream in Stream:
            for outcome in Outcome:
                self._events.labels(stream, outcome)
        for monitor in get_args(MonitorName):
            for severity in get_args(Severity):
                for status in get_args(Transition):
                    self._alarms.labels(monitor, severity, status)
        for result in ("accepted", "rejected"):
            self.intake.labels(result)

    def count(self, outcomes: Tally[tuple[Stream, Outcome]], alarms: Iterable[Alarm] = ()) -> None:
        for labels, amount in outcomes.items():
            self._events.labels(*labels).inc(amount)
        for alarm in alarms:
            self._alarms.labels(alarm.monitor, alarm.severity, alarm.status).inc()

    def set_open_alarms(self, counts: dict[tuple[str, str], int]) -> None:
        for monitor in get_args(MonitorName):
            for severity in get_args(Severity):
                self.open_alarms.labels(monitor, severity).set(counts.get((monitor, severity), 0))
