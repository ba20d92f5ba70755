"""Everything that one look at a product finds. The monitor and `forewarn warranty` both start here."""

from dataclasses import dataclass, field

import numpy as np

from detectors.warranty import Wearout, wearout_test
from detectors.warranty.healthy import LEAST_CLAIMS
from service.alarms.model import Severity
from service.config.rules import ProductRule, SortOrder
from service.monitors.warranty.exposure import Exposure
from service.monitors.warranty.ledger import Ledger
from service.monitors.warranty.months import MONTH_SECONDS
from service.monitors.warranty.rates import RateLook, levels_of, regimes_in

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
    wearout: Wearout | None = None
    wearout_p: float = 1.0

    @property
    def worst(self) -> tuple[SortOrder, RateLook] | None:
        firsts = [(order, looks[0]) for order, looks in self.rates.items() if looks]
        return min(firsts, key=lambda pair: pair[1].p_value, default=None)


def assess(ledger: Ledger, rule: ProductRule, now: float) -> Assessment:
    exposure = Exposure(ledger, rule, now)
    if exposure.is_empty:
        return Assessment(waiting="Waiting for shipments: no units have been in service yet.")
    found = Assessment(exposure, wearout=_wearout(exposure, rule))
    # Doubled, which gives wear-out half of the budget. The rate tests are conservative enough to live on the rest.
    found.wearout_p = min(2 * found.wearout.p_value, 1.0) if found.wearout else 1.0
    levels = levels_of(exposure, rule)
    if levels is None:
        found.waiting = (
            f"Deriving a target: needs {LEAST_CLAIMS} claims in 3 or more past "
            "months, or 12 such months; or set acceptable_rate."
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


def _wearout(exposure: Exposure, rule: ProductRule) -> Wearout | None:
    """Leaves out the first months, when sales lag hides failures, and each vintage's unfinished last one."""
    if not rule.wearout:
        return None
    ages = np.arange(exposure.by_age.shape[1])
    usable = (ages >= rule.wearout_from_month) & (ages + 1 <= exposure.now - exposure.cohorts[:, None])
    usable &= exposure.cohorts[:, None] >= exposure.now - rule.watch_for / MONTH_SECONDS - 1
    at_risk = exposure.by_age * usable
    if rule.target_curve:
        at_risk *= np.pad(rule.target_curve, (0, ages.size), "edge")[: ages.size]
    acceptable = rule.acceptable_shape or max(rule.target_shape or 1.0, 1.0)
    unacceptable = max(rule.unacceptable_shape or 2 * acceptable, 1.1 * acceptable)
    return wearout_test(
        at_risk, exposure.claims_by_age, acceptable, unacceptable, rule.gamma, clumping=exposure.clumping
    )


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
