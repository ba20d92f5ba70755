"""The next quarter's failures and cost, and how well the past ones would have been forecast."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from detectors._numeric import Floats
from detectors.spending import Ahead, forecast
from service.alarms.wording import MONTH, YEAR
from service.maintenance.card import Errors, Estimate, Quarter, Trial
from service.maintenance.plant import Plant

QUARTER = YEAR / 4
_MOST_QUARTERS, _FIRST_TRIED = 48, 4


class Totals(NamedTuple):
    """A row for each asset, and a column for each quarter."""

    counts: Floats
    sums: Floats
    squares: Floats


class Quarters:
    """They are counted back from the last record, so the latest is whole."""

    def __init__(self, plant: Plant) -> None:
        accounts = [each for each in plant.accounts if each.timed and plant.last - plant.first >= MONTH]
        count = min(math.ceil((plant.last - plant.first) / QUARTER + 1e-9), _MOST_QUARTERS) if accounts else 0
        self.rows = {each.asset: row for row, each in enumerate(accounts)}
        self.edges = plant.last - QUARTER * np.arange(count, -1, -1)
        spans = np.array([plant.in_service[each.asset] for each in accounts]).reshape(-1, 2)
        self.watched = np.diff(self.edges.clip(spans[:, :1], spans[:, 1:])).clip(min=0) / QUARTER
        self._ahead = np.array([not plant.is_gone(each) for each in accounts], np.float64)
        self.failures, self.cost = (Totals(*np.zeros((3, len(accounts), count))) for _ in range(2))
        for row, account in enumerate(accounts):
            places, costs = (
                np.searchsorted(self.edges, account.positions),
                np.nan_to_num(plant.costs(account)),
            )
            for totals, own, sizes in (
                (self.failures, places[account.firsts], np.ones(1)),
                (self.cost, places, costs),
            ):
                for power, table in enumerate(totals):
                    weights = np.broadcast_to(sizes**power * (sizes != 0), own.shape)
                    table[row] = np.bincount(own, weights, count + 2)[1:-1]
        self.has_costs = bool(self.cost.squares.any())
        self._next = [
            self._forecast(each, count, self._ahead) for each in (self.failures, self.cost) if count
        ]

    def ahead(self, asset: str | None = None) -> Quarter | None:
        """By default, of the whole plant."""
        row = -1 if asset is None else self.rows.get(asset)
        if row is None or not (self._ahead.any() if asset is None else self._ahead[row]):
            return None
        (value, lower, upper), cost = ([float(own[row]) for own in each] for each in self._next)
        return Quarter(
            failures=Estimate(value=value, lower=round(lower), upper=round(upper)),
            cost=Estimate(value=cost[0], lower=cost[1], upper=cost[2]) if self.has_costs else None,
        )

    def trial(self) -> Trial | None:
        """Every method is told which assets were in service, and is scored on those that were for both quarters."""
        is_whole = self.watched > 1 - 1e-9
        scored = {
            quarter: own
            for quarter in range(_FIRST_TRIED, is_whole.shape[1])
            if (own := is_whole[:, quarter] & is_whole[:, quarter - 1]).any()
        }
        if not scored:
            return None
        failures = self._errors(self.failures, scored, is_count=True)
        cost = self._errors(self.cost, scored, is_count=False) if self.has_costs else (None, None)
        return Trial(
            quarters=len(scored),
            failures=failures[0],
            cost=cost[0],
            asset_failures=failures[1],
            asset_cost=cost[1],
        )

    def _forecast(self, totals: Totals, count: int, ahead: Floats) -> Ahead:
        watched = self.watched[:, :count]
        counts, sums, squares = (each[:, :count].clip(min=0) * (watched > 0) for each in totals)
        return forecast(counts, sums, squares, watched, ahead)

    def _errors(
        self, totals: Totals, scored: dict[int, NDArray[np.bool_]], is_count: bool
    ) -> tuple[Errors, Errors]:
        """Of the plant's total, and of each asset's."""
        of_plant, of_assets = [], []
        for quarter, own in scored.items():
            ahead = np.array(self._forecast(totals, quarter, own.astype(np.float64)))
            ahead[1:] = ahead[1:].round() if is_count else ahead[1:]
            past = totals.sums[own, :quarter]
            average = past.sum(axis=1) / self.watched[own, :quarter].sum(axis=1)
            plain = np.array([totals.sums[own, quarter], past[:, -1], average])
            of_assets.append(np.vstack([plain, ahead[:, :-1][:, own]]))
            of_plant.append(np.append(plain.sum(axis=1), ahead[:, -1])[:, None])
        return _errors_in(np.hstack(of_plant)), _errors_in(np.hstack(of_assets))


def _errors_in(table: Floats) -> Errors:
    truth, last, average, expected, lower, upper = table
    return Errors(
        forecast=abs(expected - truth).mean(),
        last_quarter=abs(last - truth).mean(),
        average=abs(average - truth).mean(),
        covered=((lower <= truth) & (truth <= upper)).mean(),
    )
