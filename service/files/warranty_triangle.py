"""The numbers of a table by month in service: what its gaps and its totals mean, and when its claims came."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from detectors._numeric import Floats, Ints

_ENOUGH_STEPS = 8
"""New claims seldom go this many months without a fall."""
_ROUGH = 0.45
"""Of second differences over their Poisson standard deviation, the median is 0.67 for new claims."""
_MISSED_CLAIMS = 5.0
"""Cells that should have held this many claims, and hold none, have not yet come."""
_GOLDEN = 0.618034


@dataclass(eq=False)
class Triangle:
    """A row for each vintage, and a column for each of `months` in service. An empty cell is NaN.

    Vintages and dates are in months since year 0. A column holds the ages from the end of the one before to its own.
    """

    vintages: Ints
    products: Ints
    months: Ints
    claims: Floats
    costs: Floats
    is_from_0: bool
    lists_claims: bool
    """Each row of the file was one claim, so there is none for a month that had no claim."""

    def __post_init__(self) -> None:
        """A pivot table leaves out its zeros, and so too any column that has nothing else."""
        is_filled = ~np.isnan(self.claims)
        has_holes = (is_filled[:, 1:] & ~is_filled[:, :-1]).any() and not self._is_by_calendar()
        self._omits_zeros = self.lists_claims or bool(has_holes and not (self.claims == 0).any())
        every = np.arange(1 - self.is_from_0, self.months[-1] + 1)
        if self.lists_claims or (self._omits_zeros and np.gcd.reduce(self.months) == 1):
            wide = np.full((2, self.vintages.size, every.size), np.nan)
            wide[:, :, self.months - every[0]] = self.claims, self.costs
            self.months, self.claims, self.costs = every, wide[0], wide[1]
        self._find_date()

    def _find_date(self) -> None:
        self.date = int(self._dates[~np.isnan(self.claims)].max(initial=self.vintages.max() + 1))
        """The end of the last month that the table speaks of."""

    @property
    def _ends(self) -> Ints:
        return self.months + self.is_from_0

    @property
    def _dates(self) -> Ints:
        """At which each cell is complete."""
        return self.vintages[:, None] + self._ends

    @property
    def _is_monthly(self) -> bool:
        return bool(self._ends[-1] == self._ends.size)

    def _is_by_calendar(self) -> bool:
        later, is_filled = self.vintages - self.vintages.min(), ~np.isnan(self.claims)
        lags = (is_filled.argmax(axis=1) - later)[is_filled.any(axis=1) & (later > 0)]
        return self._is_monthly and lags.size > 0 and lags.min() >= 0 and bool(np.median(lags) <= 1)

    def leave_calendar(self) -> bool:
        """A Nevada chart may number its months. If this is one, move each row back to its own first month."""
        if is_by_calendar := not self._omits_zeros and self._is_by_calendar():
            for row, later in enumerate((self.vintages - self.vintages.min()).tolist()):
                self.claims[row], self.costs[row] = (
                    np.roll(self.claims[row], -later),
                    np.roll(self.costs[row], -later),
                )
            self._find_date()
        return is_by_calendar

    def _before(self, cells: Floats) -> Floats:
        """The greatest to the left of each."""
        return np.fmax.accumulate(np.pad(cells, ((0, 0), (1, 0))), axis=1)[:, :-1]

    def looks_cumulative(self) -> bool | None:
        """None if the numbers cannot tell.

        Running totals never fall, but for a slip. Nor do the new claims of a large product that wears out; but those
        are as rough as counts of their size are, and totals are far smoother. Steps such as 3, 6 and 12 months are
        totals by custom.
        """
        cells = self.claims
        steps = (cells - np.pad(cells, ((0, 0), (1, 0)))[:, :-1])[self._before(cells) > 0]
        steps = steps[~np.isnan(steps)]
        if not steps.size or np.mean(steps < 0) > 0.1:
            return False
        if not self._is_monthly:
            return True
        roughness = np.abs(np.diff(cells, 2)) / np.sqrt(6 * np.where(cells > 0, cells, np.nan)[:, 1:-1])
        roughness = roughness[~np.isnan(roughness)]
        if steps.size >= _ENOUGH_STEPS and not (roughness.size and np.median(roughness) > _ROUGH):
            return True
        return False if (steps < 0).any() else None

    def first_fall(self) -> tuple[int, int] | None:
        """Its row, and its month in service."""
        rows, columns = np.nonzero(self.claims < self._before(self.claims))
        return (int(rows[0]), int(self.months[columns[0]])) if rows.size else None

    def undo_totals(self) -> None:
        self.claims, self.costs = (cells - self._before(cells) for cells in (self.claims, self.costs))

    def drop_future_zeros(self) -> int:
        """A template may have zeros for the months to come, or carry its totals on. Returns how many cells."""
        has_claims = self.claims > 0
        last = self._dates[has_claims].max(initial=self.vintages.max() + 1)
        is_filled, is_past = ~np.isnan(self.claims), self._dates <= last
        is_future = is_filled & ~is_past
        usual = np.nansum(self.claims, axis=0) / np.maximum((is_filled & is_past).sum(axis=0), 1)
        if usual @ is_future.sum(axis=0) < _MISSED_CLAIMS:
            return 0
        self.claims[is_future] = np.nan
        self._find_date()
        return int(is_future.sum())

    def is_ragged(self) -> bool:
        """Whether, among steps of several months, some cell is empty that is older than one that is filled."""
        is_empty = np.isnan(self.claims)
        is_due = (self._dates < self.date) & ~is_empty.all(axis=0)
        return not (self._is_monthly or self._omits_zeros) and bool((is_empty & is_due).any())

    def cut_at(self, date: int) -> None:
        """Forget the cells that were not complete by then."""
        self.date = min(self.date, date)
        self.claims[self._dates > date] = np.nan

    def seen(self) -> list[int]:
        """The age up to which each row's claims are known."""
        is_known = self._dates <= self.date if self._omits_zeros else ~np.isnan(self.claims)
        return [int(age) for age in (is_known * self._ends).max(axis=1)]

    def by_month(self) -> Iterator[tuple[dict[int, int], dict[int, float]]]:
        """For each row, its claims and their cost by month of age, from 0.

        A step of several months has its claims spread over them, and names each one, even if that gets none.
        """
        starts = np.append(0, self._ends[:-1])
        shapes = (
            {} if self._is_monthly else {each: self._shapes(each) for each in set(self.products.tolist())}
        )
        for row, cells in enumerate(self.claims):
            claims: dict[int, int] = {}
            costs: dict[int, float] = {}
            for column in np.flatnonzero(cells > 0).tolist():
                ages, total = np.arange(starts[column], self._ends[column] + 1), int(cells[column])
                curve = ages ** (shapes[self.products[row]][column] if shapes else 1.0)
                # Each row rounds at a point of its own, so that lone claims do not all fall in one month.
                so_far = (
                    total * (curve - curve[0]) / (curve[-1] - curve[0]) + self.vintages[row] * _GOLDEN % 1
                )
                for age, count in zip(ages.tolist(), np.diff(np.floor(so_far)).tolist(), strict=False):
                    claims[age] = int(count)
                    if count and self.costs[row, column] >= 0:
                        costs[age] = float(self.costs[row, column]) * count / total
            yield claims, costs

    def _shapes(self, product: int) -> Floats:
        """For each step, the Weibull shape by which the product's claims grew over it. The first takes the second's."""
        cells = self.claims[self.products == product]
        before = np.nancumsum(cells, axis=1)[:, :-1] * ~np.isnan(cells[:, 1:])
        growths = np.diff(np.log(self._ends))
        # One claim at a steady rate is added, so that a product with few is spread evenly.
        steady = np.exp(-growths)
        earlier = before.sum(axis=0) + steady
        shapes = np.log1p((np.nansum(cells[:, 1:], axis=0) + 1 - steady) / earlier) / growths
        return np.append(shapes[:1], shapes).clip(0.2, 5) if shapes.size else np.ones(1)
