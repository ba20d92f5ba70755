"""What a simulated subject is, beside what it shows."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

Record = dict[str, Any]
Timeline = list[tuple[datetime, Record]]
"""Events, each with the time at which it becomes known."""


@dataclass(frozen=True)
class Truth:
    """`fault` is None for a healthy subject; else `monitor` should notice it after `onset`."""

    subject: str
    sensor: str | None
    monitor: str
    fault: str | None = None
    onset: str | None = None


def stamp(time: datetime) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ")
