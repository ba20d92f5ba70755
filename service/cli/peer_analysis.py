"""The part of `analyze` that compares peers."""

import math
from collections.abc import Callable, Iterable
from typing import Any

from service.alarms.model import Alarm
from service.alarms.wording import counted, number
from service.cli.terminal import console, plain_table, print_table
from service.config.model import Config
from service.events.base import Event, Stream
from service.events.control import Tick
from service.monitors.warranty.explain import ranged
from service.peers.classes import STREAMS, class_of, classes_of
from service.peers.judge import judge_class

_MANY_ASSETS, _MOST_LISTED = 10, 20


class PeerAnalysis:
    """Hears every event once, to learn who has a class. Only those subjects' events are then read again, and held."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._members: set[tuple[Stream, str]] = set()
        self._tick: float | None = None
        self.errors: list[str] = []
        self._sizes: list[int] = []
        self._ranking: list[dict[str, Any]] = []

    def hear(self, stream: Stream, event: Event) -> None:
        if event.tags and stream in STREAMS and (subject := event.subject):
            if (stream, subject) not in self._members and class_of(self._config, stream, subject, event.tags):
                self._members.add((stream, subject))
        elif type(event) is Tick and event.subject is None:
            self._tick = event.known_at

    def judge(self, events: Callable[[], Iterable[Event]]) -> list[Alarm]:
        if not self._members:
            return []
        own = ((s, event) for event in events() for s in event.streams if (s, event.subject) in self._members)
        alarms = []
        for key, members in classes_of(self._config, own).items():
            try:
                judgement = judge_class(key, members, self._tick)
            except Exception as error:
                self.errors.append(f"the class {key.name}: the monitor failed: {error!r}")
                continue
            alarms += judgement.alarms
            self._ranking += judgement.ranking
            self._sizes.append(len(members))
        self._ranking.sort(
            key=lambda row: (-row["ratio"] * row["rate"]["lower"] / row["rate"]["estimate"], row["subject"])
        )
        return sorted(alarms, key=order_of)

    def print_ranking(self, assets: int) -> None:
        """`assets` is how many have a failure history."""
        out, classes = console(), f"{len(self._sizes):,} class{'es' * (len(self._sizes) != 1)}"
        if not self._sizes:
            if assets >= _MANY_ASSETS:
                out.print(
                    f"Each of the {assets:,} assets was compared only with its own past. To find bad actors, say which "
                    "should be alike: --map tags.class=COLUMN, or --set tags.class=NAME if all are."
                )
            return
        among = f"among {counted(sum(self._sizes), 'member')} of {classes}"
        if not self._ranking:
            out.print(f"No bad actors {among}.{' A class needs three members.' * (max(self._sizes) < 3)}")
            return
        hidden = len(self._ranking) - _MOST_LISTED
        out.print(
            f"\n{counted(len(self._ranking), 'bad actor')} {among}{f'; the worst {_MOST_LISTED}' * (hidden > 0)}:"
        )
        rows = [
            (
                row["subject"] + " (ended)" * row["ended"],
                row["class"],
                f"{row['observed']:,}",
                number(row["expected"], 2),
                ranged(row["rate"]),
                row["rate_per"],
                number(row["ratio"], 2),
            )
            for row in self._ranking[:_MOST_LISTED]
        ]
        print_table(
            plain_table(
                ("Bad actor", "Class", ">Failures", ">Expected", ">Rate (90%)", "Per", ">Times its class"),
                rows,
            )
        )


def order_of(alarm: Alarm) -> tuple[bool, float]:
    """As a history is ordered."""
    return (
        (True, alarm.time.timestamp())
        if alarm.time
        else (False, -math.inf if alarm.usage is None else alarm.usage)
    )
