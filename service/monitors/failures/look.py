"""One look at a failure history: which incidents count, and how strong their evidence is."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from detectors import failures
from detectors.dating import ENOUGH_RECORDS
from detectors.failures.shiryaev_roberts import LOOK_BACK, MEMORY
from detectors.failures.thresholds import RESOLVE_SHARE
from service.alarms.model import Severity
from service.config.rules import AssetRule
from service.monitors import pauses
from service.monitors.axis import amount_on
from service.monitors.dates import begins_late, count_believed, count_unset
from service.monitors.failures.history import History

_DEFAULT_MERGE_SECONDS = 3600.0
_CRITICAL_CAUTION = 0.96
"""The rarer an alarm, the more of its false ones come from assets whose clustering was underestimated."""
_PROBABLY_OVER, _CLEARLY_OVER = 10.0, 200.0
"""Odds that a burst has ended. At the first it opens no episode, and at the second it keeps none open."""


@dataclass(frozen=True, slots=True)
class View:
    """The incidents after the first of `positions`, as cumulative `times` on a clock that stops during pauses.

    If `quiet`, the last is no failure but the present. The evidence is then what the next failure
    would show if it came now: it can only fade from here, so acting early costs no false alarm.
    """

    positions: NDArray[np.float64]
    times: NDArray[np.float64]
    quiet: bool
    timed: bool
    mtbf: float | None
    orders: NDArray[np.float64]
    """The records that were merged into the incidents."""
    late_start: float | None
    """The usage at which the log is taken to begin, if not at 0."""
    is_start_assumed: bool


@dataclass(frozen=True, slots=True)
class Verdict:
    """`score` against the levels; the change covers the last `failures` gaps."""

    score: float
    failures: int
    threshold: float
    severity: Severity | None
    shape: float = 1.0
    look_back: int = LOOK_BACK
    """Less if a burst has ended: only the gaps since then count."""
    may_fade: bool = True

    @property
    def faded(self) -> bool:
        return self.may_fade and self.score < self.threshold * RESOLVE_SHARE


def view_of(history: History, rule: AssetRule, mode: int | None, near: float, now: float | None) -> View:
    """The history as seen from position `near`, for one mode or all, and quiet until `now` if given."""
    timed = bool(history.timed)
    records = history.records[_believable(history, near)]
    idle = pauses.stretches(history.pauses) if history.pauses else None
    if idle is not None:
        records = records[~pauses.is_idle(idle, records["at"])]
    start = _start_of(history, rule, records["at"])
    late = (
        float(records["at"][0])
        if start is None and history.is_start_assumed and not history.overflowed
        else None
    )
    orders = records["at"] if mode is None else records["at"][records["mode"] == mode]
    positions = orders if start is None else np.concatenate(([start], orders))
    incidents = failures.merge_incidents(positions, merge_within(rule, timed))
    if quiet := now is not None and incidents.size > 0 and now > incidents[-1]:
        incidents = np.append(incidents, now or 0.0)
    clock = incidents if idle is None else pauses.running(idle, incidents)
    if quiet and clock[-1] <= clock[-2] + merge_within(rule, timed):
        incidents, clock, quiet = incidents[:-1], clock[:-1], False
    incidents, clock = incidents[-MEMORY - 1 :], clock[-MEMORY - 1 :]
    times = (
        clock[1:] - clock[:1] if idle is None else np.maximum.accumulate(np.maximum(clock[1:] - clock[:1], 0))
    )
    return View(
        incidents,
        times,
        bool(quiet),
        timed,
        amount_on(rule.mtbf, timed, "mtbf"),
        orders,
        late,
        history.is_start_assumed,
    )


def _believable(history: History, near: float) -> slice:
    """Not those in doubt, nor a few that earlier ones have since left far ahead, nor those with an unset date."""
    positions, timed = history.records["at"], bool(history.timed)
    strays = positions.size - int(np.searchsorted(positions, near, side="right"))
    count = count_believed(positions, strays if strays < ENOUGH_RECORDS else 0, timed)
    return slice(
        count_unset(positions, timed), min(count, int(np.searchsorted(positions, history.doubted_from)))
    )


def _start_of(history: History, rule: AssetRule, positions: NDArray[np.float64]) -> float | None:
    """None if the gap before the first record was not observed."""
    if history.overflowed:
        return None
    if history.is_start_assumed:
        mtbf = amount_on(rule.mtbf, False, "mtbf") or 0.0
        return (
            None if begins_late(failures.merge_incidents(positions, merge_within(rule, False)), mtbf) else 0.0
        )
    return history.start


def merge_within(rule: AssetRule, timed: bool) -> float:
    if rule.merge_within is not None and rule.merge_within.timed == timed:
        return rule.merge_within.amount
    return _DEFAULT_MERGE_SECONDS if timed else 0.0


def judge(view: View, rule: AssetRule, improving: bool) -> Verdict:
    known, count = view.mtbf is not None, view.times.size
    by_paper = rule.rule == "paper" and not improving
    budget = rule.improvement_every if improving else rule.warning_every
    lowest = (
        1 / rule.paper_warning
        if by_paper
        else failures.threshold_for_budget(budget, count, known_mtbf=known, improving=improving)
    )
    if count < (1 if known else 2) or not view.times[-1]:
        return Verdict(0.0, 0, lowest, None)
    if by_paper:
        return _by_paper(view, lowest, 1 / rule.paper_critical)
    shape = failures.gap_shape(view.times) if rule.clustering else 1.0
    if not improving:
        return _worsening(view, rule, lowest, shape)
    change = failures.rate_change(view.times, view.mtbf, improving=True, shape=shape)
    return Verdict(
        change.statistic, change.failures, lowest, "info" if change.statistic >= lowest else None, shape
    )


def _by_paper(view: View, lowest: float, critical: float) -> Verdict:
    lookback = failures.smallest_lookback(view.times, view.mtbf)
    score = 1 / lookback.p_value
    return Verdict(score, lookback.failures, lowest, _severity(score, lowest, score >= critical))


def _worsening(view: View, rule: AssetRule, lowest: float, shape: float) -> Verdict:
    look_back, may_fade = LOOK_BACK, True
    change = failures.rate_change(view.times, view.mtbf, shape=shape)
    if change.statistic >= lowest * RESOLVE_SHARE:
        ending = failures.burst_end(view.times, change.failures, view.mtbf, shape=shape)
        if ending.odds >= _PROBABLY_OVER:
            look_back, may_fade = ending.since, ending.odds >= _CLEARLY_OVER
            change = failures.rate_change(view.times, view.mtbf, shape=shape, look_back=look_back)
    severity = _severity(change.statistic, lowest, _is_critical(view, rule, change.statistic, look_back))
    return Verdict(change.statistic, change.failures, lowest, severity, shape, look_back, may_fade)


def _is_critical(view: View, rule: AssetRule, score: float, look_back: int) -> bool:
    """It must hold even if the asset's failures cluster more than they seem to."""
    level = failures.threshold_for_budget(
        rule.critical_every, view.times.size, known_mtbf=view.mtbf is not None
    )
    if score < level or not rule.clustering:
        return score >= level
    least = failures.gap_shape(view.times, _CRITICAL_CAUTION)
    return failures.rate_change(view.times, view.mtbf, shape=least, look_back=look_back).statistic >= level


def _severity(score: float, lowest: float, is_critical: bool) -> Severity | None:
    return None if score < lowest else "critical" if is_critical else "warning"


def decide(
    at_failure: View | None, at_present: View | None, rule: AssetRule, improving: bool
) -> tuple[View, Verdict] | None:
    """The view that counts, of the last failure's (None on a tick) and that of the quiet time since.

    Quiet time only ever speaks against degradation and for improvement.
    """
    last = (at_failure, judge(at_failure, rule, improving)) if at_failure else None
    if at_present is None or not at_present.quiet:
        return last
    present = judge(at_present, rule, improving)
    if improving and (present.severity is not None or (last is not None and last[1].faded)):
        return at_present, present
    return (at_present, present) if present.faded and not improving else last
