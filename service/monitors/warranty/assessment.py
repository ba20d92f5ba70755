"""Everything that one look at a product finds. The monitor and `forewarn warranty` both start here."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from detectors.warranty import Bounds
from detectors.warranty.healthy import LEAST_CLAIMS
from service.alarms.model import Severity
from service.config.rules import ProductRule, SortOrder
from service.monitors.warranty.exposure import Exposure
from service.monitors.warranty.ledger import Ledger
from service.monitors.warranty.modes import ModeRun, mode_runs
from service.monitors.warranty.months import MONTH_SECONDS
from service.monitors.warranty.rates import RateLook, levels_of, regimes_in
from service.monitors.warranty.returns import YEAR, Horizon, Returns
from service.monitors.warranty.wear import Wear, wear_of

FADED = 20.0
"""An episode resolves when its p-value is this many times the level that opens one."""
_CRITICAL = 0.001


def warning_level(rule: ProductRule) -> float:
    """The p-value that opens an episode.

    Looks within a month see nearly the same claims, and most of those a month apart do too. So the budget is
    divided among the months of its period and the sort orders, and still covers wear-out.
    """
    return rule.false_warning_chance / max(rule.budget_period / MONTH_SECONDS, 4.0) / len(rule.sort_by)


def severity_of(p_value: float, rule: ProductRule) -> Severity | None:
    level = warning_level(rule)
    return "critical" if p_value <= _CRITICAL * level else "warning" if p_value <= level else None


@dataclass(eq=False)
class Assessment:
    """`waiting` says why rates could not be tested. `rates` holds the worst run first, for each sort order."""

    exposure: Exposure | None = None
    waiting: str = ""
    rates: dict[SortOrder, list[RateLook]] = field(default_factory=dict)
    wear: Wear | None = None
    modes: list[ModeRun] = field(default_factory=list)
    level: float = 0.0
    """The p-value that opens an episode."""

    @property
    def wearout_p(self) -> float:
        """Wear-out that is too small to matter is no finding, however sure it is."""
        return self.wear.p_value if self.wear and self.wear.matters else 1.0

    @cached_property
    def returns(self) -> Returns | None:
        """Vintages that are in alarm are not pulled toward the others."""
        if self.exposure is None or not self.exposure.by_age.any():
            return None
        months = self.exposure.cohorts
        runs = [
            look.series.dates[look.bad] for look in self.rates.get("ship", ()) if look.p_value <= self.level
        ]
        if self.wear and self.wear.test.regime and self.wear.p_value <= self.level:
            first, last = self.wear.test.regime
            runs.append(months[[first, last if self.wear.has_ended else -1]])
        runs += [np.array([run.first, run.last]) for run in self.modes if run.p_value <= self.level]
        spans = sorted({(math.floor(run[0]), math.floor(run[-1])) for run in runs})
        return Returns(self.exposure, [1.0 * ((first <= months) & (months <= last)) for first, last in spans])

    def forecast(self, ledger: Ledger, rule: ProductRule, horizon: Horizon = YEAR) -> dict[str, Any] | None:
        """It has a reserve if the warranty has a stated end, or if that is the horizon."""
        has_reserve = bool(rule.warranty) or horizon == "warranty"
        return self.returns.forecast(ledger, horizon, has_reserve) if self.returns else None

    def fallout(self, order: SortOrder, look: RateLook, rule: ProductRule) -> Bounds | None:
        """A run takes its share of the product's forecast: what its own rate so far would give it."""
        if not (self.exposure and self.returns and look.series.to_come.any()):
            return None
        months, series = self.exposure.cohorts, self.exposure.series(order)
        dates = look.series.dates[look.bad]
        is_bad = (dates[0] <= series.dates) & (series.dates <= dates[-1])
        weights = (series.failures + 1e-3) * series.to_come.clip(0) / np.maximum(series.exposures, 1e-9)
        cohort = (
            np.floor(series.dates) == months[:, None]
            if order == "ship"
            else np.ones((months.size, weights.size))
        )
        shares = cohort @ (weights * is_bad) / np.maximum(cohort @ weights, 1e-300)
        return self.returns.fallout(shares, to_the_end=bool(rule.warranty))

    @property
    def worst(self) -> tuple[SortOrder, RateLook] | None:
        firsts = [(order, looks[0]) for order, looks in self.rates.items() if looks]
        return min(firsts, key=lambda pair: pair[1].p_value, default=None)


def assess(ledger: Ledger, rule: ProductRule, now: float) -> Assessment:
    exposure = Exposure(ledger, rule, now)
    if exposure.is_empty:
        return Assessment(waiting="Waiting for shipments: no units have been in service yet.")
    found = Assessment(
        exposure,
        wear=wear_of(ledger, exposure, rule),
        modes=mode_runs(ledger, exposure, rule),
        level=warning_level(rule),
    )
    levels = levels_of(exposure, rule)
    if levels is None:
        found.waiting = (
            f"Deriving a target: needs {LEAST_CLAIMS} claims in 3 or more past "
            "months, or 12 past months however few the claims; or set acceptable_rate."
        )
        return found
    for order in rule.sort_by:
        series = exposure.series(order)
        series = series.take((series.exposures > 0) & (series.dates >= now - rule.watch_for / MONTH_SECONDS))
        known = [span[:2] for problem, span in ledger.regimes.items() if problem.startswith(order)]
        looks = regimes_in(series, levels, rule, now, exposure.clumping, FADED * warning_level(rule), known)
        found.rates[order] = list(looks)
    if not found.worst:
        found.waiting = "Not tested: no vintage with exposure is as recent as watch_for asks."
    return found


def stands_alone(
    found: Assessment, order: SortOrder, run: tuple[float, float, float], rule: ProductRule
) -> bool:
    """Whether an open run is still in excess at the spread it opened with. A second run, until it is itself in
    alarm, passes for a wider spread and would excuse the first."""
    if not (found.exposure and (looks := found.rates.get(order))):
        return False
    (first, last, spread), every = run, looks[0]
    series = found.exposure.series(order)
    watched = (series.exposures > 0) & (series.dates >= every.series.dates[0])
    own = series.take(watched & (series.dates >= first) & (series.dates <= last))
    if not own.dates.size:
        return False
    scheme = every.levels.scheme(own.exposures, rule.gamma, spread, every.clumping)
    return bool(scheme.test(own.failures, 0).p_value * watched.sum() <= FADED * warning_level(rule))
