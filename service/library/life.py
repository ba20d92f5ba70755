"""The work of `life`, and its result."""

import math
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa

from service.alarms.wording import USAGE_UNIT, YEAR, counted, some_of
from service.config.model import Config
from service.errors import InputError
from service.files.ages import SECONDS, Units, units_in
from service.files.decide.ages import holds_lives
from service.files.formats.source import Data
from service.files.layout import NO_STATE, Layout
from service.files.orders import Logs
from service.files.table import Table
from service.files.unlike import unlike_tables
from service.library.maintenance import accounts_in, for_orders, plant_of
from service.library.reading import Watcher, names_of, reading, unwatched
from service.library.results import COUNT, NUMBER, TEXT, Result, Rows
from service.maintenance.modes import grouping_of, parse_by, ungrouped
from service.maintenance.telling import table_of
from service.parts import telling
from service.parts.card import LifeCard, LifeFit, Question
from service.parts.orders import Costs, units_of
from service.parts.study import Study

if TYPE_CHECKING:
    from service.pages.report import Report

_RANGES = ("shape", "scale", "b10", "expected")
_COLUMNS = (
    {"group": TEXT, "failures": COUNT, "survivors": COUNT, "pattern": TEXT}
    | {f"{name}{end}": NUMBER for name in _RANGES for end in ("", "_lower", "_upper")}
    | dict.fromkeys(("mean", "replace_at", "saving", "horizon"), NUMBER)
    | {"in_service": COUNT, "spares": COUNT}
)
_MOST_TOLD = 4


class Lives(NamedTuple):
    units: list[Units]
    unit: str | None
    costs: dict[str | None, Costs]


class LifeAnalysis(Result):
    """The figures have the names that `--json` gives them. As a table it is its fits, one a group."""

    fits: Rows[LifeFit]
    unit: str | None
    confidence: float
    service_level: float

    def __init__(self, lives: Lives, question: Question, layout: Layout, watch: Watcher = unwatched) -> None:
        groups, spellings = defaultdict[str | None, list[Units]](list), dict[str | None, str | None]()
        for each in lives.units:
            groups[spellings.setdefault(each.group and each.group.casefold(), each.group)].append(each)
        self._unit = telling.Unit.of(lives.unit, float(np.median([each.lower for each in lives.units])))
        horizon, lead_time = (
            self._unit.amount("horizon", question.horizon),
            self._unit.amount("lead time", question.lead_time),
        )
        if lives.unit == "hours" and any(
            each and each.timed for each in (question.horizon, question.lead_time)
        ):
            layout.doubt(
                "units are taken to run round the clock. If not, give spans as a plain number of running hours"
            )
        self._studies = []
        with watch("Fitting", len(groups), 30) as advance:
            for name, units in groups.items():
                self._studies.append(study := Study(name, units, question))
                study.decide(lives.costs.get(name, Costs()))
                study.forecast(horizon or lead_time or _usual_horizon(study, lives.unit), lead_time)
                study.row.summary = telling.summary_of(study, self._unit, question)
                advance(1)
        self._studies.sort(key=lambda each: (-each.row.failures, each.row.group or ""))
        levels = {"confidence": question.confidence, "service_level": question.service_level}
        self._card = LifeCard(fits=[each.row for each in self._studies], unit=lives.unit, **levels)
        vars(self).update(self._card)
        self.fits = Rows(self._card.fits, _COLUMNS, _flat)
        _remark_on(self.fits, question, layout)
        self.notes, self.doubts, self._sources = layout.notes, layout.doubts, layout.taken

    def to_dict(self) -> dict[str, Any]:
        """What `forewarn life --json` prints."""
        return self._card.model_dump(mode="json")

    def to_arrow(self) -> pa.Table:
        return self.fits.to_arrow()

    def lines(self) -> list[str]:
        told = sorted(self.fits, key=lambda row: -(row.saving or 0) * row.failures * (row.failure_cost or 0))
        found = [f"{row.group}: " * bool(row.group) + " ".join(row.summary) for row in told[:_MOST_TOLD]]
        found = [telling.headline(told, self._unit), *found] if len(told) > 1 else told[0].summary
        more = f"There are {counted(len(told) - _MOST_TOLD, 'more group')}. " * (len(told) > _MOST_TOLD)
        return [*found, f"{more}Ranges are {self.confidence:.0%}."]

    def _report(self, most: int) -> "Report":
        from service.pages.report import Report, Section
        from service.pictures.figure import Picture
        from service.pictures.life import life_pictures
        from service.pictures.maintenance import headed

        table = headed(table_of([telling.fit_cells(row, self._unit) for row in self.fits[: 25 * most]]))
        sentence = "B10 is the age by which a tenth have failed, and the scale that by which 63% have."
        sections = [Section("Fits", [Picture(title="Weibull", sentence=sentence, figure=None, table=table)])]
        for study in self._studies[:most]:
            if pictures := life_pictures(study, self._unit, self.confidence):
                told = Picture(title="What it means", sentence=" ".join(study.row.summary), figure=None)
                sections.append(
                    Section(study.row.group or "All units", [told] * (len(self.fits) > 1) + pictures)
                )
        return Report("Life", "", self.lines(), sections)


def life(
    sources: Sequence[Data],
    layout: Layout,
    config: Config,
    question: Question,
    as_of: datetime | None = None,
    watch: Watcher = unwatched,
) -> LifeAnalysis:
    layout, name = for_orders(layout), names_of(sources)
    with reading(sources, watch) as advance:
        tables = [table for table in unlike_tables(sources, layout, advance) if not table.is_empty]
        kinds = [
            not t.is_events and holds_lives(t.profile, t.layout, t.sample)
            for t in tables
            if t.is_events or t.profile.rows
        ]
        if len(set(kinds)) > 1:
            raise InputError(
                f"{name}: some are tables of ages and some are logs of orders; give one kind at a time"
            )
        if any(kinds):
            lives = _of_tables(tables, layout, question, as_of)
        elif as_of:
            raise InputError(
                "--as-of is for a table of fitting and removal dates. To cut a log short, give --where"
            )
        else:
            lives = _of_logs(Logs(tables, layout), name, layout, config, question, watch)
    dead = sum(each.number for each in lives.units if not each.upper)
    if dead:
        layout.doubt(
            f"{counted(dead, 'failure')} at age 0 cannot be fitted, and {'is' if dead == 1 else 'are'} left out"
        )
    if not (units := [each for each in lives.units if each.upper]):
        raise InputError(f"{name}: {'no row meets --where' if layout.conditions else 'no lives'}")
    return LifeAnalysis(lives._replace(units=units), question, layout, watch)


def _of_tables(tables: list[Table], layout: Layout, question: Question, as_of: datetime | None) -> Lives:
    found, units = list[list[Units]](), set[str | None]()
    for table in tables:
        own, unit = units_in(table, question.by, as_of)
        if own and own in found:
            layout.doubt(f"{table.name} says just what an earlier file does, so it is passed over")
        else:
            found.append(own)
            units.add(unit)
    if len(named := sorted(filter(None, units))) > 1:
        raise InputError(f"the files' ages are in {' and '.join(named)}; give one unit at a time")
    return Lives([each for own in found for each in own], next(iter(named), None), {})


def _of_logs(
    logs: Logs, name: str, layout: Layout, config: Config, question: Question, watch: Watcher
) -> Lives:
    accounts = accounts_in(logs, name, layout, config, watch, prefers_usage=True)
    if len({each.timed for each in accounts}) > 1:
        timed = 2 * sum(each.timed for each in accounts) >= len(accounts)
        left = [each.asset for each in accounts if each.timed != timed]
        layout.doubt(
            f"left out, since their orders have no {'date' if timed else 'usage'}: {some_of(left, 3)}"
        )
        accounts = [each for each in accounts if each.timed == timed]
    if (question.by or "").casefold() == NO_STATE:
        grouping = ungrouped(accounts)
    else:
        grouping = grouping_of(accounts, parse_by(question.by), ("component", "mode", "text"))
    units, costs = units_of(plant_of(accounts, layout), grouping)
    if not units:
        raise InputError(
            f"{name}: no life has a known beginning, which takes an earlier order for the same part"
        )
    layout.say(
        f"a life runs from one order for a {grouping.by.replace('text', 'part')} to the next on the same asset."
        " One that an asset has had no order for is of unknown age, and counts neither in the fit nor as in service"
        if grouping.by
        else "a life runs from one failure of an asset to its next, as if each repair made it new"
    )
    if grouping.by == "text":
        layout.doubt(
            "the parts come from the words of the orders. Where an asset has several of a part, or an order did not"
            " renew it, lives seem short and early. If a column names the part, give --map component=COLUMN"
        )
    names = {each.tags.get(USAGE_UNIT) for each in accounts}
    return Lives(units, SECONDS if accounts[0].timed else names.pop() if len(names) == 1 else None, costs)


def _usual_horizon(study: Study, unit: str | None) -> float | None:
    """A year, or a round number near a tenth of the oldest age."""
    oldest = float(study.ages.lower.max())
    if unit == SECONDS:
        return YEAR if oldest > YEAR / 4 else None
    return float(f"{oldest / 10:.1g}") if 0 < oldest < math.inf else None


def _remark_on(fits: Sequence[LifeFit], question: Question, layout: Layout) -> None:
    if question.planned_cost and question.failure_cost:
        return
    if any(row.saving is not None for row in fits):
        layout.say("costs that were not given are the log's own means, which may leave out lost production")
    elif question.planned_cost or question.failure_cost:
        raise InputError("a replacement age needs both a planned cost and a failure cost")
    elif any(row.pattern == "wear-out" for row in fits):
        layout.say("for the age at which to replace, give --planned-cost and --failure-cost")


def _flat(row: LifeFit) -> dict[str, Any]:
    ends = ((name, getattr(row, name) or ()) for name in _RANGES)
    return vars(row) | {
        f"{name}_{end}".removesuffix("_value"): value for name, own in ends for end, value in own
    }
