"""One look at a series of vintages: the levels, the dispersion, and the runs of vintages in excess."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from detectors._numeric import Floats
from detectors.warranty import Bounds, RateTests, Scheme, filtered_rate
from detectors.warranty.healthy import derived_target, vintage_spread
from detectors.warranty.recursion import cusum_path
from detectors.warranty.scheme import run_start
from service.config.rules import ProductRule
from service.monitors.warranty.exposure import Exposure, Series
from service.monitors.warranty.months import MONTH_SECONDS

_DEFAULT_RATIO = 2.0
_LEAST_CLAIMS = 3
_NEW_REGIMES = 4
_EARLY_MONTHS = 12

Span = tuple[float, float]
"""The first and last vintage of a run."""


@dataclass(frozen=True)
class Levels:
    acceptable: float
    unacceptable: float
    derived: bool

    def scheme(
        self, exposures: Floats, gamma: float, spread: Floats | float = 0.0, clumping: float = 1.0
    ) -> Scheme:
        return Scheme(exposures, self.acceptable, self.unacceptable, gamma, spread=spread, clumping=clumping)


@dataclass(frozen=True, eq=False)
class RateLook:
    series: Series
    levels: Levels
    scheme: Scheme
    tests: RateTests
    spread: float
    clumping: float

    @property
    def bad(self) -> slice:
        first, last = self.tests.regime or (0, -1)
        return slice(first, last + 1)

    @property
    def p_value(self) -> float:
        """One or two claims on a tiny vintage may be improbable, but they are no pattern."""
        few = self.series.failures[self.bad].sum() < _LEAST_CLAIMS
        return max(self.tests.p_value, 0.5) if few else self.tests.p_value

    def regime_rate(self) -> Bounds:
        return filtered_rate(
            self.series.exposures[self.bad], self.series.failures[self.bad], clumping=self.clumping
        )

    def current_rate(self) -> Bounds:
        """Of the vintages since the last change: the regime's start if it reaches the newest, else its end."""
        exposures, first = self.series.exposures, 0
        if self.tests.regime and self.tests.p_value < 0.05:
            after = self.tests.regime[1] + 1
            recovered = self.tests.path[-1] <= self.tests.path[after - 1] - 3 or not self.tests.path[-1]
            first = after if recovered and after < exposures.size else self.tests.regime[0]
        failures = self.series.failures[first:]
        return filtered_rate(
            exposures[first:], failures, self.scheme.gamma, spread=self.spread, clumping=self.clumping
        )


def stated_levels(rule: ProductRule) -> Levels | None:
    acceptable = rule.acceptable_rate or (rule.unacceptable_rate or 0) / _DEFAULT_RATIO
    return (
        Levels(acceptable, rule.unacceptable_rate or _DEFAULT_RATIO * acceptable, False)
        if acceptable
        else None
    )


def levels_of(exposure: Exposure, rule: ProductRule) -> Levels | None:
    """The user's, or else from the first whole calendar months. None while those are too few."""
    if stated := stated_levels(rule):
        return stated
    ship, months = exposure.series("ship"), exposure.series("calendar")
    so_far = np.cumsum(exposure.by_month, axis=1)[:, :-1]
    concentration = (so_far**2).sum(axis=0) / np.maximum(so_far.sum(axis=0), 1e-150) ** 2
    # Only the older half can say what is usual: the newer may be the very fault.
    older = slice(0, (ship.dates.size + 1) // 2)
    spread = (
        vintage_spread(ship.exposures[older], ship.failures[older], exposure.clumping) * rule.overdispersion
    )
    error = spread * concentration * (1 - concentration)
    # With no warranty stated, units may leave it unseen, and the falling rate would tighten the target for ever.
    early = slice(0, error.size if rule.warranty else min(error.size, _EARLY_MONTHS))
    return _derived(
        derived_target(
            months.exposures[early], months.failures[early], 3, _EARLY_MONTHS, error[early], exposure.clumping
        )
    )


def levels_of_table(series: Series, rule: ProductRule) -> Levels | None:
    """For a bare table of vintages, the early history is its first rows, up to half of them."""
    if stated := stated_levels(rule):
        return stated
    half = series.dates.size // 2
    exposures, failures = series.exposures[:half], series.failures[:half]
    spread = vintage_spread(exposures, failures, 1.0) * rule.overdispersion
    error = spread * np.cumsum(exposures**2) / np.maximum(np.cumsum(exposures), 1e-150) ** 2
    return _derived(derived_target(exposures, failures, 3, max(half, 3), error, 1.0))


def _derived(rate: float | None) -> Levels | None:
    return None if rate is None else Levels(rate, _DEFAULT_RATIO * rate, True)


def look_at(
    series: Series, levels: Levels, rule: ProductRule, now: float, clumping: float, known: Sequence[Span] = ()
) -> RateLook:
    """`series` must not be empty, and each vintage must have some exposure. `known` are runs already in alarm."""
    spread = 0.0
    if rule.overdispersion:
        allowances = series.exposures * (levels.acceptable + levels.unacceptable) / 2
        # Nor may a second, gross fault pass for the usual spread.
        usual = _outside_worst_run(series.failures - allowances) & (series.failures < 3 * allowances + 10)
        for first, last in known:
            usual &= (series.dates < first) | (series.dates > last)
        spread = vintage_spread(series.exposures[usual], series.failures[usual], clumping)
    # A derived target already holds each vintage's own level, as far as that vintage makes up the history.
    spreads = spread * (1 - levels.derived * series.exposures / series.exposures.sum())
    scheme = levels.scheme(series.exposures, rule.gamma, spreads, clumping)
    active = int(np.count_nonzero(series.dates >= now - rule.active_range / MONTH_SECONDS))
    return RateLook(series, levels, scheme, scheme.test(series.failures, active), spread, clumping)


def _outside_worst_run(excess: Floats) -> np.typing.NDArray[np.bool_]:
    path = cusum_path(excess, 1.0)
    usual, peak = np.ones(path.size, bool), int(path.argmax())
    usual[run_start(path, peak) : peak + 1] = not path[peak]
    return usual


def regimes_in(
    series: Series,
    levels: Levels,
    rule: ProductRule,
    now: float,
    clumping: float,
    p_value: float,
    known: Sequence[Span],
) -> Iterator[RateLook]:
    """The worst run, and while each is at least this significant, the worst of what is left without it."""
    for _ in range(len(known) + _NEW_REGIMES):
        if not series.dates.size:
            return
        look = look_at(series, levels, rule, now, clumping, known)
        if look.p_value <= p_value and (recovery := _recovery_within(look)) is not None:
            look = look_at(series.take(series.dates < recovery), levels, rule, now, clumping, known)
        yield look
        if look.p_value > p_value:
            return
        dates = look.series.dates[look.bad]
        series = series.take((series.dates < dates[0]) | (series.dates > dates[-1]))


def _recovery_within(look: RateLook) -> float | None:
    """The date by which a run was clearly healthy again, if the sum only stayed up until a second bad run came."""
    path, scheme = look.tests.path[look.bad], look.scheme
    clear = 10 * scheme.variances[look.bad].sum() / (scheme.allowances - scheme.means)[look.bad].sum()
    fallen = np.flatnonzero(np.maximum.accumulate(path) - path > clear)
    return float(look.series.dates[look.bad][fallen[0]]) if fallen.size and scheme.gamma == 1 else None
