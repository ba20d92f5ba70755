"""The work of `forewarn fleet`."""

import math
from collections import defaultdict
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from detectors.fleet import Fit, History, HistoryError, fit_counts, fit_least_squares
from service.alarms.episodes import rounded
from service.alarms.wording import counted
from service.config.model import Config
from service.config.rules import FleetRule
from service.errors import InputError, RefusedError
from service.events.control import Reset
from service.events.fleet import FleetPeriod, Period
from service.events.parse import EventError, explain, parse_fields
from service.files.layout import Layout
from service.files.table import Table
from service.monitors.fleet.report import backtest_of, fleet_report
from service.monitors.fleet.totals import Totals

_SYNONYMS: dict[str, tuple[str, ...]] = {
    "installed": ("installs", "added"),
    "removed": ("removals", "replaced", "retired", "decommissioned"),
    "failures": ("breaks", "faults"),
}


def read_totals(path: Path, layout: Layout, name: str | None) -> tuple[str, Totals]:
    """With no fleet column, the file's name is the fleet. A later row for a period replaces an earlier one."""
    fleets: dict[str, Totals] = defaultdict(Totals)
    table = Table(path, layout, lambda _: None, _SYNONYMS)
    if table.is_empty:
        raise InputError(f"{path}: no rows")
    for needed in () if table.is_events or table.plan.has("type") else ("installed", "failures"):
        if not table.plan.has(needed):
            raise InputError(f"{path}: no column {needed!r}; name it with --map {needed}=COLUMN")

    if table.plan.others and not (table.plan.has("removed") or table.plan.has("type")):
        unused = ", ".join(map(repr, table.plan.others))
        layout.say(
            f"{path}: no column of removals, so none are assumed (--map removed=COLUMN; unused: {unused})"
        )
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
        layout.say(
            f"{path}: {counted(len(replaced), 'row')}, first on line {replaced[0]}, replaced an earlier one for the"
            " same period (if they are different fleets, give --map fleet=COLUMN)"
        )
    fleets = {key: totals for key, totals in fleets.items() if totals.periods}
    if len(fleets) != 1:
        cause = (
            f"choose with --fleet among {', '.join(sorted(fleets)[:20])}"
            if fleets
            else f"no periods{f' of {name}' * bool(name)}"
        )
        raise InputError(f"{path}: {cause}")
    return fleets.popitem()


def rule_of(config: Config, name: str, **flags: float | None) -> FleetRule:
    configured = config.layered(FleetRule, config.fleets, fleet=name).model_dump()
    try:
        return FleetRule.model_validate(
            configured | {key: value for key, value in flags.items() if value is not None}
        )
    except ValidationError as error:
        raise InputError(f"--{explain(error.errors()[0], error.errors()[0]['loc'])}") from None


def plan(
    path: Path, totals: Totals, rule: FleetRule, replace: str | None, least_squares: bool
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
