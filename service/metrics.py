"""Every metric that Forewarn exposes. Names and labels are public."""

from collections import Counter as Tally
from collections.abc import Iterable, Mapping
from typing import get_args

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
)

from service.alarms.cases import is_timed
from service.alarms.model import Alarm, MonitorName, Phase, Severity, Transition
from service.events.base import Stream
from service.monitors.base import Outcome
from service.outlook.card import MachineOutlook

disable_created_metrics()  # type: ignore[no-untyped-call]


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
        self._skipped = Counter(
            "forewarn_source_skipped",
            "Values and records of a source that rightly give no event, such as text.",
            ["source", "reason"],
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
        self._series = Gauge(
            "forewarn_series", "Series known, by how they stand.", ["stream", "phase"], registry=registry
        )
        self.false_warnings = Gauge(
            "forewarn_false_warnings_per_month", "What the budgets allow, plant-wide.", registry=registry
        )
        # For the worst open alarms only, so that the number of series is capped.
        labels = ["subject", "sensor", "monitor", "severity", "episode", "quiet"]
        self._episode = Gauge(
            "forewarn_alarm_open", "1; `quiet` if acknowledged or muted.", labels, registry=registry
        )
        self._p_value = Gauge(
            "forewarn_alarm_p_value", "At its latest transition.", labels, registry=registry
        )
        self._remaining = Gauge(
            "forewarn_alarm_remaining_seconds",
            "The median time to the limit or the failure, as forecast then.",
            labels,
            registry=registry,
        )
        # For the machines that are likeliest to fail, capped likewise.
        labels = ["subject", "class", "basis"]
        self._chance = Gauge(
            "forewarn_failure_chance", "Within the machine's horizon.", labels, registry=registry
        )
        self._time_left = Gauge(
            "forewarn_time_left_seconds", "The median, from its last reading.", labels, registry=registry
        )
        self._expected = Gauge(
            "forewarn_expected_failures", "Within its machines' horizons.", ["class"], registry=registry
        )
        self.deliveries = Counter(
            "forewarn_deliveries", "Attempts to deliver.", ["target", "outcome"], registry=registry
        )
        self.outbox = Gauge(
            "forewarn_outbox_alarms", "Not yet delivered.", ["target", "state"], registry=registry
        )
        self.outbox_age = Gauge(
            "forewarn_outbox_age_seconds", "Of the oldest of those.", ["target"], registry=registry
        )
        self.heartbeats = Counter(
            "forewarn_heartbeats", "Requests to `heartbeat_url`.", ["outcome"], registry=registry
        )
        # `watch_serve` registers these, so that no other process reports a 0.
        self.blind = Gauge(
            "forewarn_blind", "1 once Kafka or the workers have been gone for `blind_after`.", registry=None
        )
        self.leader = Gauge("forewarn_leader", "1 on the replica that delivers.", registry=None)
        self.database_up = Gauge(
            "forewarn_database_up", "1 while this replica reaches its database.", registry=None
        )
        self.other_serves = Gauge(
            "forewarn_other_serves", "1 if one with another database has the same prefix.", registry=None
        )
        self.kafka_up = Gauge("forewarn_kafka_up", "1 while Kafka answers `serve`.", registry=None)
        self.workers = Gauge("forewarn_workers", "Members of the workers' group.", registry=None)
        self.unjudged = Gauge(
            "forewarn_unjudged_events",
            "Records past the workers' last checkpoint.",
            ["stream"],
            registry=registry,
        )
        self._start_at_zero()

    def watch_serve(self, has_broker: bool) -> None:
        of_broker = [self.kafka_up, self.workers] * has_broker
        for gauge in (self.blind, self.leader, self.database_up, self.other_serves, *of_broker):
            self.registry.register(gauge)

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

    def count_skipped(self, source: str, skipped: Mapping[str, int]) -> None:
        for reason, amount in skipped.items():
            self._skipped.labels(source, reason).inc(amount)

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

    def set_series(self, counts: dict[tuple[str, str], int]) -> None:
        for stream in Stream:
            for phase in get_args(Phase):
                self._series.labels(stream, phase).set(counts.get((stream, phase), 0))

    def set_episodes(self, episodes: Iterable[tuple[Alarm, bool]]) -> None:
        for gauge in (self._episode, self._p_value, self._remaining):
            gauge.clear()
        for alarm, quiet in episodes:
            labels = (
                alarm.subject,
                alarm.sensor or "",
                alarm.monitor,
                alarm.severity,
                alarm.episode,
                str(quiet).lower(),
            )
            self._episode.labels(*labels).set(1)
            if alarm.p_value is not None:
                self._p_value.labels(*labels).set(alarm.p_value)
            median = alarm.evidence.get("remaining", {}).get("median")
            if median is not None and is_timed(alarm):
                self._remaining.labels(*labels).set(median)

    def set_outlook(self, machines: Iterable[MachineOutlook], expected: Iterable[tuple[str, float]]) -> None:
        for gauge in (self._chance, self._time_left, self._expected):
            gauge.clear()
        for row in machines:
            self._chance.labels(row.asset, row.class_name, row.basis).set(row.chance or 0.0)
            if row.timed and row.remaining.median is not None:
                self._time_left.labels(row.asset, row.class_name, row.basis).set(row.remaining.median)
        for name, count in expected:
            self._expected.labels(name).set(count)
