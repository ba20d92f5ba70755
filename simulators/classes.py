"""A class of assets whose rates differ, and may rise."""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta

import numpy as np

from simulators.truth import Record, stamp

_START = datetime(2024, 1, 1, tzinfo=UTC)


def class_events(
    random: np.random.Generator,
    members: int = 20,
    mtbf_days: float = 180.0,
    days: float = 1460.0,
    *,
    name: str = "pump",
    spread: float = 0.0,
    worse: Mapping[int, float] | None = None,
    rise: tuple[float, float] | None = None,
    season: float = 0.0,
) -> list[Record]:
    """Starts on 2024-01-01 and Poisson failures, in order. Members are called `name`-0, `name`-1 and so on.

    `spread` is the variance of a log-normal factor on each member's rate, and `worse` a further factor on some.
    `rise` is a day, and the factor on every rate from then on. `season` is the amplitude of a yearly cycle, as a
    share of the rate.
    """
    variance = np.log1p(spread)
    rates = random.lognormal(-variance / 2, variance**0.5, members) / mtbf_days
    for member, factor in (worse or {}).items():
        rates[member] = factor / mtbf_days
    onset, ratio = rise or (0.0, 1.0)
    most = max(ratio, 1) * (1 + season)
    owners = np.repeat(np.arange(members), random.poisson(rates * days * most))
    times = random.uniform(0, days, owners.size)
    levels = np.where(times >= onset, ratio, 1) * (
        1 + season * np.sin(2 * np.pi * (times / 365.25 + random.random()))
    )
    kept = random.uniform(0, most, owners.size) < levels
    events: list[Record] = [
        {"type": "start", "asset": f"{name}-{member}", "time": stamp(_START), "tags": {"class": name}}
        for member in range(members)
    ]
    return events + [
        {"type": "failure", "asset": f"{name}-{member}", "time": stamp(_START + timedelta(days=day))}
        for day, member in sorted(zip(times[kept].tolist(), owners[kept].tolist(), strict=True))
    ]
