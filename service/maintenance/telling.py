"""A maintenance card in sentences, and as rows of text."""

from collections.abc import Iterator, Sequence

from service.alarms import wording
from service.alarms.wording import counted, length, number, some_of
from service.maintenance.card import (
    AssetFigures,
    Errors,
    Estimate,
    Figures,
    MaintenanceCard,
    ModeFigures,
    Quarter,
)

_MOST_NAMED = 5
_HOUR = 3600.0
NOUNS = {"mode": "failure mode", "component": "component", "text": "part"}


def priced(amount: float, currency: str | None) -> str:
    """
    >>> priced(1250.5, "EUR"), priced(80, "$"), priced(80, None)
    ('1,250 EUR', '$80', '80')
    """
    text = wording.money(amount)
    return (
        f"{currency}{text}" if currency and not currency[-1].isalpha() else f"{text} {currency or ''}".strip()
    )


def about(amount: float) -> float:
    """For a forecast, whose third digit would be noise."""
    return float(f"{amount:.2g}")


def all_costs(cost: float | None, others: dict[str, float], currency: str | None) -> str:
    parts = [] if cost is None else [priced(cost, currency)]
    return " and ".join(
        parts + [priced(each, name or "in no stated currency") for name, each in others.items()]
    )


def hours(seconds: float) -> str:
    """Downtime is always told in hours, so that a column of it can be compared."""
    return f"{number(seconds / _HOUR, 2)} h"


def lines_of(card: MaintenanceCard) -> list[str]:
    total, costs = card.total, all_costs(card.total.cost, card.other_costs, card.currency)
    dates = f", from {card.first:%Y-%m-%d} to {card.last:%Y-%m-%d}" if card.first and card.last else ""
    planned = f" and {counted(total.planned, 'planned order')}" if total.planned else ""
    first = f"{counted(total.orders, 'order')} of {counted(len(card.assets), 'asset')}{dates}"
    first += f": {counted(total.failures, 'failure')}{planned}.{f' They cost {costs}.' * bool(costs)}"
    first += f" No cost is given for {card.unpriced:,} of them." * bool(costs and card.unpriced)
    found = [
        " ".join(_worst(card)),
        first,
        _top_modes(card),
        _trends(card.assets),
        _replacements(card.assets),
    ]
    if card.next_quarter and card.last:
        found.append(next_in_words(card.next_quarter, card.currency, card.last.timestamp()))
    if trial := card.backtest:
        costs = f", and by {_errors(trial.cost, card.currency or '')} in cost" if trial.cost else ""
        found.append(
            f"Tried on {counted(trial.quarters, 'past quarter')}, this forecast was out on average by"
            f" {_errors(trial.failures, None)} in failures{costs}."
        )
    return list(filter(None, found))


def _worst(card: MaintenanceCard) -> Iterator[str]:
    if len(card.assets) < 2:
        return
    costly, failing, stopped, often = (
        max(card.assets, key=lambda row: getattr(row, name) or 0)
        for name in ("cost", "failure_cost", "downtime", "failures")
    )
    if costly.cost and (card.total.cost or 0) > 0:
        share = costly.cost / (card.total.cost or 1)
        yield f"{costly.asset} cost most: {priced(costly.cost, card.currency)}, or {share:.0%} of all."
        if failing is not costly and failing.failure_cost:
            yield f"Without planned work, {failing.asset} did: {priced(failing.failure_cost, card.currency)}."
    if stopped.downtime:
        yield f"{stopped.asset} stood still longest: {hours(stopped.downtime)}."
    if often.failures and sum(each.failures == often.failures for each in card.assets) == 1:
        yield f"{often.asset} failed most often: {counted(often.failures, 'time')}."


def measure_of(card: MaintenanceCard, rank: str = "") -> str:
    """What things are compared by: what was asked for, if the log has that."""
    return next(
        (name for name in (rank, "cost", "downtime") if (getattr(card.total, name, 0) or 0) > 0), "failures"
    )


def _top_modes(card: MaintenanceCard) -> str:
    measure = measure_of(card)
    top = sorted((each for each in card.modes if each.mode), key=lambda each: -(getattr(each, measure) or 0))[
        :3
    ]
    whole = sum(getattr(each, measure) or 0 for each in card.modes)
    if not (card.by and whole > 0 and len(card.modes) > 1):
        return ""
    shares = [f"{each.mode} {(getattr(each, measure) or 0) / whole:.0%}" for each in top]
    source = ", going by the words of the orders" * (card.by == "text")
    return f"The largest shares of the {measure} by {NOUNS[card.by]}{source}: {wording.listed(shares)}."


def _trends(assets: Sequence[AssetFigures]) -> str:
    judged = [each for each in assets if each.trend and each.in_service]
    worse = sorted(
        (each for each in judged if each.trend == "worsening"), key=lambda each: each.trend_p_value or 0
    )
    if not worse:
        return "No asset in service is failing ever more often." * bool(judged)
    chance = f" Among {len(judged):,} assets, chance alone would name up to {len(judged) / 40:,.0f}." * (
        len(judged) >= 40
    )
    return f"Failing ever more often: {some_of([each.asset for each in worse], _MOST_NAMED)}.{chance}"


def _replacements(assets: Sequence[AssetFigures]) -> str:
    if not any(each.replacement for each in assets):
        return ""
    due = [each.asset for each in assets if each.replace_at and each.replace_at <= (each.age or 0)]
    return (
        f"Past the age at which a new one pays: {some_of(due, _MOST_NAMED)}."
        if due
        else "No asset is due for replacement."
    )


def _errors(errors: Errors, currency: str | None) -> str:
    ours, last = (
        number(each, 2) if currency is None else priced(float(f"{each:.3g}"), currency)
        for each in (errors.forecast, errors.last_quarter)
    )
    return f'{ours} ("same as last quarter": {last})'


def next_in_words(quarter: Quarter, currency: str | None, last: float) -> str:
    failures, cost = quarter.failures, quarter.cost
    text = f"{counted(failures.value or 0, 'failure')} ({failures.lower:,.0f} to {failures.upper:,.0f})"
    text += f" and a cost of {_cost_range(cost, currency)}" if cost and cost.value else ""
    return f"In the three months after {wording.time_at(last):%Y-%m-%d}, expect {text}."


def _cost_range(cost: Estimate, currency: str | None) -> str:
    lower, upper = (wording.money(about(round(each or 0))) for each in (cost.lower, cost.upper))
    return f"{priced(about(cost.value or 0), currency)} ({lower} to {upper})"


def _cells(row: Figures, currency: str | None, timed: bool) -> dict[str, str]:
    return {
        ">Cost": all_costs(row.cost, getattr(row, "other_costs", {}), currency),
        ">Orders": f"{row.orders:,}",
        ">Failures": f"{row.failures:,}",
        ">Downtime": "" if row.downtime is None else hours(row.downtime),
        ">MTBF": length(row.mtbf, timed) if row.mtbf else "",
        ">MTTR": "" if row.mttr is None else hours(row.mttr),
        ">Availability": ""
        if row.availability is None
        else f"{row.availability:.{2 if row.availability > 0.99 else 1}%}",
    }


def asset_cells(row: AssetFigures, currency: str | None) -> dict[str, str]:
    """By heading. One that begins with > is over numbers."""
    cells = {"Asset": row.asset} | _cells(row, currency, row.timed)
    if row.mtbf_usage:
        cells[">MTBF"] += f" ({length(row.mtbf_usage, False)})"
    cells[">MTBF"] = wording.in_own_unit(cells[">MTBF"], row.tags)
    trend = (row.trend or "too few to tell") + ", until it left service" * bool(
        row.trend and not row.in_service
    )
    return cells | {"Trend": trend, "Repair or replace": row.replacement or ""}


def mode_cells(row: ModeFigures, card: MaintenanceCard) -> dict[str, str]:
    cells = {NOUNS[card.by or "mode"].capitalize(): row.mode or "(others)"} | _cells(
        row, card.currency, card.first is not None
    )
    shown = {name: cell for name, cell in cells.items() if name not in (">MTBF", ">Availability")}
    return shown | {"Sample orders": "; ".join(text[:60] for text in row.samples)}


def table_of(rows: Sequence[dict[str, str]]) -> list[list[str]]:
    """Under a row of headings, without the columns that are empty."""
    names = [name for name in (rows[0] if rows else ()) if any(row[name] for row in rows)]
    return [names, *([row[name] for name in names] for row in rows)] if rows else []


def doubts_of(card: MaintenanceCard) -> Iterator[str]:
    if card.other_costs:
        yield (
            f"costs are in several currencies, which are never added. Ranks, shares and forecasts use only those in"
            f" {card.currency or 'none'}; --currency names another"
        )
    if gone := [each.asset for each in card.assets if not each.in_service]:
        yield (
            f"taken to be out of service, and so with no forecast: {some_of(gone, _MOST_NAMED)}."
            " They were retired, or the log goes on long after their last orders"
        )
