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
        self._checkpoints = Histogram(
            "forewarn_checkpoint_seconds", "Time taken to make state durable.", registry=registry
        )
        self._checkpointed = Gauge(
            "forewarn_checkpoint_timestamp_seconds", "When the last checkpoint finished.", registry=registry
        )
        self.latency = Histogram(
            "forewarn_event_latency_seconds",
            "From the oldest event of a batch being sent to its having been judged.",
            buckets=(0.01, 0.05, 0.25, 1, 5, 30, 300, 3600),
            registry=registry,
        )
        # Workers only.
        self.lag = Gauge(
            "forewarn_lag_events", "Events written but not yet processed.", ["stream"], registry=registry
        )
        self.lost = Counter(
            "forewarn_lost_events", "Events that retention deleted unread.", registry=registry
        )
        self._busy = Counter(
            "forewarn_busy_seconds", "Time spent parsing, and in the monitors.", ["stage"], registry=registry
        )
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

    def checkpointed(self, seconds: float | None) -> None:
        """`seconds` is None when there was nothing to write."""
        self._checkpointed.set_to_current_time()
        if seconds is not None:
            self._checkpoints.observe(seconds)

    def spent(self, **seconds: float) -> None:
        for stage, amount in seconds.items():
            self._busy.labels(stage).inc(amount)

    def set_open_alarms(self, counts: dict[tuple[str, str], int]) -> None:
        for monitor in get_args(MonitorName):
            for severity in get_args(Severity):
                self.open_alarms.labels(monitor, severity).set(counts.get((monitor, severity), 0))
