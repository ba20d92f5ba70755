"""From a plant's accounts to its card."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from service.alarms.wording import time_at
from service.errors import InputError
from service.files.money import cost_named
from service.maintenance.accounts import Account
from service.maintenance.card import AssetFigures, Figures, MaintenanceCard
from service.maintenance.figures import Exposure, asset_figures, exposure_of, plant_figures
from service.maintenance.modes import By, grouping_of, parse_by
from service.maintenance.plant import Plant
from service.maintenance.quarters import Quarters
from service.maintenance.replacing import replacement

Rank = Literal["cost", "downtime", "failures"]
RANKS: tuple[Rank, ...] = ("cost", "downtime", "failures")


@dataclass(frozen=True)
class Question:
    price: float | None = None
    by: By | None = None
    rank: Rank = "cost"
    currency: str | None = None

    @classmethod
    def parse(
        cls, price: object = None, by: str | None = None, rank: str | None = None, currency: str | None = None
    ) -> "Question":
        """Empty text is as good as None."""
        ranked = next((each for each in RANKS if each == (rank or "cost")), None)
        if ranked is None:
            raise InputError(f"rank: expected cost, downtime or failures (got {rank!r})")
        return cls(cost_named("price", price), parse_by(by), ranked, currency or None)


def figures_for(
    plant: Plant, quarters: Quarters, account: Account, price: float | None
) -> tuple[AssetFigures, Exposure]:
    row = asset_figures(plant, account, exposure := exposure_of(account, plant.in_service[account.asset][1]))
    row.next_quarter = quarters.ahead(account.asset)
    if price:
        row.replace_at, row.replacement = replacement(plant, account, price)
    return row, exposure


def review(plant: Plant, quarters: Quarters, question: Question) -> MaintenanceCard:
    found = [figures_for(plant, quarters, account, question.price) for account in plant.accounts]
    assets, exposures = [row for row, _ in found], [exposure for _, exposure in found]
    total, modes = plant_figures(plant, exposures, grouping := grouping_of(plant.accounts, question.by))
    total.downtime = total.downtime and sum(each.downtime or 0 for each in assets)
    first, last = (None if math.isnan(each) else time_at(each) for each in (plant.first, plant.last))
    return MaintenanceCard(
        assets=sorted(assets, key=lambda row: size_of(row, question.rank), reverse=True),
        modes=sorted(
            modes, key=lambda row: (row.mode is not None, size_of(row, question.rank)), reverse=True
        ),
        by=grouping.by,
        total=total,
        currency=plant.currency or None,
        other_costs=_other_costs(assets),
        unpriced=sum(int(np.isnan(each.costs).sum()) for each in plant.accounts),
        first=first,
        last=last,
        next_quarter=quarters.ahead(),
        backtest=quarters.trial(),
    )


def size_of(row: Figures, rank: Rank) -> tuple[float, ...]:
    """The other measures settle ties, and so rank a log that lacks this one."""
    return tuple(getattr(row, name) or 0 for name in (rank, *RANKS))


def _other_costs(assets: list[AssetFigures]) -> dict[str, float]:
    names = sorted({name for each in assets for name in each.other_costs})
    return {name: sum(each.other_costs.get(name, 0) for each in assets) for name in names}
