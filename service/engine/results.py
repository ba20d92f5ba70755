"""What came of a batch of events: alarms, rejections and outcomes."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from service.alarms.model import Alarm
from service.engine.bulk import KINDS
from service.engine.step import Raised
from service.events.base import Stream
from service.events.dead_letter import Cause
from service.monitors.base import Outcome


class Rejection(NamedTuple):
    arrival: int
    cause: Cause
    reason: str


@dataclass(slots=True)
class Result:
    """Alarms and rejections are in the order of their arrivals, to which their indexes refer."""

    raised: list[Raised] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)
    outcomes: Counter[tuple[Stream, Outcome]] = field(default_factory=Counter)
    each: list[Outcome] = field(default_factory=list)
    """The outcome of each arrival. One that was held, and was borne out within the batch, is applied here."""
    held: list[int] = field(default_factory=list)
    """The arrivals that are still held after the batch."""

    @property
    def alarms(self) -> list[Alarm]:
        return [raised.alarm for raised in self.raised]

    def counted(self, kinds: NDArray[np.int8]) -> "Result":
        """For readings that were taken as arrays."""
        counts = enumerate(np.bincount(kinds).tolist())
        self.outcomes.update({(Stream.READINGS, KINDS[kind]): count for kind, count in counts if count})
        return self.in_order()

    def in_order(self) -> "Result":
        self.raised.sort(key=lambda raised: (raised.cause, raised.alarm.subject, raised.alarm.sensor or ""))
        self.rejections = sorted({item.arrival: item for item in self.rejections}.values())
        return self


def cause_of(outcome: Outcome) -> Cause:
    return "refused" if outcome is Outcome.REFUSED else "monitor_error"
