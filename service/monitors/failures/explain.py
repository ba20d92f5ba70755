"""The sentence and the numbers behind a failure alarm."""

from dataclasses import asdict
from typing import Any

from detectors import failures
from service.alarms import wording
from service.alarms.episodes import Finding
from service.alarms.model import Present, Severity
from service.config.rules import AssetRule
from service.monitors.failures.look import Verdict, View


def finding_for(
    problem: str,
    subject: str,
    mode: str | None,
    view: View,
    verdict: Verdict,
    rule: AssetRule,
    improving: bool,
) -> Finding:
    name = f"{subject} ({mode})" if mode else subject
    if not verdict.failures:
        return Finding(
            problem, "failure_rate", None, 1.0, f"{name} has too few failures left to show a trend."
        )
    evidence = _evidence(view, verdict, rule, improving) | {"mode": mode}
    if rule.rule == "paper" and not improving:
        p_value = failures.smallest_lookback_p_value(view.times, view.mtbf)
    else:
        p_value = failures.rate_change_p_value(
            view.times, view.mtbf, improving=improving, shape=verdict.shape, look_back=verdict.look_back
        )
    if verdict.severity is None:
        summary = _cleared(name, view, improving)
    else:
        budget = _budget(_budget_of(rule, verdict.severity, improving))
        summary = f"{_change(name, view, verdict, improving)}; {budget}.{late_start_remark(view.late_start)}"
        if (
            view.is_start_assumed
            and not (view.positions[0] or view.mtbf)
            and view.times.size == verdict.failures + 1
        ):
            summary += (
                " That earlier pace assumes that its log begins at usage 0; if not, give it a start record."
            )
    return Finding(problem, "failure_rate", verdict.severity, p_value, summary, evidence)


def present_figures(subject: str, mode: str, view: View, verdict: Verdict) -> Present:
    name = f"{subject} ({mode})" if mode else subject
    onset = wording.position_field(_split(view, verdict)[0], view.timed)
    return Present(summary=f"{_change(name, view, verdict, improving=False)}.", onset=onset)


def late_start_remark(usage: float | None) -> str:
    if usage is None:
        return ""
    return (
        f" Its log is taken to begin with its first failure, at {wording.moment(usage, False)}, and not at 0."
    )


def _orders(view: View, verdict: Verdict) -> int:
    """The records behind the failures of the change."""
    return int((view.orders >= view.positions[view.positions.size - verdict.failures]).sum())


def _split(view: View, verdict: Verdict) -> tuple[float, float, float]:
    """The onset, the length since, and the MTBF before."""
    earlier = view.times.size - verdict.failures
    onset = float(view.times[earlier - 1]) if earlier else 0.0
    usual = view.mtbf or (onset / earlier if onset else float(view.times[-1]) / view.times.size)
    return float(view.positions[earlier]), float(view.times[-1]) - onset, usual


def _evidence(view: View, verdict: Verdict, rule: AssetRule, improving: bool) -> dict[str, Any]:
    onset, window, usual = _split(view, verdict)
    evidence: dict[str, Any] = {
        "direction": "improvement" if improving else "degradation",
        "rule": "calibrated" if improving else rule.rule,
        "onset": wording.position_field(onset, view.timed),
        "window": window,
        "observed": verdict.failures - view.quiet,
        "expected": window / usual,
        "mtbf_before": usual,
        "mtbf_known": view.mtbf is not None,
        "gap_shape": verdict.shape,
        "statistic": verdict.score,
        "threshold": verdict.threshold,
        "budget": _budget_of(rule, verdict.severity, improving),
    }
    real = view.times[: view.times.size - view.quiet]
    evidence["failures"] = real.size
    if real.size:
        lookback = failures.smallest_lookback(real, view.mtbf)
        band = None if view.mtbf else failures.lookback_band(real, lookback.failures)
        evidence["lookback"] = asdict(lookback) | {"band_90": band}
    if real.size > 1:
        evidence["residual"] = asdict(failures.residual_test(real))
        evidence["crow_amsaa"] = asdict(failures.crow_amsaa(real))
    return evidence


def _budget_of(rule: AssetRule, severity: Severity | None, improving: bool) -> dict[str, float] | None:
    if improving:
        return {"failures": rule.improvement_every}
    if rule.rule == "paper":
        return None
    return {"failures": rule.critical_every if severity == "critical" else rule.warning_every}


def _budget(budget: dict[str, float] | None) -> str:
    if budget is None:
        return "the published look-back rule raised this, with no false-alarm budget"
    return f"chance alone raises such an alarm at most once in {wording.number(budget['failures'])} failures"


def _change(name: str, view: View, verdict: Verdict, improving: bool) -> str:
    onset, window, usual = _split(view, verdict)
    count, orders = verdict.failures - view.quiet, _orders(view, verdict)
    observed = wording.counted(count, "failure") + f" ({orders:,} work orders)" * (orders > count)
    was_idle = view.positions[-1] - onset > window * 1.001
    return (
        f"{name} is failing {'less' if improving else 'more'} often: {observed} in the "
        f"{wording.length(window, view.timed)}{' of running' * bool(was_idle)} "
        f"since {wording.moment(onset, view.timed)}, against "
        f"{wording.number(window / usual, 2)} expected at its {'stated' if view.mtbf else 'earlier'} "
        f"pace of one per {wording.length(usual, view.timed)}"
    )


def _cleared(name: str, view: View, improving: bool) -> str:
    previous = float(view.times[-2]) if view.times.size > 1 else 0.0
    gap = wording.length(float(view.times[-1]) - previous, view.timed)
    usual = wording.length(view.mtbf or float(view.times[-1]) / view.times.size, view.timed)
    latest = (
        f"it has run {gap} without a failure since {wording.moment(float(view.positions[-2]), view.timed)}"
        if view.quiet
        else f"its latest failure came after {gap}"
    )
    return (
        f"{name} no longer shows a {'lower' if improving else 'raised'} failure rate: {latest}, "
        f"against {'a stated' if view.mtbf else 'a lifetime average of'} {usual} between failures."
    )
