"""A fleet that grows, ages and is partly replaced."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from simulators.truth import Record, Timeline, Truth, stamp


@dataclass
class Fleet:
    """Each unit fails a (age - g)^b times a year, times a yearly factor with variance `dispersion`."""

    a: float
    b: float
    g: float
    dispersion: float = 0.0
    vintages: tuple[float, ...] = ()

    def year(
        self, random: np.random.Generator, installed: float = 0.0, removed: float = 0.0, factor: float = 1.0
    ) -> int:
        """Live through one more year, and return its failures."""
        left: NDArray[np.float64] = np.diff(
            np.maximum(np.cumsum([*self.vintages, installed]) - removed, 0), prepend=0
        )
        self.vintages = tuple(left.tolist())
        past_quiet = np.arange(left.size, 0, -1) - self.g
        mean = self.a * float(left @ (np.maximum(past_quiet, 0) ** self.b * (past_quiet > 0))) * factor
        return int(
            random.poisson(
                mean * (random.gamma(1 / self.dispersion, self.dispersion) if self.dispersion else 1)
            )
        )

    def periods(
        self, random: np.random.Generator, name: str, years: int = 45, recorded: int = 20, last: int = 2025
    ) -> list[Record]:
        """Events for a history whose failures are recorded only in its latest years."""
        events = []
        for index in range(years):
            installed, removed = (
                round(random.uniform(20, 60), 1),
                round(random.uniform(0, 8), 1) * (index > years // 2),
            )
            failures = self.year(random, installed, removed)
            event: Record = {"type": "fleet_period", "fleet": name, "period": str(last - years + 1 + index)}
            events.append(event | {"installed": installed, "removed": removed})
            if index >= years - recorded:
                events[-1]["failures"] = failures
        return events


def ageing_fleet(
    random: np.random.Generator, name: str, faulty: bool, end: datetime
) -> tuple[Timeline, Truth]:
    """Cable with 12 years of failure records. In a faulty fleet, the last year's are doubled."""
    events = Fleet(0.0015, 1.5, 5, 0.003).periods(random, name, recorded=12, last=end.year - 1)
    events[-1]["failures"] *= 1 + faulty
    timeline = [(datetime(int(event["period"]), 12, 31, 23, 59, 59, tzinfo=UTC), event) for event in events]
    if not faulty:
        return timeline, Truth(name, None, "fleet")
    return timeline, Truth(
        name, None, "fleet", "failures doubled", stamp(datetime(end.year - 1, 1, 1, tzinfo=UTC))
    )
