"""A group's figures in sentences, and as a row of text."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from service.alarms.wording import DAY, MONTH, YEAR, counted, listed, money, number, some_of
from service.config.base import Length
from service.errors import InputError
from service.files.ages import SECONDS
from service.maintenance.card import Estimate
from service.parts.card import Law, LifeFit, Question
from service.parts.study import LEAST_SAVING, Study

_SECONDS_IN = {SECONDS: 1.0, "hours": 3600.0, "days": DAY, "weeks": 7 * DAY, "months": MONTH, "years": YEAR}
_PATTERNS = {
    "wear-out": "This is wear-out: the older it is, the likelier it is to fail",
    "random": "Its failures are random: an old one is about as good as a new one",
    "early": "These are early failures: a new one is likelier to fail than an old one, so check its make and fitting",
    "unclear": "The data cannot tell wear-out from random or early failure",
}


class Unit(NamedTuple):
    """That of the ages, and the one in which they are told."""

    own: str | None
    name: str = ""
    size: float = 1.0

    @classmethod
    def of(cls, own: str | None, typical: float) -> "Unit":
        if own != SECONDS:
            return cls(own, own or "")
        name = "years" if typical > 5 * YEAR else "days" if typical > 5 * DAY else "hours"
        return cls(own, name, _SECONDS_IN[name])

    def bare(self, age: float) -> str:
        return number(float(f"{age / self.size:.3g}"))

    def told(self, age: float) -> str:
        return f"{self.bare(age)} {self.name}".strip()

    def amount(self, name: str, span: Length | None) -> float | None:
        """A span that the user gave, in the ages' own unit."""
        if span and span.timed and self.own not in _SECONDS_IN:
            raise InputError(
                f"{name}: the ages are in {self.own or 'no stated unit'}, so it must be a plain number"
            )
        if span and not span.timed and self.own == SECONDS:
            raise InputError(f"{name}: the ages come from dates, so it needs a unit, as in 60d")
        return span.amount / (_SECONDS_IN[self.own or ""] if span.timed else 1) if span else None


def ranged(estimate: Estimate, unit: Unit = Unit(None), is_named: bool = True) -> str:  # noqa: B008
    """
    >>> ranged(Estimate(value=2.345, lower=1.2, upper=4)), ranged(Estimate(lower=900), Unit("km", "km"))
    ('2.35 (1.2 to 4)', 'at least 900 km')
    """
    said = unit.told if is_named else unit.bare
    if estimate.value is None:
        return f"at least {said(estimate.lower)}" if estimate.lower else ""
    if estimate.lower is None:
        return said(estimate.value)
    upper = "or more" if estimate.upper is None else f"to {unit.bare(estimate.upper)}"
    return f"{said(estimate.value)} ({unit.bare(estimate.lower)} {upper})"


def headline(fits: Sequence[LifeFit], unit: Unit) -> str:
    """Of several groups."""
    due = [f"{row.group} at {unit.told(row.replace_at)}" for row in fits if row.replace_at]
    worn = [row.group or "" for row in fits if row.pattern == "wear-out" and not row.replace_at]
    told = [f"Replace {some_of(due, 5)}."] * bool(due) + [f"Wearing out: {some_of(worn, 5)}."] * bool(worn)
    chance = f" Among {len(fits):,} groups, chance alone may make one in twenty seem to wear out." * (
        len(fits) >= 10
    )
    return " ".join(told) + chance if told else f"None of the {len(fits):,} groups is shown to wear out."


def summary_of(study: Study, unit: Unit, question: Question) -> list[str]:
    row = study.row
    return [
        " ".join(_life(row, unit, question)),
        *filter(None, (_modes(row), _policy(study, unit), " ".join(_demand(row, unit, question)))),
    ]


def _life(row: LifeFit, unit: Unit, question: Question) -> Iterator[str]:
    yield f"{counted(row.failures, 'failure')} and {counted(row.survivors, 'survivor')}."
    if not (row.b10.value or row.b10.lower):
        yield "No unit is known to have lasted for any time, so nothing can be said of its life."
        return
    if row.is_shape_assumed:
        why = "" if question.shape else "The data cannot give a shape (--shape sets it). "
        sure = f", with {question.confidence:.0%} confidence" * (not row.failures)
        b10, scale = ranged(row.b10, unit), ranged(row.scale, unit)
        yield f"{why}If the shape is {ranged(row.shape)}, B10 is {b10} and the scale {scale}{sure}."
        return
    yield f"{_PATTERNS[row.pattern]}. The Weibull shape is {ranged(row.shape)}."
    yield f"A tenth fail by {ranged(row.b10, unit)}, and the scale is {ranged(row.scale, unit)}."
    if row.lognormal and row.fits_better == "lognormal":
        yield f"A lognormal law fits clearly better, and by that a tenth fail by {ranged(row.lognormal.b10, unit)}."


def _modes(row: LifeFit) -> str:
    told = [f"{each.mode or 'no mode'}: {each.pattern}" for each in row.modes if each.pattern != "unclear"]
    rests = " They differ, so the advice rests on each mode's own fit." * row.rests_on_modes
    return f"By mode, {listed(told)}.{rests}" if told else rests.strip()


def _policy(study: Study, unit: Unit) -> str:
    row, policy = study.row, study.policy
    if not (policy and row.planned_cost and row.failure_cost):
        return ""
    planned, failed = (money(float(f"{each:.4g}")) for each in (row.planned_cost, row.failure_cost))
    costs = f"At {planned} for a planned change and {failed} for a failure"
    if row.replace_at:
        return (
            f"{costs}, replace it at {unit.told(row.replace_at)}. That costs {policy.saving:.0%} less than running"
            f" to failure, and {number(100 * policy.failing_first, 2)}% still fail first."
        )
    if row.planned_cost >= row.failure_cost:
        return f"{costs}, run to failure: a failure costs no more."
    if study.wears_out:
        return f"{costs}, run to failure: no replacement age would save even {LEAST_SAVING:.0%}."
    if policy.saving >= LEAST_SAVING:
        return (
            f"{costs}, run to failure for now, since wear-out is not shown. If the fit is right, replacing at"
            f" {unit.told(policy.age)} would save {policy.saving:.0%}."
        )
    return f"{costs}, run to failure: nothing shows that a new one is better than an old one."


def _demand(row: LifeFit, unit: Unit, question: Question) -> Iterator[str]:
    if row.horizon and (expected := row.expected):
        span = unit.told(row.horizon) + " units of age" * (not unit.name)
        count = f"at most {counted(expected.upper or 0, 'failure')}"
        if expected.value is not None:
            count = f"{counted(expected.value, 'failure')} ({expected.lower:,.0f} to {expected.upper:,.0f})"
        yield f"Left to run, the {row.in_service:,} in service can expect {count} in the next {span}."
    if row.lead_time and row.spares is not None:
        yield (
            f"Stock {counted(row.spares, 'spare')} to cover the failures in a lead time of {unit.told(row.lead_time)}"
            f" with a chance of {number(100 * question.service_level, 4)}%."
        )
    if (row.horizon and not row.expected) or (row.lead_time and row.spares is None):
        yield "The span asked for is too many lives long to forecast."
    if (question.horizon or question.lead_time) and not row.in_service:
        yield "None is in service, so there is nothing to forecast."


def law_cells(law: Law, unit: Unit) -> dict[str, str]:
    """By heading. One that begins with > is over numbers."""
    named = f" ({unit.name})" * bool(unit.name)
    return {
        ">Failures": f"{law.failures:,}",
        ">Survivors": f"{law.survivors:,}",
        "Pattern": law.pattern,
        ">Shape": ranged(law.shape) + " (assumed)" * law.is_shape_assumed,
        f">Scale{named}": ranged(law.scale, unit, is_named=False),
        f">B10{named}": ranged(law.b10, unit, is_named=False),
    }


def fit_cells(row: LifeFit, unit: Unit) -> dict[str, str]:
    policy = unit.told(row.replace_at) if row.replace_at else "" if row.saving is None else "run to failure"
    return (
        {"Group": row.group or ""}
        | law_cells(row, unit)
        | {">Replace at": policy, ">Saving": f"{row.saving:.0%}" if row.saving else ""}
        | {">Spares": "" if row.spares is None else f"{row.spares:,}"}
    )


def mode_rows(row: LifeFit, unit: Unit) -> list[dict[str, str]]:
    return [
        {"Group": row.group or "", "Mode": each.mode or "(none)"} | law_cells(each, unit)
        for each in row.modes
    ]
