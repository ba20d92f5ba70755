"""The changes of state in a table of readings, whose rows may say the same state again and again."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from service.errors import InputError
from service.events.columns import Records
from service.events.parse import parse_fields
from service.events.readings import Reading
from service.files.labels import Labels
from service.files.sorting import Sorter

_MOST_STATES = 1000


class StateRows:
    """A repeat is known only once the rows are in order, so all are held until the table ends."""

    def __init__(self, labels: Labels, file: str) -> None:
        self._labels, self._file, self._sorter = labels, file, Sorter()
        self._names: dict[str, set[str | None]] = defaultdict(set)

    def __len__(self) -> int:
        return self._sorter.count

    def label(self, beside: Reading, sensor: str | None, state: str) -> int:
        """Of a state in the same row as that reading. With no `sensor`, it is that reading's own."""
        tags = {name: tag for name, tag in (beside.tags or {}).items() if name != "unit"}
        fields = {"sensor": sensor or beside.sensor, "tags": tags or None, "value": None, "state": state}
        reading = parse_fields(dict(beside) | fields)
        assert isinstance(reading, Reading)
        self._names[reading.sensor].add(reading.state)
        if len(self._names[reading.sensor]) > _MOST_STATES:
            raise InputError(
                f"state: {reading.sensor!r} has over {_MOST_STATES:,} different values, and a state is one of a"
                " few that come again, such as grades"
            )
        return self._labels.index(self._file, reading)

    def add(self, records: Records) -> None:
        self._sorter.add(records)

    def changes(self) -> Iterator[Records]:
        numbers: dict[object, int] = {}
        series, states = (
            np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.intp)
            for keys in (
                [(label.asset, label.sensor) for label in self._labels.readings],
                [label.state for label in self._labels.readings],
            )
        )
        latest = np.full(len(numbers), -1)
        for records in self._sorter.blocks():
            in_turn = np.argsort(series[records["label"]], kind="stable")
            own, now = series[records["label"][in_turn]], states[records["label"][in_turn]]
            before = np.where(np.diff(own, prepend=-1) != 0, latest[own], np.roll(now, 1))
            is_last = np.diff(own, append=-1) != 0
            latest[own[is_last]] = now[is_last]
            yield records[np.sort(in_turn[now != before])]
