"""From a ledger to exposure, as of a date."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from detectors._numeric import Floats
from detectors.warranty.healthy import INFANT_MONTHS, claim_clumping, infant_curve
from service.config.rules import ProductRule, SortOrder
from service.monitors.warranty.booking import warranty_months
from service.monitors.warranty.ledger import LONGEST_DELAY_WEEKS, MOST_MONTHS, Ledger
from service.monitors.warranty.mileage import mileage_of

_UNSTATED_WARRANTY_MONTHS = 24
"""With no warranty length given, a rate is the average over this many months of age."""
_FALLOUT_MONTHS = 12
_LEAST_COVERED = 0.05
"""So that a stray claim, at an age that hardly any unit reaches under warranty, does not stand for a whole vintage."""


@dataclass(frozen=True, eq=False)
class Series:
    """Vintages in one sort order. `exposures` are unit-months weighted by the target curve and by reporting."""

    dates: Floats
    exposures: Floats
    failures: Floats
    unit_months: Floats
    to_come: Floats
    """Weighted exposure from now to the end of the warranty, or for a year if it has none."""
    survivors: Floats
    """Units that can still fail. Infinite if failed ones are replaced; negative if the records do not add up."""

    @classmethod
    def of_table(cls, dates: Floats, exposures: Floats, failures: Floats) -> "Series":
        """With no units or ages, nothing can be said of what is to come."""
        return cls(dates, exposures, failures, exposures, np.zeros_like(dates), np.full_like(dates, np.inf))

    def take(self, chosen: np.typing.NDArray[np.bool_]) -> "Series":
        return Series(*(values[chosen] for values in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Cohorts:
    """Each month's vintages today. `most` is the claims that they can still give."""

    ages: Floats
    seen: Floats
    """The age up to which their claims are known."""
    in_service: Floats
    most: Floats
    is_replaced: bool
    younger: dict[int, Floats]
    """More units in service, by month of age, that are younger than their vintage says."""


class Exposure:
    """Claims whose shipment has not arrived wait outside the tests.

    Under a limit on usage, only a share of the units is covered at each age. The others fail unseen, so each claim
    stands for more than one unit that has left.
    """

    def __init__(self, ledger: Ledger, rule: ProductRule, now: float) -> None:
        self._ledger, self._rule, self.now = ledger, rule, now
        self.length = warranty_months(rule)
        rows = sorted((at, *sums) for at, sums in ledger.vintages.items() if sums[0] > 0 and at < now)
        self.is_empty = not rows
        if self.is_empty:
            return
        self._shipped, self._units, self._claims, claim_ages, gone, gone_ages, _ = np.array(rows).T
        known_to = np.array([ledger.claims_to.get(at, math.inf) for at in self._shipped.tolist()])
        self._seen = np.minimum(known_to - self._shipped, self.length)
        self.mileage = mileage_of(ledger, rule)
        self._covered = self.covered(np.arange(0.5, MOST_MONTHS, dtype=np.float64))
        self.cohorts, self._starts = np.unique(np.floor(self._shipped), return_index=True)
        self.claims_by_age, self._withdrawn = self._cells()
        self._failed = self.claims_by_age / self._covered[: self._withdrawn.shape[1]].clip(_LEAST_COVERED)
        self._survivors = np.full_like(gone, np.inf) if rule.replaced else self._units - gone - self._claims
        if not rule.replaced:
            each = np.maximum(self._failed.sum(axis=1), 1) / np.maximum(self.claims_by_age.sum(axis=1), 1)
            each = each[np.searchsorted(self.cohorts, np.floor(self._shipped))]
            gone, gone_ages = gone + each * self._claims, gone_ages + each * claim_ages
        self._gone, self._gone_age = np.minimum(gone, self._units), gone_ages / np.maximum(gone, 1)
        self._edges = np.append(np.arange(math.floor(self._shipped[0]), now), now)
        self._reported = self._share_reported()
        self.by_age = self._by_age(is_reported=True)
        self.clumping = claim_clumping(self.by_age, self.claims_by_age) if rule.overdispersion else 1.0
        self._hazard, self._early_shape = self._target_curve()
        self.by_month = np.diff(self._until(self._edges)) * self._completeness(self._edges)
        """Weighted exposure, by vintage and calendar month."""

    def covered(self, ages: Floats) -> Floats:
        """The share of units that are under the limit on usage at these ages."""
        return self.mileage.covered(ages) if self.mileage else np.ones_like(ages)

    def series(self, order: SortOrder) -> Series:
        now = np.array([self.now])
        end = np.array([self.now + (MOST_MONTHS if self._rule.warranty else _FALLOUT_MONTHS)])
        to_come = self._until(end, is_seen=False)[:, 0] - self.by_month.sum(axis=1)
        unit_months = self._until(now, flat=True)[:, 0]
        ship = Series(
            self._shipped, self.by_month.sum(axis=1), self._claims, unit_months, to_come, self._survivors
        )
        if order == "ship":
            return ship
        return self._by_component(ship) if order == "component" else self._by_calendar(ship)

    def cohort_state(self) -> Cohorts:
        starts = self._starts
        units, left = (np.add.reduceat(each, starts) for each in (self._units, self._units - self._gone))
        ages = self.now - np.add.reduceat(self._units * self._shipped, starts) / units
        younger: dict[int, Floats] = {}
        for cell, (_, withdrawn) in self._ledger.cells.items() if self._ledger.withdrawn_still_run else ():
            month, age = divmod(cell, MOST_MONTHS)
            younger[age] = younger.get(age, 0) + withdrawn * (self.cohorts == month).astype(np.float64)
        most = np.full_like(left, np.inf) if self._rule.replaced else left + sum(younger.values())
        seen = np.minimum(ages, np.maximum.reduceat(self._seen, starts))
        return Cohorts(ages, seen, left, most, self._rule.replaced, younger)

    def unreported_by_age(self) -> Floats:
        """As `by_age`: the unit-months whose claims are yet to be reported."""
        if self._reported is None and not self._ledger.claims_to:
            return np.zeros_like(self.by_age)
        return np.maximum(self._by_age(is_reported=False) - self.by_age, 0)

    def _by_calendar(self, ship: Series) -> Series:
        months, ledger = self._edges[:-1], self._ledger
        claims = np.array([max(ledger.calendar.get(int(month), (0,))[0], 0) for month in months], np.float64)
        for vintage, (units, waiting, *_) in sorted(ledger.vintages.items(), reverse=True):
            if units <= 0 < waiting:
                since = claims[months >= math.floor(vintage)].sum()
                claims[months >= math.floor(vintage)] *= max(1 - waiting / max(since, 1), 0)
        unit_months, is_latest = (
            np.diff(self._until(self._edges, flat=True)).sum(axis=0),
            months == months[-1],
        )
        to_come, survivors = (np.where(is_latest, each.sum(), 0) for each in (ship.to_come, ship.survivors))
        return Series(months, self.by_month.sum(axis=0), claims.round(), unit_months, to_come, survivors)

    def _by_component(self, ship: Series) -> Series:
        """A component vintage's units are taken to be as old as their mean ship date."""
        ledger, inherited = self._ledger, Counter[float | None]()
        for vintage, (component, _) in ledger.labels.items():
            inherited[component] += ledger.vintages[vintage][5]
        rows = sorted(
            (at, units, shipped, claims + inherited[at])
            for at, (units, shipped, claims) in ledger.components.items()
            if units > 0
        )
        dates, units, shipped, claims = np.array(rows).reshape(-1, 4).T
        exposures, unit_months, to_come = (
            units * np.interp(shipped / units, ship.dates, values / self._units)
            for values in (ship.exposures, ship.unit_months, ship.to_come)
        )
        survivors = np.full_like(units, np.inf) if self._rule.replaced else units - claims
        return Series(dates, exposures, claims, unit_months, to_come, survivors)

    def _until(self, times: Floats, *, flat: bool = False, is_seen: bool = True) -> Floats:
        """Cumulative exposure of each vintage at each time. Units that left did so at their mean age."""
        months = np.arange(MOST_MONTHS + 1.0)
        hazard = months if flat else self._hazard
        if self.mileage:
            hazard = np.append(0, np.cumsum(np.diff(hazard) * self._covered))
        ages = np.clip(times - self._shipped[:, None], 0, self._seen[:, None] if is_seen else self.length)
        each = np.interp(ages if flat else np.where(ages < 1, ages**self._early_shape, ages), months, hazard)
        lost = np.maximum(each - np.interp(self._gone_age, months, hazard)[:, None], 0)
        exposure: Floats = self._units[:, None] * each - self._gone[:, None] * lost
        return exposure

    def _share_reported(self) -> Floats | None:
        """By weeks of delay, cumulatively. Each delay's count is set against the exposure old enough to show it."""
        delays = self._ledger.delays
        if not any(week and claims[0] for week, claims in delays.items()):
            return None
        weeks = np.arange(LONGEST_DELAY_WEEKS + 1)
        counts = np.array([delays.get(week, (0,))[0] for week in weeks.tolist()])
        chances = self._until(self.now - weeks / 4.35, flat=True).sum(axis=0)
        rates = np.cumsum(counts / np.maximum(chances, 0.1 * chances[0] + 1e-9))
        shares: Floats = rates / rates[-1]
        return shares

    def _completeness(self, edges: Floats) -> Floats:
        """The share reported by now of what happened between each two of `edges`, along the last axis."""
        if self._reported is None:
            return np.ones(1)
        points = edges[..., :-1, None] + np.diff(edges)[..., None] * np.array([1, 3, 5]) / 6
        shares: Floats = np.interp(
            (self.now - points) * 4.35, np.arange(self._reported.size), self._reported
        ).mean(axis=-1)
        return shares

    def _cells(self) -> Floats:
        """Claims and withdrawals, by month of vintage and month of age."""
        width = math.ceil(min(self.now - self._shipped[0], self.length))
        counts = np.zeros((2, self.cohorts.size, width))
        rows = {int(month): row for row, month in enumerate(self.cohorts)}
        for cell, amounts in self._ledger.cells.items():
            month, age = divmod(cell, MOST_MONTHS)
            if month in rows and age < width:
                counts[0, rows[month], age], counts[1, rows[month], age] = amounts
        return counts

    def _by_age(self, is_reported: bool) -> Floats:
        """Unit-months, likewise."""
        oldest = np.minimum(self.now - self._shipped, self._seen if is_reported else self.length)
        width = self._withdrawn.shape[1]
        reached = np.minimum(np.arange(width + 1.0), oldest[:, None])
        each = np.diff(reached) * (self._completeness(self._shipped[:, None] + reached) if is_reported else 1)
        leaving = self._withdrawn if self._rule.replaced else self._withdrawn + self._failed
        in_service = share_in_service(np.add.reduceat(self._units, self._starts), leaving)
        table: Floats = np.add.reduceat(self._units[:, None] * each, self._starts) * in_service
        return table * self._covered[:width]

    def _target_curve(self) -> tuple[Floats, float]:
        """The cumulative relative hazard at each month of age, and its Weibull shape within the first.

        It averages 1 over the warranty.
        """
        rule, months = self._rule, np.arange(MOST_MONTHS + 1.0)
        curve, shape = np.ones(INFANT_MONTHS), 1.0
        if rule.target_curve:
            curve = np.array(rule.target_curve)
        elif rule.target_shape:
            curve, shape = np.diff(months**rule.target_shape), rule.target_shape
        elif rule.infant_mortality:
            curve, shape = infant_curve(self.by_age, self.claims_by_age / self.clumping)
        hazard = np.append(0, np.cumsum(np.pad(curve, (0, MOST_MONTHS - curve.size), "edge")))
        span = self.length if rule.warranty else _UNSTATED_WARRANTY_MONTHS
        scaled: Floats = hazard * span / np.interp(span, months, hazard)
        return scaled, shape


def share_in_service(units: Floats, leaving: Floats) -> Floats:
    """Of each vintage's units, on average in each month of age, from how many leave in each."""
    shares: Floats = np.maximum(1 - (np.cumsum(leaving, axis=1) - leaving / 2) / units[:, None], 0)
    return shares
