"""The functions that say what upkeep costs, when to replace, and what to stock."""

from datetime import date, timedelta
from typing import Literal, Unpack

from forewarn._options import Configuration, Data, ReadOptions, config_of, layout_for, sources_of, time_of
from service.library.life import LifeAnalysis
from service.library.life import life as run_life
from service.library.maintenance import Maintenance
from service.library.maintenance import maintenance as run_maintenance
from service.maintenance import review
from service.parts import card


def maintenance(
    data: Data,
    *,
    config: Configuration = None,
    price: float | None = None,
    by: Literal["mode", "component", "text"] | None = None,
    rank: Literal["cost", "downtime", "failures"] = "cost",
    currency: str | None = None,
    **how: Unpack[ReadOptions],
) -> Maintenance:
    """Rank a log's assets and failure modes, and forecast the next quarter. `price` is that of a new machine."""
    question = review.Question.parse(price, by, rank, currency)
    with layout_for(how) as layout:
        return run_maintenance(sources_of(data), layout, config_of(config), question)


def life(
    data: Data,
    *,
    config: Configuration = None,
    by: str | None = None,
    planned_cost: float | None = None,
    failure_cost: float | None = None,
    horizon: str | float | timedelta | None = None,
    lead_time: str | float | timedelta | None = None,
    service_level: float | None = None,
    shape: float | None = None,
    confidence: float | None = None,
    as_of: str | date | None = None,
    **how: Unpack[ReadOptions],
) -> LifeAnalysis:
    """Fit parts' lives, from a life table or a log of work orders, and say when to replace and what to stock.

    `horizon` and `lead_time` are durations such as "6w", or plain numbers in the unit of the ages.
    """
    question = card.Question.parse(
        by, planned_cost, failure_cost, horizon, lead_time, service_level, shape, confidence
    )
    with layout_for(how) as layout:
        return run_life(sources_of(data), layout, config_of(config), question, time_of(as_of))
