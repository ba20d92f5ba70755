"""What a monitor must provide, and what it is given."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from typing import Any, Generic, Protocol, TypeVar

from service.alarms.episodes import Episode, Finding
from service.alarms.model import Phase, Present, SeriesKey, Severity
from service.config.model import Config
from service.events.base import Event
from service.events.fields import MOST_TAGS
from service.events.readings import Reading

State = TypeVar("State")
Rule = TypeVar("Rule")


class Outcome(StrEnum):
    """What became of an event. The values are labels of `forewarn_events_total`."""

    APPLIED = "applied"
    LATE = "late"  # out of order, and put in its place
    REPEATED = "repeated"  # seen before: ignored
    CONFLICTING = "conflicting"  # a second value for a reading's time: the first stands
    TOO_LATE = (
        "too_late"  # an older reading from a time that is covered already, or from before a reset: ignored
    )
    BAD_QUALITY = (
        "bad_quality"  # a reading that its source marks as bad, or that the rule calls invalid: ignored
    )
    LOOKS_FALSE = "looks_false"  # a fault code or a dropout to zero: held against the limits only
    STUCK = "stuck"  # a value that has not changed for too long: the same
    HELD = "held"  # a record far ahead: used once the next bears out its date
    NEW_METER = "new_meter"  # the first usage from a replaced meter, which carries on from the old one
    STOPPED = "stopped"  # a reading while its gate says that the machine is off: ignored
    PAUSED = "paused"  # a failure or reading during a pause: a reading is held against the limits only
    OUT_OF_WARRANTY = "out_of_warranty"  # a claim on a unit past its warranty: ignored
    REPLAYED = "replayed"  # this very Kafka record was applied before a restart: ignored
    MALFORMED = "malformed"  # these three go to dead letters
    REFUSED = "refused"
    MONITOR_ERROR = "monitor_error"


UNUSED = {
    Outcome.REPEATED: "sent before",
    Outcome.CONFLICTING: "a second value for the same time",
    Outcome.TOO_LATE: "older, and most likely sent before",
    Outcome.BAD_QUALITY: "marked bad, or outside the valid values",
    Outcome.LOOKS_FALSE: "a fault code or a dropout to zero",
    Outcome.STUCK: "unchanged for too long",
    Outcome.HELD: "dated far ahead, and waiting for another to bear that out",
    Outcome.STOPPED: "the machine was off",
    Outcome.PAUSED: "learning is paused",
    Outcome.OUT_OF_WARRANTY: "past the warranty",
}
"""Why a well-formed event that was stored has not been learnt from."""


class Reporter(Protocol):
    """A monitor's view of the series' episodes while it applies one event."""

    @property
    def key(self) -> SeriesKey: ...

    @property
    def episodes(self) -> Mapping[str, Episode]:
        """The open ones, by problem."""

    def level(self, problem: str) -> Severity | None:
        """The severity of the problem's open episode."""

    def report(self, finding: Finding) -> None:
        """Open, escalate or resolve an episode. A finding that changes nothing is dropped."""

    def resolve_all(
        self, summary: str, problems: Collection[str] | None = None, sensor: str | None = None
    ) -> None:
        """Resolve, without a test, every open episode, or those of `problems`, or those of one sensor."""

    def dated(self, cause: Event) -> AbstractContextManager[None]:
        """Within it, alarms carry the time, usage and `backfill` of `cause`, and not those of the event in hand."""

    def tags_of(self, sensor: str) -> Mapping[str, str]: ...


@dataclass(frozen=True, slots=True)
class Description:
    """A series' phase, its reason as a sentence, and current numbers."""

    phase: Phase
    reason: str
    figures: dict[str, Any] = field(default_factory=dict)


class Monitor(ABC, Generic[State, Rule]):
    """The logic of one stream.

    A monitor keeps nothing itself, and reads no clock, no unseeded randomness and no other series:
    the same events must give the same findings anywhere. Its state is bounded, and well under 1 MB.
    """

    @abstractmethod
    def rule(self, config: Config, key: SeriesKey) -> Rule: ...

    @abstractmethod
    def new(self) -> State: ...

    @abstractmethod
    def copy(self, state: State) -> State:
        """A state that `apply` can change without changing `state`."""

    @abstractmethod
    def apply(self, state: State, event: Event, rule: Rule, reporter: Reporter) -> Outcome:
        """Change `state` in place and report findings.

        Raise RefusedError for an event that does not fit the series. After any exception the caller
        discards `state` and the findings, so there is nothing to undo.
        """

    @abstractmethod
    def describe(self, state: State, rule: Rule) -> Description: ...

    @abstractmethod
    def present(
        self, state: State, rule: Rule, key: SeriesKey, problem: str, tags: Mapping[str, str]
    ) -> Present | None:
        """The figures of a problem that has an episode open, if they can have moved since its last alarm."""

    @abstractmethod
    def ends_by(self, state: State, time: datetime, sensor: str) -> bool:
        """Whether all that the series holds is known to date from then or before."""

    def drop_until(self, state: State, time: datetime, rule: Rule, reporter: Reporter) -> None:
        """Forget what dates from then or before, if it can be told apart: it is a retired subject's, sent again."""
        return

    @abstractmethod
    def dump(self, state: State) -> bytes: ...

    @abstractmethod
    def load(self, data: bytes) -> State:
        """The inverse of `dump`, of this release and of every earlier one."""

    def subject_tags(self, state: State, held: dict[str, str], given: dict[str, str]) -> dict[str, str]:
        """The subject's tags after an event that gives some. By default the latest value of each stands."""
        return dict(list((held | given).items())[-MOST_TAGS:])


class GroupMonitor(Monitor[State, Rule]):
    """A monitor whose state holds several of a subject's sensors. It names its problems with `problem_of`."""

    @abstractmethod
    def describe(self, state: State, rule: Rule, sensor: str = "") -> Description: ...

    @abstractmethod
    def snapshot(self, state: State, sensor: str) -> bytes | None:
        """What the console needs to draw it."""

    @abstractmethod
    def watched(self, state: State) -> list[str]:
        """The sensors that have begun, and are not retired."""

    @abstractmethod
    def retire(self, state: State, sensor: str) -> None: ...

    @abstractmethod
    def overhears(self, rule: Rule, sensor: str) -> list[str]:
        """Other sensors whose readings this one needs, even if they belong to another group."""

    @abstractmethod
    def overhear(self, state: State, event: Event, rule: Rule, reporter: Reporter) -> None:
        """As `apply`, for an event of a sensor in another group."""

    @abstractmethod
    def hear_gates(self, state: State, event: Reading, rule: Rule) -> None:
        """For a reading that its own sensor cannot use, and that may still say whether the machine is running."""

    @abstractmethod
    def go_back(self, state: State, earlier: State, sensors: Collection[str]) -> None:
        """Put these sensors back as they were. The others stay as they are."""

    @abstractmethod
    def absorb(self, state: State, sensor: str, alone: State) -> None:
        """Take in a sensor that was stored by itself."""
