"""Records of scans from Kafka: as arrays where an asset has many readings, and else one reading at a time."""

import itertools
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from service.engine.progress import Arrival, Origin, fresh_among
from service.events.base import Stream
from service.events.columns import RECORD, Readings, order_of_time
from service.events.readings import Reading
from service.events.scan import Scans, labels_for

_WORTH_ARRAYS = 60
"""Readings of one asset. Setting the arrays up costs about as much as taking that many singly."""


class ScanArrival(NamedTuple):
    scans: Scans
    offset: int
    origin: Origin | None
    """That of its last scan."""

    def singly(self) -> Iterator[Arrival]:
        origin, sequences = self.origin, self.scans.sequences
        for row, scan in enumerate(self.scans.each()):
            own = origin._replace(sequence=sequences[row]) if origin and sequences else origin
            yield from (Arrival(Stream.READINGS, reading, self.offset, own) for reading in scan.readings())


def as_readings(arrivals: list[Arrival], scans: Sequence[ScanArrival]) -> list[Arrival]:
    """Both together, in the topic's order."""
    held = (arrival for each in scans for arrival in each.singly())
    return sorted([*arrivals, *held], key=attrgetter("offset")) if scans else arrivals


def set_apart(
    arrivals: list[Arrival], scans: Sequence[ScanArrival], is_settled: Callable[[Reading], bool]
) -> tuple[list[Arrival], list[ScanArrival]]:
    """Those of assets that nothing else in the batch concerns, so that their place in it does not matter."""
    if not scans or None in (subjects := {arrival.event.subject for arrival in arrivals}):
        return as_readings(arrivals, scans), []
    sizes = Counter[str]()
    for each in scans:
        sizes[each.scans.asset] += len(each.scans.sensors) * len(each.scans.times)
    apart = {asset for asset, size in sizes.items() if size >= _WORTH_ARRAYS} - subjects
    shapes = {each.scans.shape for each in scans if each.scans.asset in apart}
    apart -= {shape.asset for shape in shapes if not all(map(is_settled, labels_for(shape)))}
    return (
        as_readings(arrivals, [each for each in scans if each.scans.asset not in apart]),
        [each for each in scans if each.scans.asset in apart],
    )


class Columns:
    """Records of scans as arrays. Each reading's `line` is the index of its record."""

    def __init__(self, arrivals: Sequence[ScanArrival]) -> None:
        labels, places = list[Reading](), dict[int, int]()
        own, orders, values = list[int](), list[int](), list[list[float | None]]()
        for each in arrivals:
            for label in (named := labels_for(each.scans.shape)):
                if places.setdefault(id(label), len(labels)) == len(labels):
                    labels.append(label)
            own += [places[id(label)] for label in named] * len(each.scans.times)
            orders += map(order_of_time, each.scans.times)
            values += each.scans.values
        sizes = np.array([len(each.scans.sensors) * len(each.scans.times) for each in arrivals])
        records = np.zeros(len(own), RECORD)
        records["line"], records["label"] = np.repeat(np.arange(len(arrivals)), sizes), own
        records["order"], records["usage"] = np.repeat(orders, list(map(len, values))), np.nan
        records["value"] = np.array(list(itertools.chain.from_iterable(values)), np.float64)
        records["good"] = ~np.isnan(records["value"])
        self.readings, self._arrivals, self._starts = (
            Readings(records, labels),
            arrivals,
            sizes.cumsum() - sizes,
        )

    def arrival(self, index: int) -> Arrival:
        each = self._arrivals[self.readings.records["line"][index]]
        return Arrival(Stream.READINGS, self.readings.event(index), each.offset, each.origin)

    def fresh_among(
        self, indexes: NDArray[np.intp], offset: int, origins: dict[str, int]
    ) -> tuple[NDArray[np.bool_], int, dict[str, int]]:
        """As `progress.fresh_among`, with a flag for each reading. A record may repeat only its first scans."""
        lines = self.readings.records["line"][indexes]
        own, which = np.unique(lines, return_inverse=True)
        firsts = np.full(len(own), len(self.readings))
        for place, line in enumerate(own.tolist()):
            scans, _, origin = self._arrivals[line]
            seen = bisect_right(scans.sequences or (), origins.get(origin.partition, -1)) if origin else 0
            fresh, offset, origins = fresh_among(self._arrivals, [line], offset, origins)
            if fresh:
                firsts[place] = self._starts[line] + seen * len(scans.sensors)
        return indexes >= firsts[which], offset, origins
