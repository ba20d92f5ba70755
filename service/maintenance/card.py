"""The figures of `forewarn maintenance --json` and of `GET /v1/maintenance`."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from service.maintenance.modes import By


class Estimate(BaseModel):
    """Null is "not known", or for an upper end "no limit"."""

    value: float | None = None
    lower: float | None = None
    upper: float | None = None


class Figures(BaseModel):
    """Spans are in seconds. Null is "not known"."""

    orders: int
    failures: int = Field(description="Orders that lie close together are one failure. Planned work is none.")
    planned: int = Field(description="Orders for planned work.")
    cost: float | None = Field(description="Of all its orders that are in the card's currency.")
    planned_cost: float | None = Field(description="The part of that which was for planned work.")
    downtime: float | None = Field(description="For failures.")
    mtbf: float | None = Field(
        description="The running time for each failure; a usage if there are no dates."
    )
    mttr: float | None = Field(description="The mean downtime of the failures that have one.")
    availability: float | None = Field(description="MTBF / (MTBF + MTTR).")

    @property
    def failure_cost(self) -> float:
        return (self.cost or 0.0) - (self.planned_cost or 0.0)


class Quarter(BaseModel):
    """The three months after the last record. Ranges are 90%."""

    failures: Estimate
    cost: Estimate | None


class AssetFigures(Figures):
    asset: str
    timed: bool = Field(description="Whether `mtbf`, `age` and `replace_at` are seconds, and not usages.")
    mtbf_usage: float | None = Field(description="Where its orders have a usage as well as a date.")
    planned_downtime: float | None
    other_costs: dict[str, float] = Field(description="By currency: what is not in `cost`.")
    trend: Literal["worsening", "improving", "steady"] | None = Field(description="Of its failures.")
    trend_p_value: float | None
    in_service: bool = Field(
        description="False if it was retired, or has been silent for far longer than usual."
    )
    age: float | None = Field(description="Since its `start` or last `reset`, or else its first order.")
    replace_at: float | None = Field(
        None, description="Given a price: the age at which owning it costs least."
    )
    replacement: str | None = Field(None, description="That in a sentence, or why there is no such age.")
    next_quarter: Quarter | None = None
    tags: dict[str, str]


class ModeFigures(Figures):
    mode: str | None = Field(description="Null for the orders that are in no group.")
    samples: list[str] = Field(description="The texts of a few of its orders.")


class Errors(BaseModel):
    """The mean size of the error in a quarter."""

    forecast: float
    last_quarter: float = Field(description='That of "the same as last quarter".')
    average: float = Field(description='That of "the average so far".')
    covered: float = Field(description="The share that fell within the 90% range.")


class Trial(BaseModel):
    """Past quarters, each forecast from only those before it."""

    quarters: int
    failures: Errors
    cost: Errors | None
    asset_failures: Errors
    asset_cost: Errors | None


class MaintenanceCard(BaseModel):
    assets: list[AssetFigures] = Field(description="The costliest first.")
    modes: list[ModeFigures] = Field(description="Likewise.")
    by: By | None = Field(description="What the modes are.")
    total: Figures
    currency: str | None
    other_costs: dict[str, float]
    unpriced: int = Field(description="Orders with no cost.")
    first: datetime | None
    last: datetime | None
    next_quarter: Quarter | None
    backtest: Trial | None = Field(description="Of the forecast of the next quarter.")
