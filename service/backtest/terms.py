"""The terms of a backtest: its axis, window, notice and costs, from what the user gave and what the data allow."""

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from service.alarms.wording import DAY, length
from service.config.base import Length, parse_length
from service.errors import InputError
from service.events.base import Event
from service.events.failures import Failure
from service.events.fields import LARGEST_NUMBER

DEFAULT_WINDOW = 60 * DAY


@dataclass(frozen=True)
class Question:
    """As the user put it."""

    window: Length | None = None
    notice: Length | None = None
    failure_cost: float | None = None
    inspection_cost: float | None = None

    @classmethod
    def parse(
        cls, window: object, notice: object, failure_cost: object, inspection_cost: object
    ) -> "Question":
        """Empty text is as good as None."""
        costs = amount_named("failure cost", failure_cost), amount_named("inspection cost", inspection_cost)
        question = cls(length_named("window", window), length_named("notice", notice), *costs)
        if question.failure_cost is not None and question.inspection_cost is None:
            raise InputError("a failure cost needs an inspection cost too, or every alarm would be free")
        if question.window and not question.window.amount:
            raise InputError("window: must be more than zero")
        return question

    def is_timed(self, has_times: bool, has_usages: bool) -> bool:
        """The unit of the window or the notice chooses between the axes that the data have."""
        given = {name: each for name, each in (("window", self.window), ("notice", self.notice)) if each}
        given = {name: each for name, each in given.items() if each.amount}
        timed = next((each.timed for each in given.values()), has_times)
        timed = timed if (has_times if timed else has_usages) else has_times
        for name, each in given.items():
            if each.timed != timed:
                wanted = "needs a unit, as in 45d" if timed else "must be a plain number"
                shared = "dates" if timed else "usage"
                raise InputError(
                    f"{name}: the failures are placed among the readings by {shared}, so it {wanted}"
                )
        return timed

    def terms(self, timed: bool, lives: Iterable[float]) -> "Terms":
        """On usage, the default window is half the median of `lives`."""
        if self.window:
            window = self.window.amount
        else:
            window = DEFAULT_WINDOW if timed else float(np.median(list(lives) or [2.0])) / 2
        notice = self.notice.amount if self.notice else 0.0
        if notice >= window:
            raise InputError(f"notice: must be shorter than the window, which is {length(window, timed)}")
        return Terms(timed, window, notice, self.failure_cost, self.inspection_cost)


def shared_axes(
    logs: Mapping[str, Iterable[Event]], read: Mapping[bool, Container[str]]
) -> tuple[bool, bool]:
    """Whether most failures can be placed among their machine's readings by time, and whether by usage.

    `read` names the machines that have readings by time (True), and by usage (False).
    """
    failures = [(asset, event) for asset, log in logs.items() for event in log if isinstance(event, Failure)]
    by_time, by_usage = (
        sum(asset in read[timed] and failure.position(timed) is not None for asset, failure in failures)
        for timed in (True, False)
    )
    return 2 * by_time > by_usage, 2 * by_usage > by_time


def amount_named(name: str, value: object) -> float | None:
    try:
        if value in (None, ""):
            return None
        if 0 <= (amount := float(str(value))) <= LARGEST_NUMBER:
            return amount
    except ValueError:
        pass
    raise InputError(f"{name}: expected a plain amount of 0 or more (got {value!r})")


def length_named(name: str, value: object) -> Length | None:
    try:
        if isinstance(value, timedelta):
            return parse_length(f"{value.total_seconds():f}s")
        return None if value in (None, "") else parse_length(value)
    except ValueError as error:
        raise InputError(f"{name}: {error} (got {value!r})") from None


class Terms(NamedTuple):
    timed: bool
    window: float
    notice: float = 0.0
    failure_cost: float | None = None
    inspection_cost: float | None = None
