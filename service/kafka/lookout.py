"""Whether events are being judged, as `serve` sees it from outside the workers. Their own metrics die with them."""

import logging
import math
import threading
import time
from collections import Counter
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from kafka import TopicPartition
from kafka.errors import GroupAuthorizationFailedError, KafkaError
from kafka.protocol.consumer import IsolationLevel, OffsetSpec

from service.config.settings import Settings
from service.errors import ForewarnError
from service.kafka.connection import REQUEST_SECONDS, admin_client
from service.kafka.layout import Topics

_log = logging.getLogger(__name__)
_EVERY = 1.0
_GRACE = 6.0
"""Seconds before anything is said, since a rebalance or a change of leader looks the same for a moment."""
_STUCK_TIMES = 5
"""A worker that restores a large partition commits nothing meanwhile, so one that is there gets longer."""


class Trouble(NamedTuple):
    cause: Literal["kafka", "no_workers", "stuck"]
    seconds: float
    """For how long it has been so."""
    text: str
    """A sentence, less its "since" and its full stop."""


class Progress(NamedTuple):
    """Of the workers, on one partition."""

    committed: int
    end: int


class Sight:
    """What has been seen so far. Times are on the monotonic clock. One thread notes, and any may ask."""

    def __init__(self, settings: Settings, now: float) -> None:
        self._broker, self._patience = settings.broker, settings.blind_after
        self._stuck_after = _STUCK_TIMES * settings.blind_after + 2 * settings.checkpoint_interval
        self._heard_at = self._measured_at = self._staffed_at = now
        self.watching_since = now
        """When it started, or was last without Kafka or blind."""
        self._waiting: dict[Any, tuple[int, float]] = {}
        """The partitions with a lag: what has been committed, and since when."""
        self._moving = set[Any]()
        self.workers: int | None = None
        self.lag = Counter[str]()
        """By topic."""
        self.is_forbidden = False
        """Whether the ACLs hide the workers' group."""
        self._is_judged = False

    def note_answer(self, now: float) -> None:
        if self.blindness(now) or not self.is_kafka_up(now):
            self.watching_since = now
        self._heard_at = now

    def note_absence(self) -> None:
        """Of Kafka at the start, when there is no reason to wait before saying so."""
        self._heard_at -= _GRACE

    def note_refusal(self, now: float) -> None:
        self._measured_at = self._staffed_at = now
        self.workers, self.lag, self._waiting, self._is_judged = None, Counter(), {}, True
        self.is_forbidden = True

    def note(self, now: float, workers: int, progress: Mapping[Any, Progress]) -> None:
        if self.trouble(now) and not (workers and self.workers and now - self._measured_at < _GRACE):
            self._moving = set()
        waiting, lag = {}, Counter[str]()
        for partition, (committed, end) in progress.items():
            lag[partition.topic] += max(end - committed, 0)
            before, since = self._waiting.get(partition, (committed, now))
            if committed >= end or committed != before:
                self._moving.add(partition)
                since = now
            elif now - since >= self._stuck_after:
                self._moving.discard(partition)
            if committed < end:
                waiting[partition] = committed, since
        self.workers, self.lag, self._waiting, self.is_forbidden = workers, lag, waiting, False
        self._measured_at, self._staffed_at = now, now if workers else self._staffed_at
        self._is_judged = bool(workers) and self._moving >= progress.keys()

    def is_kafka_up(self, now: float) -> bool:
        return now - self._heard_at < _GRACE

    def trouble(self, now: float) -> Trouble | None:
        grace = min(_GRACE, self._patience)
        blind_for = now - min(self._staffed_at, self._heard_at)
        if not self.is_kafka_up(now):
            return Trouble("kafka", blind_for, f"Kafka at {self._broker} has not answered")
        if now - self._measured_at >= _GRACE:
            return Trouble(
                "kafka", blind_for, f"Kafka at {self._broker} has answered for only some partitions"
            )
        if self.workers == 0 and blind_for >= grace:
            return Trouble("no_workers", blind_for, "No worker has been running")
        waits = {each: now - since for each, (_, since) in self._waiting.items()}
        if stuck := sorted(each for each, waited in waits.items() if waited >= self._stuck_after):
            more = f" and {len(stuck) - 1} more" * (len(stuck) > 1)
            text = f"The workers have made no progress on {stuck[0].topic}/{stuck[0].partition}{more}"
            return Trouble("stuck", max(waits.values(), default=-math.inf), text)
        return None

    def lacks_kafka(self, now: float) -> bool:
        trouble = self.trouble(now)
        return trouble is not None and trouble.cause == "kafka"

    def blindness(self, now: float) -> Trouble | None:
        """Trouble that has lasted long enough for an alarm."""
        trouble = self.trouble(now)
        return trouble if trouble and trouble.seconds >= self._patience else None

    def is_clear(self, now: float) -> bool:
        """Whether every partition has moved since the last trouble. A worker that only joins has proved nothing."""
        return self._is_judged and not self.trouble(now)


def look_out(settings: Settings, sight: Sight, stop: threading.Event) -> None:
    topics, was_up = Topics(settings.prefix), True
    while not stop.is_set():
        try:
            with admin_client(settings, REQUEST_SECONDS) as admin:
                while not stop.is_set():
                    described = admin.describe_topics(list(topics.inputs))
                    sight.note_answer(time.monotonic())
                    _measure(admin, topics, described, sight)
                    was_up = True
                    stop.wait(_EVERY)
        except ForewarnError as error:
            if was_up and sight.trouble(time.monotonic()):
                _log.warning("%s; trying again", error)
                was_up = False
            stop.wait(_EVERY)


def _measure(admin: Any, topics: Topics, described: list[Any], sight: Sight) -> None:
    try:
        group = admin.describe_groups([topics.group])[topics.group]
        if "GroupAuthorizationFailed" in (group["error"] or ""):
            raise GroupAuthorizationFailedError(topics.group)
        if group["error"] and "GroupIdNotFound" not in group["error"]:
            raise KafkaError(group["error"])
        commits = admin.list_group_offsets(topics.group)[topics.group]
    except GroupAuthorizationFailedError:
        if not sight.is_forbidden:
            _log.warning(
                "Cannot tell whether workers run: grant serve Describe on the group %s", topics.group
            )
        return sight.note_refusal(time.monotonic())
    partitions = [
        TopicPartition(topic["name"], number)
        for topic in described
        for number in range(len(topic["partitions"]))
    ]
    firsts, ends = (
        admin.list_partition_offsets(dict.fromkeys(partitions, spec), IsolationLevel.READ_COMMITTED)
        for spec in (OffsetSpec.EARLIEST, OffsetSpec.LATEST)
    )
    progress = {
        each: Progress(max(commits[each].offset if each in commits else 0, firsts[each].offset), end.offset)
        for each, end in ends.items()
    }
    return sight.note(time.monotonic(), len(group["members"]), progress)
