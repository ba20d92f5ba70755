"""A class that is judged again and again, each time from a checkpoint, unless its past has changed."""

from collections.abc import Callable, Collection, Set
from typing import NamedTuple

from service.events.base import Stream
from service.peers.assets import AssetRecord
from service.peers.classes import ClassKey, Member
from service.peers.histories import History, is_timed
from service.peers.judge import Judgement, Walk, judge_class

PERIODS_BEHIND = 5
"""A checkpoint lies before the period that has not ended and the four before it, where most late records fall."""


class _Checkpoint(NamedTuple):
    walk: Walk
    past: tuple[object, ...]


class KeptClass:
    """It judges just as `judge_class` does. `read` gives the members among some subjects, with all their events.

    Of products only the names are kept, as their claims are too many to hold.
    """

    def __init__(self, key: ClassKey, read: Callable[[Collection[str]], list[Member]]) -> None:
        self._key, self._read = key, read
        self._products: set[str] = set()
        self._histories: dict[str, History] = {}
        self._checkpoint: _Checkpoint | None = None

    def judge(self, changed: Set[str], tick: float | None) -> Judgement:
        """`changed` are the subjects that have had events since it last returned."""
        if self._key.stream is Stream.FAILURES:
            return self._judge_assets(changed, tick)
        self._products |= changed
        members = self._read(self._products)
        return judge_class(self._key, members, tick) if members else Judgement()

    def _judge_assets(self, changed: Set[str], tick: float | None) -> Judgement:
        members = self._read(changed)
        others = [history for name, history in self._histories.items() if name not in changed]
        if others and others[0].timed != is_timed(members, others):
            return self._judge_assets(changed | self._histories.keys(), tick)
        if not (members or others):
            self._histories, self._checkpoint = {}, None
            return Judgement()
        record = AssetRecord(members, tick, others)
        histories = {history.member.name: history for history in record.histories}
        if not record.lives:
            self._histories, self._checkpoint = histories, None
            return Judgement()
        walk, behind = Walk(self._key, record), Walk(self._key, record)
        period = max(record.edges.size - 1 - PERIODS_BEHIND, 0)
        if (last := self._checkpoint) and last.walk.period <= period:
            moment = float(record.edges[last.walk.period])
            if last.past == record.before(last.walk.period) and all(
                _past(self._histories.get(name), moment) == _past(histories.get(name), moment)
                for name in changed
            ):
                walk.take_over(last.walk)
        for census in record.censuses(walk.period):
            if walk.period == period:
                behind.take_over(walk)
            walk.look(census)
        judgement = walk.judgement(census)
        self._histories, self._checkpoint = histories, _Checkpoint(behind, record.before(period))
        return judgement


def _past(history: History | None, moment: float) -> dict[int, bytes]:
    return history.before(moment) if history else {}
