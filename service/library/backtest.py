"""The work of `backtest`, and its result."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from service.backtest import card
from service.backtest.card import CaseRow, FailureRow, Totals
from service.backtest.machines import Machine, cases_by_machine
from service.backtest.plant import prepare
from service.backtest.score import Score, score
from service.backtest.terms import Question
from service.config.model import Config
from service.events.columns import Readings
from service.files.formats.source import Data
from service.files.layout import Layout
from service.library.analysis import replayed
from service.library.backtest_notes import remark_on
from service.library.class_analysis import ClassAnalysis
from service.library.inspection import Inspection
from service.library.reading import Watcher, read_files, unwatched
from service.library.results import NUMBER, TEXT, TIME, Result, Rows
from service.library.survey import Survey
from service.monitors.pauses import is_idle

if TYPE_CHECKING:
    from service.backtest.rivals import Contest
    from service.pages.report import Report

_WHERE = {"asset": TEXT, "time": TIME, "usage": NUMBER}
_FAILURE_COLUMNS = _WHERE | {
    "caught": pa.bool_(),
    "lead": NUMBER,
    "sensor": TEXT,
    "case": TEXT,
    "chance": NUMBER,
}
_FAILURE_COLUMNS |= {"component": TEXT, "description": TEXT, "cost": NUMBER}
_CASE_COLUMNS = _WHERE | dict.fromkeys(("sensor", "verdict", "id"), TEXT)


class Backtest(Result):
    """The figures have the names that `--json` gives them. As a table it is its failures.

    `inspection` says what was read. `refusals` lists the events that a monitor could not take.
    """

    verdict: str
    caught: int
    missed: int
    not_observed: int
    needless: int
    undecided: int
    repaired: int
    needless_rate: float | None
    median_lead: float | None
    share_in_alarm: float | None
    by_chance: float
    p_value: float | None
    saved: float | None
    saved_by_chance: float | None
    timed: bool
    window: float
    notice: float
    machines: int
    watched: float
    failures: Rows[FailureRow]
    cases: Rows[CaseRow]
    rivals: dict[str, Totals]
    inspection: Inspection
    refusals: list[str]

    def __init__(
        self,
        figures: card.Scorecard,
        found: Score,
        survey: Survey,
        inspection: Inspection,
        refusals: list[str],
    ) -> None:
        vars(self).update(figures)
        self.failures = Rows(figures.failures, _FAILURE_COLUMNS, dict)
        self.cases = Rows(figures.cases, _CASE_COLUMNS, dict)
        self._card, self._score, self._survey = figures, found, survey
        self.inspection, self.notes, self.doubts = inspection, inspection.notes, inspection.doubts
        self._sources, self.refusals = inspection._sources, refusals

    def to_dict(self) -> dict[str, Any]:
        """What `forewarn backtest --json` prints."""
        return self._card.model_dump(mode="json")

    def to_arrow(self) -> pa.Table:
        return self.failures.to_arrow()

    def lines(self) -> list[str]:
        return list(map(self._in_unit, [self.verdict, *card.sentences(self._card)]))

    def _in_unit(self, text: str) -> str:
        return self.inspection._in_unit(text)

    def _report(self, most: int) -> "Report":
        from service.library.misses import pictures_of_misses
        from service.pages.report import Report, Section
        from service.pictures.figure import Picture
        from service.pictures.timelines import timelines

        def table(title: str, sentence: str, rows: list[list[str]]) -> Picture:
            return Picture(title=title, sentence=sentence, figure=None, table=rows)

        figures, shown = self._card, 25 * most
        failures = card.failures_table(figures)
        more = f" These are the first {shown:,}; --json lists all." * (len(figures.failures) > shown)
        tables = [
            table("Each method", "On the same readings and failures.", card.methods_table(figures)),
            table("Each failure", f"The lead runs from the first message.{more}", failures[: shown + 1]),
        ]
        misses = pictures_of_misses(self._survey, self._score, figures, 5 * most)
        rest = f": the first {len(misses):,} of {self.missed:,}" * (len(misses) < self.missed)
        sections = [
            Section("Scores", tables),
            Section("Timelines", timelines(self._score, figures.timed, 10 * most)),
            *[Section(f"Misses{rest}", misses)] * bool(misses),
        ]
        return Report(
            "Backtest", self.inspection._dates(), [*self.lines(), *self.inspection.lines()], sections
        )


def backtest(
    sources: Sequence[Data],
    layout: Layout,
    config: Config,
    question: Question,
    with_rivals: bool = True,
    watch: Watcher = unwatched,
) -> Backtest:
    survey = Survey(read_files(sources, layout, watch, are_unlike=True))
    survey.match_names(layout)
    timed = question.is_timed(*survey.axes())
    machines, terms = prepare(question, timed, config, survey.extents(timed), survey.sensors, survey.logs, {})
    contests = _contests(survey, machines, timed) if with_rivals else {}

    def hear(block: Readings) -> None:
        for asset, positions, columns, values in survey.measured(block, timed):
            machines[asset].coverage.add(positions[np.diff(positions, prepend=-np.inf) > 0])
            if contests:
                idle = machines[asset].idle
                kept = ~is_idle(idle, positions) if idle.size else np.s_[:]
                contests[asset].add(positions[kept], columns[kept], values[kept])

    replay, seen = replayed(survey.history, layout, config, None, watch, hear)
    by_rival: dict[str, dict[str, Any]] = {}
    for asset, contest in contests.items():
        contest.finish()
        for name, cases in contest.cases.items():
            by_rival.setdefault(name, {})[asset] = cases
    each = list(machines.values())
    classes = ClassAnalysis(replay, config)
    found = score(each, cases_by_machine(classes.alarms, timed), terms)
    rivals = {name: score(each, cases, terms) for name, cases in by_rival.items()}
    remark_on(found, survey, terms, layout)
    return Backtest(
        card.scorecard(found, rivals, terms), found, survey, seen, replay.refusals + classes.errors
    )


def _contests(survey: Survey, machines: dict[str, Machine], timed: bool) -> dict[str, "Contest"]:
    from service.backtest.rivals import Contest  # SciPy's filters take half a second to import.

    return {
        name: Contest(
            survey.sensors[name],
            timed,
            last - first,
            [repair.at for repair in machines[name].repairs if repair.is_planned],
        )
        for name, (first, last) in survey.extents(timed).items()
    }
