"""The tuning that a machine's verdicts call for, or why there is none, as figures and in words."""

from collections.abc import Callable, Mapping, Sequence
from typing import Literal

from pydantic import BaseModel, Field

from service.alarms.cases import worst_of
from service.alarms.model import Alarm, Severity
from service.alarms.wording import counted, in_own_unit, length, moment, some_of
from service.config.rules import SensorRule
from service.events.control import Tuning
from service.events.fields import Time
from service.library.preview import Rerun
from service.library.silencing import Catch, PastCase, Search, Span, Trial, cuts_between, spans_of
from service.storage.cases.judged import FEWEST_VERDICTS, JudgedCase
from service.storage.cases.log import Verdict

Finding = Literal["proposed", "too_few", "out_of_reach", "silenced", "inseparable"]
_MOST_NAMED = 4


class SensorChange(BaseModel):
    sensor: str
    changes: dict[str, float | str] = Field(description="The settings that are new.")
    settings: dict[str, float | str] = Field(description="Its whole tuning, as `PUT /v1/tuning` takes it.")


class CaseOutcome(BaseModel):
    id: str
    time: Time | None
    usage: float | None
    sensors: list[str]
    verdict: Verdict | None
    caught_failure: bool
    present: Severity | None = Field(description="What the replay raises under the tuning in force.")
    proposed: Severity | None = Field(description="And under the proposal. Null is nothing.")
    delay: float | None = Field(description="How much later it opens: seconds, or with no `time`, usage.")
    outcome: str = Field(description="In a few words.")


class Proposal(BaseModel):
    id: str = Field(description="To apply it by. It changes with the cases, verdicts and tunings behind it.")
    asset: str
    finding: Finding
    summary: str
    tunings: list[SensorChange] = Field([], description="Empty unless one is `proposed`.")
    cases: list[CaseOutcome] = Field([], description="Its preview: the machine's cases, oldest first.")


def is_unwanted(case: JudgedCase) -> bool:
    """Whether it was not useful, and only a drift. No limit is ever moved to silence a case."""
    return case.verdict == "not_useful" and all(alarm.monitor == "drift" for alarm in case.alarms)


class Proposer:
    """`catches` are by case. `rerun_at` gives the machine's readings, cut at some places."""

    def __init__(
        self,
        name: str,
        asset: str,
        judged: Sequence[JudgedCase],
        catches: Mapping[str, Sequence[Catch]],
        rerun_at: Callable[[Sequence[int]], Rerun],
        rule_of: Callable[[str], SensorRule],
    ) -> None:
        self._name, self._asset, self._rerun_at, self._rule_of = name, asset, rerun_at, rule_of
        self._judged = {case.id: case for case in judged}
        self._cases = [PastCase(case.id, _spans(case, judged), catches.get(case.id, ())) for case in judged]
        self._wanted = [c for c in self._cases if c.catches or self._judged[c.id].verdict == "real"]
        self._count = sum(case.verdict == "not_useful" for case in judged)

    def proposal(self) -> Proposal:
        if self._count < FEWEST_VERDICTS:
            return self._none("too_few", f"A tuning is proposed once {FEWEST_VERDICTS} have been.")
        drifts = [case for case in self._cases if is_unwanted(self._judged[case.id]) and not case.catches]
        if len(drifts) < FEWEST_VERDICTS:
            return self._none(
                "out_of_reach",
                f"A tuning needs {FEWEST_VERDICTS} that were only a sensor's drift and caught no failure, "
                f"and there {'is' if len(drifts) == 1 else 'are'} {len(drifts) or 'none'}.",
            )
        cuts = cuts_between(self._cases)
        rerun = self._rerun_at(cuts)
        present = spans_of(rerun.present)
        unwanted = [case for case in drifts if case.raised_in(present)]
        if len(unwanted) < FEWEST_VERDICTS:
            return self._not_raised(drifts, len(unwanted), rerun)
        wanted = [case for case in self._wanted if case.raised_in(present)]
        trial = Search(rerun, cuts, unwanted, wanted, self._rule_of).run()
        if obstacle := self._obstacle(trial, wanted):
            return self._none("inseparable", obstacle)
        outcomes = [self._outcome(case, present, trial) for case in self._cases]
        return Proposal(
            id=self._name,
            asset=self._asset,
            finding="proposed",
            summary=self._summary(len(unwanted), outcomes, trial, rerun),
            tunings=[_change(name, rerun.in_force[name], each) for name, each in trial.tunings.items()],
            cases=outcomes,
        )

    @property
    def _opening(self) -> str:
        verb = "was" if self._count == 1 else "were"
        return f"{counted(self._count, 'case')} on {self._asset} {verb} judged not useful."

    def _none(self, finding: Finding, reason: str) -> Proposal:
        return Proposal(
            id=self._name, asset=self._asset, finding=finding, summary=f"{self._opening} {reason}"
        )

    def _not_raised(self, drifts: Sequence[PastCase], raised: int, rerun: Rerun) -> Proposal:
        own = {name for case in drifts for name in case.sensors}
        untuned = {
            name: Tuning() for name, tuning in rerun.in_force.items() if name in own and tuning != Tuning()
        }
        without = spans_of(rerun.under(untuned))
        if (silenced := sum(bool(case.raised_in(without)) for case in drifts) - raised) > 0:
            return self._none(
                "silenced",
                f"The tuning in force on {some_of(list(untuned), _MOST_NAMED)} silences {self._share(silenced)} in "
                "a replay, so no other is proposed.",
            )
        return self._none(
            "out_of_reach",
            f"A replay of the readings that are kept raises {raised or 'none'} of them under the present settings, "
            "which is too few to try a tuning on.",
        )

    def _obstacle(self, trial: Trial, wanted: Sequence[PastCase]) -> str | None:
        if trial.noisy:
            return (
                f"No tuning can silence them: {some_of(sorted(trial.noisy), _MOST_NAMED)} would still warn under "
                "every setting that was tried. If a load or a product explains them, tell Forewarn with follows, "
                "gate_sensor or a state."
            )
        if trial.lost:
            return (
                "No tuning can separate them from what mattered: any that silences them would miss "
                f"{self._named(trial.lost)}."
            )
        if unseen := [c for c in self._wanted if c not in wanted and c.sensors & trial.tunings.keys()]:
            return (
                f"No tuning can be shown to keep {self._named(unseen)}, since a replay of the readings that are kept "
                "does not raise that even under the present settings."
            )
        return None

    def _named(self, cases: Sequence[PastCase]) -> str:
        named = []
        for reason, caught in (("judged real", False), ("which caught a failure", True)):
            if days := [_when(case.spans[0].raised[0]) for case in cases if bool(case.catches) == caught]:
                named.append(f"the case{'s' * (len(days) > 1)} of {some_of(days, _MOST_NAMED)} ({reason})")
        return " and ".join(named)

    def _share(self, count: int) -> str:
        return f"all {count:,}" if count == self._count else f"{count:,} of them"

    def _outcome(self, case: PastCase, present: Sequence[Span], trial: Trial) -> CaseOutcome:
        """Of the two replays, the one in which it fares worse."""
        judged, before = self._judged[case.id], case.raised_in(present)
        first, afters = judged.alarms[0], [case.raised_in(each) for each in trial.replays]
        was, now, delay = _severity(before), None, None
        if before and all(afters):
            now = "critical" if all(_severity(each) == "critical" for each in afters) else "warning"
            delay = max(_place(each[0].raised[0]) - _place(before[0].raised[0]) for each in afters)
        if not before:
            outcome = "Not raised by the replay" if case.spans else "Not affected"
        elif delay is None:
            is_left = any(alarm.monitor not in ("drift", "limit_forecast") for alarm in judged.alarms)
            outcome = "Its drift is silenced" if is_left else "May be silenced" if any(afters) else "Silenced"
        else:
            later = in_own_unit(f", {length(abs(delay), bool(first.time))} later", first.tags)
            outcome = f"Kept{later * (delay > 0)}{', as a warning only' * (was == 'critical' != now)}"
        return CaseOutcome(
            id=case.id,
            time=first.time,
            usage=first.usage,
            sensors=sorted({alarm.sensor for alarm in judged.alarms if alarm.sensor}),
            verdict=judged.verdict,
            caught_failure=bool(case.catches),
            present=was,
            proposed=now,
            delay=delay,
            outcome=outcome,
        )

    def _summary(self, silenced: int, outcomes: Sequence[CaseOutcome], trial: Trial, rerun: Rerun) -> str:
        real = sum(each.verdict == "real" for each in outcomes)
        caught = sum(each.caught_failure and each.verdict != "real" for each in outcomes)
        kept = [f"the {counted(real, 'case')} judged real"] * bool(real)
        kept += [f"the {counted(caught, 'case')} that caught a failure"] * bool(caught)
        sentences = [
            self._opening,
            f"In a replay, this tuning silences {self._share(silenced)}"
            + (f" and keeps {' and '.join(kept)}." if kept else "."),
        ]
        if not any(case.sensors & trial.tunings.keys() for case in self._wanted):
            sentences.append("No real case has tested it, so check that it would let a true fault through.")
        if (latest := max(outcomes, key=lambda each: each.delay or 0)).delay and latest.delay > 0:
            later = in_own_unit(
                length(latest.delay, bool(latest.time)), self._judged[latest.id].alarms[0].tags
            )
            sentences.append(f"What it keeps opens up to {later} later.")
        lowered = [c for c in outcomes if c.present == "critical" and c.proposed == "warning"]
        if lowered:
            sentences.append(f"It makes {counted(len(lowered), 'critical case')} only a warning.")
        others = [c for c in outcomes if c.present and not c.proposed and c.verdict != "not_useful"]
        if others:
            sentences.append(f"It also silences {counted(len(others), 'other case')}.")
        for name, tuning in trial.tunings.items():
            if tuning.harmful != rerun.in_force[name].harmful:
                way = "fall" if tuning.harmful == "rising" else "rise"
                sentences.append(f"A {way} of {name} will no longer warn, however large.")
        return " ".join(sentences)


def _spans(case: JudgedCase, judged: Sequence[JudgedCase]) -> list[Span]:
    """A case that an undated reset ended was over before the next began."""
    own = spans_of(case.alarms)
    if all(span.end < float("inf") for span in own):
        return own
    starts = (span.start for other in judged if other is not case for span in spans_of(other.alarms))
    return spans_of(case.alarms, min((at - 2 for at in starts if at > own[-1].start), default=float("inf")))


def _change(sensor: str, old: Tuning, new: Tuning) -> SensorChange:
    settings = new.model_dump(exclude_none=True)
    changes = {key: value for key, value in settings.items() if getattr(old, key) != value}
    return SensorChange(sensor=sensor, changes=changes, settings=settings)


def _severity(spans: Sequence[Span]) -> Severity | None:
    return worst_of(alarm for span in spans for alarm in span.raised) if spans else None


def _place(alarm: Alarm) -> float:
    return alarm.time.timestamp() if alarm.time else alarm.usage or 0.0


def _when(alarm: Alarm) -> str:
    return f"{alarm.time:%Y-%m-%d}" if alarm.time else in_own_unit(moment(_place(alarm), False), alarm.tags)
