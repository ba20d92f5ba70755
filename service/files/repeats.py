"""Exports that overlap, and are read together."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

from service.events.row_ids import RowIds, lacks_id
from service.files.layout import Layout
from service.files.located import Located

_Item = TypeVar("_Item")


class Repeats:
    def __init__(self, layout: Layout) -> None:
        self._layout, self._ids, self._seen = layout, RowIds(), set[str | None]()

    def left_out(self, items: Iterable[_Item]) -> Iterator[_Item]:
        """Those that no earlier file had, if the layout asks for that."""
        for item in items:
            if self._layout.skips_repeats and isinstance(item, Located) and lacks_id(item.event):
                if (name := self._ids.named(item.event, item.file).id) in self._seen:
                    self._layout.unused["in another of the files too"] += 1
                    continue
                self._seen.add(name)
            yield item
