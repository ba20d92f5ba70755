"""The functions."""

from collections.abc import Iterable
from datetime import date, timedelta
from typing import Literal, Unpack

from forewarn._options import Configuration, Data, ReadOptions, config_of, layout_for, sources_of, time_of
from service.backtest import terms
from service.errors import InputError
from service.files.layout import Layout
from service.library import analysis, inspection
from service.library.backtest import Backtest
from service.library.backtest import backtest as run_backtest
from service.library.fleet import FleetForecast, Question, forecast_fleet
from service.library.outlook import Outlook
from service.library.outlook import outlook as run_outlook
from service.library.warranty.ranking import Ranking, parse_warranty_horizon, rank, with_terms
from service.outlook.telling import parse_horizon


def inspect(data: Data, **how: Unpack[ReadOptions]) -> inspection.Inspection:
    """What `analyze` would read, and what it would assume."""
    with layout_for(how) as layout:
        return inspection.inspect(sources_of(data), layout)


def analyze(
    data: Data, *, config: Configuration = None, as_of: str | date | None = None, **how: Unpack[ReadOptions]
) -> analysis.Analysis:
    """Replay history, in time order, through the live monitors. `as_of` uses only what was known by then."""
    with layout_for(how) as layout:
        found = analysis.analyze(sources_of(data), layout, config_of(config), time_of(as_of))
        _doubt_refusals(found.refusals, layout)
        return found


def backtest(
    data: Data,
    failures: Data = None,
    *,
    config: Configuration = None,
    window: str | float | timedelta | None = None,
    notice: str | float | timedelta | None = None,
    failure_cost: float | None = None,
    inspection_cost: float | None = None,
    rivals: bool = True,
    **how: Unpack[ReadOptions],
) -> Backtest:
    """Replay readings, and hold the cases against the failures. Those may be in `data`, or given apart.

    `window` and `notice` are durations such as "45d", or plain numbers on usage.
    """
    question = terms.Question.parse(window, notice, failure_cost, inspection_cost)
    sources = sources_of(data) + ([] if failures is None else sources_of(failures))
    with layout_for(how) as layout:
        found = run_backtest(sources, layout, config_of(config), question, rivals)
        _doubt_refusals(found.refusals, layout)
        return found


def outlook(
    data: Data,
    failures: Data = None,
    *,
    config: Configuration = None,
    horizon: str | float | timedelta | date | None = None,
    **how: Unpack[ReadOptions],
) -> Outlook:
    """How long each machine has left, as learnt from its class. The failures may be in `data`, or given apart.

    `horizon` is a duration such as "60d", a date, or a plain number on usage. By default each machine has its own.
    """
    asked, sources = (
        parse_horizon(horizon),
        sources_of(data) + ([] if failures is None else sources_of(failures)),
    )
    with layout_for(how) as layout:
        return run_outlook(sources, layout, config_of(config), asked)


def _doubt_refusals(refusals: list[str], layout: Layout) -> None:
    if refusals:
        layout.doubt(f"{len(refusals):,} could not be used, and `refusals` lists them: {refusals[0]}")


def warranty(
    data: Data,
    *,
    config: Configuration = None,
    as_of: str | date | None = None,
    acceptable: float | None = None,
    unacceptable: float | None = None,
    product: str | None = None,
    horizon: int | str = 12,
    warranty: str | None = None,
    warranty_usage: str | float | None = None,
    **how: Unpack[ReadOptions],
) -> Ranking:
    """Rank products by the severity of their claims. Separate sales and claims go in a list.

    The rates are failures per unit-month. With `product`, that one is given alone, with its vintages.
    `horizon` is in months, or "warranty" for all that is still to come. The warranty ends at the age `warranty`,
    such as "3y", or at `warranty_usage`, such as "60000 km", whichever comes first.
    """
    with layout_for(how) as layout:
        rules = with_terms(
            config_of(config),
            acceptable_rate=acceptable,
            unacceptable_rate=unacceptable,
            warranty=warranty,
            warranty_usage=warranty_usage,
        )
        months = parse_warranty_horizon(horizon)
        return rank(sources_of(data), layout, rules, time_of(as_of), product, horizon=months)


def fleet(
    data: Data,
    *,
    config: Configuration = None,
    horizon: int | None = None,
    target: float | None = None,
    confidence: float | None = None,
    replace: float | Iterable[float] | None = None,
    method: Literal["likelihood", "least-squares"] = "likelihood",
    fleet: str | None = None,
    **how: Unpack[ReadOptions],
) -> FleetForecast:
    """Forecast a fleet's failures from its totals. With a `target` for each period, say how much to replace."""
    if len(sources := sources_of(data)) > 1:
        raise InputError("a fleet's totals come in one file or table")
    amounts = replace if isinstance(replace, Iterable) and not isinstance(replace, str) else [replace]
    plan = None if replace is None else ",".join(map(str, amounts))
    with layout_for(how) as layout:
        question = Question(fleet, horizon, target, confidence, plan, method)
        return forecast_fleet(sources[0], layout, config_of(config), question)
