"""Shipments and claims of a product, with the habits of real ones."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import numpy as np

from simulators.truth import Record, Timeline, Truth, stamp

_START = datetime(2024, 1, 1, tzinfo=UTC)
_REGIONS = ("north", "south", "west")


def _after(start: datetime, months: float) -> datetime:
    year, month = divmod(start.year * 12 + start.month - 1 + int(months), 12)
    first = datetime(year, month + 1, 1, tzinfo=UTC)
    return first + ((first + timedelta(days=32)).replace(day=1) - first) * (months % 1)


def _timeline(
    random: np.random.Generator,
    product: str,
    rates: Sequence[float],
    shapes: Sequence[float],
    units: int,
    spread: float,
    delay_days: float,
    start: datetime,
    bad_region_from: int | None = None,
) -> Timeline:
    timeline: Timeline = []
    end = _after(start, len(rates))
    for month, (rate, shape) in enumerate(zip(rates, shapes, strict=True)):
        shipped = _after(start, month)
        base = {"product": product, "vintage": shipped.date().isoformat()}
        timeline.append((shipped, {"type": "shipment", **base, "units": units, "id": f"S-{month}"}))
        frailty = random.gamma(1 / spread, spread) if spread else 1.0
        ages = 24 * (random.exponential(size=units) / (24 * rate * frailty)) ** (1 / shape)
        for index, age in enumerate(np.sort(ages[ages < len(rates) - month]).tolist()):
            time = _after(start, month + age)
            known = time + timedelta(days=random.exponential(delay_days))
            claim: Record = {"type": "claim", **base, "time": stamp(time), "id": f"C-{month}-{index}"}
            if delay_days:
                claim["reported"] = stamp(known)
            if bad_region_from is not None:
                shares = [0.8, 0.1, 0.1] if month >= bad_region_from else None
                claim["tags"] = {"region": str(random.choice(_REGIONS, p=shares))}
            if known < end:
                timeline.append((known, claim))
    return timeline


def warranty_events(
    random: np.random.Generator,
    product: str = "psu",
    rates: Sequence[float] = (0.001,) * 24,
    shapes: Sequence[float] | None = None,
    *,
    units: int = 2000,
    spread: float = 0.0,
    delay_days: float = 0.0,
) -> list[Record]:
    """A vintage a month from January 2024, one for each of `rates`, in the order in which they become known.

    Lives are Weibull, and a rate is the mean hazard per unit-month over 24 months. `spread` is the variance of a
    factor on each vintage's rate, and `delay_days` the mean wait until a claim is reported.
    """
    timeline = _timeline(
        random, product, rates, shapes or [1.0] * len(rates), units, spread, delay_days, _START
    )
    return [record for _, record in sorted(timeline, key=lambda pair: pair[0])]


def warranted_product(
    random: np.random.Generator, name: str, faulty: bool, end: datetime
) -> tuple[Timeline, Truth]:
    """Two years of a product. Faulty ones take turns: a bad run of vintages in one region, then wear-out."""
    start, rates, shapes = _after(end.replace(year=end.year - 2), 0), [0.001] * 24, [1.0] * 24
    truth, bad_from = Truth(name, None, "warranty_rate"), 24
    if faulty and name[-1] in "02468":
        rates[16:20], bad_from = [0.004] * 4, 16
        truth = Truth(
            name, None, "warranty_rate", "four vintages at 4 times the rate", stamp(_after(start, 16))
        )
    elif faulty:
        shapes[4:] = [3.0] * 20
        truth = Truth(name, None, "warranty_wearout", "Weibull shape 3", stamp(_after(start, 4)))
    return _timeline(random, name, rates, shapes, 1500, 0.0, 5.0, start, bad_from), truth
