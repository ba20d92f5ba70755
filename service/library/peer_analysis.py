"""The part of `analyze` that compares peers."""

import math
from collections.abc import Callable, Iterable
from typing import Any

from service.alarms.model import Alarm
from service.config.model import Config
from service.events.base import Event, Stream
from service.events.control import Tick
from service.peers.classes import STREAMS, class_of, classes_of
from service.peers.judge import judge_class


class PeerAnalysis:
    """Hears every event once, to learn who has a class. Only those subjects' events are then read again, and held."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._members: set[tuple[Stream, str]] = set()
        self.tick: float | None = None
        self.has_classes = False
        """Whether any event or reading may name an asset's class."""
        self._class_tags = {"class", *(rule.peers_by for rule in config.assets)}
        self.errors: list[str] = []
        self.sizes: list[int] = []
        self.ranking: list[dict[str, Any]] = []

    def hear(self, stream: Stream, event: Event) -> None:
        self.has_classes |= not self._class_tags.isdisjoint(event.tags or ())
        if event.tags and stream in STREAMS and (subject := event.subject):
            if (stream, subject) not in self._members and class_of(self._config, stream, subject, event.tags):
                self._members.add((stream, subject))
        elif type(event) is Tick and event.subject is None:
            self.tick = event.known_at

    def judge(self, events: Callable[[], Iterable[Event]]) -> list[Alarm]:
        if not self._members:
            return []
        own = ((s, event) for event in events() for s in event.streams if (s, event.subject) in self._members)
        alarms = []
        for key, members in classes_of(self._config, own).items():
            try:
                judgement = judge_class(key, members, self.tick)
            except Exception as error:
                self.errors.append(f"the class {key.name}: the monitor failed: {error!r}")
                continue
            alarms += judgement.alarms
            self.ranking += judgement.ranking
            self.sizes.append(len(members))
        self.ranking.sort(
            key=lambda row: (-row["ratio"] * row["rate"]["lower"] / row["rate"]["estimate"], row["subject"])
        )
        return sorted(alarms, key=order_of)


def order_of(alarm: Alarm) -> tuple[bool, float]:
    """As a history is ordered."""
    return (
        (True, alarm.time.timestamp())
        if alarm.time
        else (False, -math.inf if alarm.usage is None else alarm.usage)
    )
