"""A history, in order, through the live monitors."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from functools import partial
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from service.alarms.model import Alarm
from service.config.model import Config
from service.engine.held import not_followed
from service.engine.results import Result
from service.engine.shard import Shard, arrivals_of
from service.events.base import Event, Stream
from service.events.columns import Readings, order_of_time
from service.events.control import Tick
from service.files.history import OF_SENSORS, History
from service.files.located import Located
from service.library.compiling import compile_sensors
from service.library.inspection import Inspection
from service.library.peer_analysis import PeerAnalysis
from service.monitors.base import Outcome

_BATCH = 2000
_WORTH_A_BULK_STEP = 64


class Replay:
    """Events that a monitor refuses stop nothing, and are listed in `refusals`."""

    def __init__(self, history: History, config: Config, until: datetime | None, seen: Inspection) -> None:
        self.shard, self.peers = Shard(config), PeerAnalysis(config)
        self.alarms: list[Alarm] = []
        self.refusals: list[str] = []
        self.outcomes = Counter[Outcome]()
        self.history, self.until, self._seen = history, until, seen
        self._raised: list[tuple[int, Alarm]] = []
        self._refused: list[tuple[int, str]] = []
        self._held: list[Event] = []

    def run(self, advance: Callable[[int], None], hear: Callable[[Readings], None] = lambda _: None) -> None:
        if self.history.labels.readings:
            compile_sensors()
        for label in self.history.labels.readings:
            self.peers.hear(Stream.READINGS, label)
        for block in self.blocks():
            hear(block)
            self._block(block, advance)
            self._gather()
        if self.until:
            self._events([Located(Tick(type="tick", time=self.until), "--as-of", 1)], [0])
            self._gather()
        self.alarms += self.shard.finish()
        self._settle()
        self.outcomes[Outcome.HELD] = len(self._held)

    def _settle(self) -> None:
        """A record that was held counts as unused only if nothing ever bears it out."""
        self._held = [event for event in self._held if not self.shard.has_reached(event)]

    def events_again(self) -> Iterator[Event]:
        """All but the plain readings."""
        for block in self.blocks():
            for at in np.flatnonzero(block.records["label"] < 0).tolist():
                yield self.history.located(block, at).event
        if self.until:
            yield Tick(type="tick", time=self.until)

    def blocks(self) -> Iterator[Readings]:
        for block in self.history.blocks():
            count = len(block)
            if self.until:
                count = int(np.searchsorted(block.records["order"], order_of_time(self.until), "right"))
            yield block[:count]
            if count < len(block):
                return

    def _block(self, block: Readings, advance: Callable[[int], None]) -> None:
        """Readings go in bulk, between the other events that sensors hear. The other streams do not mind when."""
        labels = block.records["label"]
        is_whole = labels < 0
        self._seen._note_dates(block.records["order"])
        self._seen._add_readings(block[np.flatnonzero(~is_whole)] if is_whole.any() else block)
        bounds = np.concatenate([[-1], np.flatnonzero(labels == OF_SENSORS), [len(block)]])
        done = 0
        for gap in np.flatnonzero(np.diff(bounds) > _WORTH_A_BULK_STEP).tolist():
            start, end = bounds[gap] + 1, bounds[gap + 1]
            others, indexes = (
                start + np.flatnonzero(is_whole[start:end] == whole) for whole in (True, False)
            )
            self._one_by_one(block, itertools.chain(range(done, start), others.tolist()), advance)
            if indexes.size:
                result = self.shard.process_readings(block[indexes] if others.size else block[start:end])
                self._note(result, indexes, partial(self.history.located, block))
                self._settle()
                advance(indexes.size)
            done = end
        self._one_by_one(block, iter(range(done, len(block))), advance)

    def _one_by_one(self, block: Readings, indexes: Iterator[int], advance: Callable[[int], None]) -> None:
        while some := list(itertools.islice(indexes, _BATCH)):
            items = [self.history.located(block, at) for at in some]
            for item, label in zip(items, block.records["label"][some].tolist(), strict=True):
                if label < 0:
                    self._seen._add_event(item.event)
            self._events(items, some)
            advance(len(some))

    def _events(self, items: list[Located], indexes: list[int]) -> None:
        arrivals, sources = arrivals_of([item.event for item in items])
        for arrival in arrivals:
            self.peers.hear(arrival.stream, arrival.event)
        waiting = len(self._held)
        self._note(
            result := self.shard.process(arrivals),
            [indexes[source] for source in sources],
            dict(zip(indexes, items, strict=True)).__getitem__,
        )
        if waiting:  # A reset or a retirement later in the batch leaves no clock to ask.
            events = [*self._held[:waiting], *(arrival.event for arrival in arrivals)]
            still = not_followed(events, [Outcome.HELD] * waiting + result.each)
            self._held[:waiting] = [events[at] for at in sorted(still) if at < waiting]

    def _note(
        self, result: Result, indexes: Sequence[int] | NDArray[np.intp], item_at: Callable[[int], Located]
    ) -> None:
        """`indexes` gives each arrival's place in the block."""
        self._raised += [(int(indexes[raised.cause]), raised.alarm) for raised in result.raised]
        for arrival, _, reason in result.rejections:
            self._refused.append((at := int(indexes[arrival]), f"{item_at(at).place}: {reason}"))
        self._held += [item_at(int(indexes[arrival])).event for arrival in result.held]
        for (_, outcome), count in result.outcomes.items():
            self.outcomes[outcome] += count

    def _gather(self) -> None:
        self.alarms += [alarm for _, alarm in sorted(self._raised, key=itemgetter(0))]
        self.refusals += [text for _, text in sorted(self._refused, key=itemgetter(0))]
        self._raised, self._refused = [], []
