"""Many readings as arrays, for files and tables that are too long to make an object of each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from service.events.readings import Reading

Records = NDArray[Any]
RECORD = np.dtype(
    [
        ("order", "<i8"),  # microseconds since 1970, or else `order_of_usage`
        ("usage", "<f8"),  # NaN if there is none, and so for the value
        ("value", "<f8"),
        ("line", "<i8"),
        ("label", "<i4"),
        ("good", "?"),
    ],
    align=True,
)
FIRST_TIME = -(10**17)
"""Every time has an order above this, and every usage one below."""
_USAGE_SHIFT = 6 * 10**18
_EPOCH, _MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)


def order_of_time(time: datetime) -> int:
    return (time - _EPOCH) // _MICROSECOND


def order_of_usage(usage: Any) -> Any:
    """Of a number or an array. The bits of a float that is not negative rise as it does."""
    return (np.asarray(usage, np.float64) + 0.0).view(np.int64) - _USAGE_SHIFT


def order_at(time: datetime | None, usage: float | None) -> int | None:
    """Of the time, or else of the usage."""
    if time:
        return order_of_time(time)
    return None if usage is None else int(order_of_usage(usage))


def position_at(order: int) -> datetime | float:
    """The time or the usage that has this order."""
    if order > FIRST_TIME:
        return _EPOCH + order * _MICROSECOND
    return float(np.int64(order + _USAGE_SHIFT).view(np.float64))


@dataclass(frozen=True, slots=True)
class Readings:
    """Each record's `label` is an index into `labels`: a reading that has its asset, sensor, tags and `backfill`.

    A label has the `state` too, if it is of one. Its records are then `good`, and have no value.
    """

    records: Records
    labels: Sequence[Reading]

    def __len__(self) -> int:
        return len(self.records)

    def __getitem__(self, which: slice | NDArray[np.intp]) -> "Readings":
        return Readings(self.records[which], self.labels)

    def event(self, index: int) -> Reading:
        order, usage, value, _, label, good = self.records[index].item()
        named: Reading = self.labels[label]
        return named.model_copy(
            update={
                "time": _EPOCH + order * _MICROSECOND if order > FIRST_TIME else None,
                "usage": None if math.isnan(usage) else usage,
                "value": None if math.isnan(value) else value,
                "good": good,
            }
        )

    def events(self) -> list[Reading]:
        return [self.event(index) for index in range(len(self))]
