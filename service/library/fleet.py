"""The work of `forewarn fleet`, and its result."""

import math
from collections import defaultdict
from collections.abc import Callable
from datetime import date
from typing import TYPE_CHECKING, Any, NamedTuple

import pyarrow as pa
from pydantic import ValidationError

from detectors.fleet import Fit, History, HistoryError, fit_counts, fit_least_squares
from service.alarms.episodes import rounded
from service.alarms.wording import counted, number
from service.config.model import Config
from service.config.rules import FleetRule
from service.errors import AmbiguousError, InputError, RefusedError
from service.events.control import Reset
from service.events.fleet import FleetPeriod, Period
from service.events.parse import EventError, explain, parse_fields, shown
from service.files.decide.fleet import plan_fleet
from service.files.formats.source import Data
from service.files.layout import Layout
from service.files.table import Table
from service.files.vocabulary import FLEET_SYNONYMS
from service.library.reading import names_of
from service.library.results import NUMBER, TEXT, Result
from service.monitors.fleet.report import backtest_of, fleet_report
from service.monitors.fleet.totals import Totals

if TYPE_CHECKING:
    from service.pages.report import Report

SCENARIOS = {"forecast": "no replacement", "given_plan": "given plan", "plan": "recommended plan"}
COLUMNS = ("period", "replace", "expected", "lower_50", "upper_50", "lower_95", "upper_95", "confidence")


class Question(NamedTuple):
    """As the flags of the same names. Those that are None come from the configuration."""

    fleet: str | None = None
    horizon: int | None = None
    target: float | None = None
    confidence: float | None = None
    replace: str | None = None
    method: str = "likelihood"

    @classmethod
    def parse(cls, horizon: str, target: str, confidence: str) -> "Question":
        """As they are typed into a form, where the confidence may be a percentage."""
        texts = {"horizon": horizon, "target": target, "confidence": confidence.removesuffix("%")}
        numbers: dict[str, Any] = {}
        for name, text in texts.items():
            try:
                numbers[name] = float(text) if text.strip() else None
            except ValueError:
                raise InputError(f"{name}: expected a number (got {shown(text)})") from None
        if (numbers["confidence"] or 0) >= 1:
            numbers["confidence"] /= 100
        return cls(**numbers)


class FleetForecast(Result):
    """`report` is what `forewarn fleet --json` prints. As a table it has a row for each scenario and period."""

    report: dict[str, Any]
    forecast: list[dict[str, Any]]
    plan: list[dict[str, Any]] | None

    def __init__(self, report: dict[str, Any], layout: Layout) -> None:
        self.report, self.notes, self.doubts = report, layout.notes, layout.doubts
        self.forecast, self.plan, self._sources = report["forecast"], report.get("plan"), layout.taken

    def _rows(self) -> list[dict[str, Any]]:
        return [
            {"scenario": scenario, "replace": 0} | row
            for key, scenario in SCENARIOS.items()
            for row in self.report.get(key) or ()
        ]

    def to_arrow(self) -> pa.Table:
        columns = {"scenario": TEXT} | dict.fromkeys(COLUMNS, NUMBER) | {"period": TEXT}
        return pa.Table.from_pylist(self._rows(), pa.schema(columns))

    def lines(self) -> list[str]:
        first = self.forecast[0]
        expected = (
            f"{number(first['expected'])} failures ({first['lower_95']:,.0f} to {first['upper_95']:,.0f})"
        )
        plan = []
        if self.plan:
            total, periods = number(sum(row["replace"] for row in self.plan)), self.plan[0]["period"]
            plan.append(
                f"To meet the target, replace {total} in all from {periods} to {self.plan[-1]['period']}, counted as"
                f" the installs are. The target is at most {number(self.report['target'])} failures a"
                f" {self.report['period_unit']}, with {self.report['confidence']:.0%} confidence."
            )
        return [
            f"{self.report['fleet']}: {expected} are expected in {first['period']}.",
            *plan,
            *self.report["notes"],
        ]

    def _report(self, most: int) -> "Report":
        from service.pages.report import Report, Section
        from service.pictures.fleet import fleet_pictures

        past, name = self.report["history"], self.report["fleet"]
        dates = f"{past[0]['period']} to {past[-1]['period']}, and forecast to {self.forecast[-1]['period']}"
        return Report("Fleet forecast", dates, self.lines(), [Section(name, fleet_pictures(self.report))])


def forecast_fleet(data: Data, layout: Layout, config: Config, question: Question) -> FleetForecast:
    name, horizon, target, confidence, replace, method = question
    if method not in ("likelihood", "least-squares"):
        raise InputError(f"--method {method}: expected likelihood or least-squares")
    name, totals = _read_totals(data, layout, name)
    if horizon is None and replace and "," in replace:
        horizon = replace.count(",") + 1
    rule = _rule_of(config, name, horizon=horizon, target=target, confidence=confidence)
    found = _plan(names_of([data]), totals, rule, replace, method == "least-squares")
    return FleetForecast({"fleet": name, "method": method} | found, layout)


def _read_totals(data: Data, layout: Layout, name: str | None) -> tuple[str, Totals]:
    """With no fleet column, the file's name is the fleet. A later row for a period replaces an earlier one."""
    fleets: dict[str, Totals] = defaultdict(Totals)
    table = Table(data, layout, lambda _: None, FLEET_SYNONYMS)
    if table.is_empty:
        raise InputError(f"{table.name}: no rows")
    table.decide(plan_fleet)
    path = table.name
    replaced = []

    def record(line: int, fields: dict[str, Any]) -> None:
        for key, form in (("year", "%Y"), ("period", "%Y-%m")):
            if isinstance(fields.get(key), date):
                fields[key] = fields[key].strftime(form)
        if table.plan.has("fleet") and "fleet" not in fields:
            raise EventError("fleet: is empty")
        unnamed = {} if "asset" in fields or "product" in fields else {"fleet": name or table.source.stem}
        event = parse_fields({"type": "fleet_period"} | unnamed | fields)
        if isinstance(event, FleetPeriod | Reset) and event.fleet and name in (None, event.fleet):
            totals = fleets[event.fleet]
            if isinstance(event, FleetPeriod) and Period.parse(event.period).number in totals.periods:
                replaced.append(line)
            try:
                totals.apply(event)
            except RefusedError as error:
                raise EventError(str(error)) from None

    for _ in table.read(record):
        pass
    if replaced:
        layout.doubt(
            f"{path}: {counted(len(replaced), 'row')}, first on line {replaced[0]}, replaced an earlier one for the"
            " same period (if they are different fleets, give --map fleet=COLUMN)"
        )
    fleets = {key: totals for key, totals in fleets.items() if totals.periods}
    if not fleets:
        raise InputError(f"{path}: no periods{f' of {name}' * bool(name)}")
    if len(fleets) > 1:
        choices = {f"For {each!r}": [("fleet", each)] for each in sorted(fleets)[:5]}
        raise AmbiguousError(f"{path}: choose with --fleet among {', '.join(sorted(fleets)[:20])}", choices)
    return fleets.popitem()


def _rule_of(config: Config, name: str, **flags: float | None) -> FleetRule:
    configured = config.layered(FleetRule, config.fleets, fleet=name).model_dump()
    try:
        return FleetRule.model_validate(
            configured | {key: value for key, value in flags.items() if value is not None}
        )
    except ValidationError as error:
        raise InputError(f"--{explain(error.errors()[0], error.errors()[0]['loc'])}") from None


def _plan(
    path: str, totals: Totals, rule: FleetRule, replace: str | None, least_squares: bool
) -> dict[str, Any]:
    try:
        given = [float(amount) for amount in replace.split(",")] if replace else []
    except ValueError:
        given = [-1.0]
    if len(given) not in (0, 1, rule.horizon) or not all(0 <= amount < math.inf for amount in given):
        raise InputError(f"--replace {replace}: expected one amount, or {rule.horizon} with commas between")
    try:
        fitter: Callable[[History], Fit] = fit_least_squares if least_squares else fit_counts
        fit = fitter(totals.history())
        report: dict[str, Any] = rounded(
            fleet_report(totals, fit, rule.horizon, rule.target, rule.confidence, given)
            | {"backtest": backtest_of(fit.history, fitter)}
        )
    except HistoryError as error:
        raise InputError(f"{path}: {error}") from None
    return {"period_unit": totals.unit} | report
