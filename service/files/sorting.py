"""Records in order, in bounded memory: long histories are sorted in runs on disk, and merged as they are read."""

import tempfile
from collections.abc import Iterator
from typing import IO

import numpy as np

from service.errors import ForewarnError
from service.events.columns import RECORD, Records

IN_MEMORY = 1_500_000


class Sorter:
    """Ties keep the order in which they were added, after those that were added `ahead`."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._runs: list[range] = []
        self._latest: list[Records] = []
        self._ahead: list[Records] = []
        self._count = 0

    @property
    def count(self) -> int:
        return self._count + sum(map(len, self._ahead))

    def add_ahead(self, records: Records) -> None:
        """They stay in memory, so they should be few."""
        self._ahead.append(records)

    def add(self, records: Records) -> None:
        self._latest.append(records)
        self._count += len(records)
        if self._count - self._stored >= IN_MEMORY:
            self._spill()

    @property
    def _stored(self) -> int:
        return self._runs[-1].stop if self._runs else 0

    def _spill(self) -> None:
        try:
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as this does
            self._file.seek(self._stored * RECORD.itemsize)
            self._file.write(_sorted(self._latest).data)
            self._file.flush()
        except OSError as error:
            raise ForewarnError(f"sorting needs room in {tempfile.gettempdir()}: {error.strerror}") from None
        self._runs.append(range(self._stored, self._count))
        self._latest = []

    def blocks(self) -> Iterator[Records]:
        ahead = _sorted(self._ahead)
        for block in self._blocks():
            due, ahead = np.split(ahead, [np.searchsorted(ahead["order"], block["order"][-1], "right")])
            yield np.insert(block, np.searchsorted(block["order"], due["order"]), due) if len(due) else block
        if len(ahead):
            yield ahead

    def _blocks(self) -> Iterator[Records]:
        if not self._runs:
            self._latest = [_sorted(self._latest)]
            yield from filter(len, self._latest)
            return
        if self._count > self._stored:
            self._spill()
        block: list[Records] = []
        for part in self._merged():
            block.append(part)
            if 2 * sum(map(len, block)) >= IN_MEMORY:
                whole, block = np.concatenate(block), []
                yield whole
        if sum(map(len, block)):
            yield np.concatenate(block)

    def _merged(self) -> Iterator[Records]:
        """Each round gives all that precedes the first of the buffers' last records."""
        unread, size = list(self._runs), max(IN_MEMORY // 2 // len(self._runs), 1)
        buffers = [np.empty(0, RECORD)] * len(unread)
        while True:
            for at, run in enumerate(unread):
                if run and 2 * len(buffers[at]) < size:
                    buffers[at], unread[at] = (
                        np.concatenate([buffers[at], self._read(run[:size])]),
                        run[size:],
                    )
            ends = [(int(buffer["order"][-1]), at) for at, buffer in enumerate(buffers) if unread[at]]
            if not ends:
                yield _sorted(buffers)
                return
            (last, limiting), parts = min(ends), []
            for at, buffer in enumerate(buffers):
                if len(buffer) and buffer["order"][0] <= last:
                    count = np.searchsorted(buffer["order"], last, "right" if at <= limiting else "left")
                    parts.append(buffer[:count])
                    buffers[at] = buffer[count:]
            yield _sorted(parts)

    def _read(self, places: range) -> Records:
        assert self._file is not None
        self._file.seek(places.start * RECORD.itemsize)
        return np.frombuffer(self._file.read(len(places) * RECORD.itemsize), RECORD)


def _sorted(parts: list[Records]) -> Records:
    records = parts[0] if len(parts) == 1 else np.concatenate([np.empty(0, RECORD), *parts], dtype=RECORD)
    order = records["order"]
    return records if (order[1:] >= order[:-1]).all() else records.take(np.argsort(order, kind="stable"))
