"""What is known about a batch of events once it is durable."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from service.engine.held import not_followed
from service.engine.progress import Arrival
from service.events.base import Event
from service.monitors.base import UNUSED, Outcome


class Unused(Counter[Outcome]):
    """How many events were not learnt from, by outcome."""

    held: Sequence[int] = ()
    """The indexes of those that a later batch may yet bear out."""


class Submitted(NamedTuple):
    refused: dict[int, str]
    """The reasons, by index, for events that are already known to have been refused."""
    unused: Unused | None = None
    """Of the others. None if they will be judged elsewhere."""


def unused_among(arrivals: Sequence[Arrival], outcomes: Sequence[Outcome], sources: Sequence[int]) -> Unused:
    """`sources` gives each arrival's event. One that went to several streams is unused only if none used it."""
    doubtful = {sources[index]: outcome for index, outcome in enumerate(outcomes) if outcome in UNUSED}
    for source, outcome in zip(sources, outcomes, strict=True) if doubtful else ():
        if outcome not in UNUSED:
            doubtful.pop(source, None)
    unused = Unused(doubtful.values())
    unused.held = [source for source, outcome in doubtful.items() if outcome is Outcome.HELD]
    return unused


class Tally:
    """What the receipts of several requests come to. A record that one holds, the next may bear out."""

    def __init__(self) -> None:
        self.unused = Counter[Outcome]()
        self._held: list[Event] = []

    def add(self, events: Sequence[Event], receipt: Mapping[str, Any]) -> None:
        unused = {Outcome(name): n for name, n in (receipt.get("unused") or {}).items() if name in UNUSED}
        self.count(
            events, unused, set(receipt.get("held", ())), {each["index"] for each in receipt["errors"]}
        )

    def count(
        self, events: Sequence[Event], unused: Mapping[Outcome, int], held: set[int], refused: Collection[int]
    ) -> None:
        self.unused.update(unused)
        if not (held or self._held):
            return
        both = [*self._held, *events]
        outcomes = [Outcome.HELD] * len(self._held) + [
            Outcome.HELD if at in held else Outcome.REFUSED if at in refused else Outcome.APPLIED
            for at in range(len(events))
        ]
        still = sorted(not_followed(both, outcomes))
        self.unused -= Counter({Outcome.HELD: outcomes.count(Outcome.HELD) - len(still)})
        self._held = [both[at] for at in still]


def in_words(unused: Counter[Outcome]) -> str:
    return "; ".join(f"{count:,} {outcome} ({UNUSED[outcome]})" for outcome, count in unused.most_common())
