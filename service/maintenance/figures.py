"""Each asset's and each mode's figures."""

import math
from collections import Counter
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from detectors._numeric import Floats
from detectors.spending import Trend, trend_of
from service.maintenance.accounts import Account
from service.maintenance.card import AssetFigures, Figures, ModeFigures
from service.maintenance.modes import Grouping
from service.maintenance.plant import Plant

SIGNIFICANT = 0.05
_SAMPLES, _MOST_SAMPLED = 3, 2000


class Exposure(NamedTuple):
    """The time for which an asset ran, and the failures that came of it."""

    uptime: float
    failures: int


def exposure_of(account: Account, until: float) -> Exposure:
    """From the start of each life, less pauses and stops."""
    uptime = 0.0
    for number, span in enumerate(account.spans):
        own = account.lives == number
        end = until if span.end == math.inf else span.end
        end = min(end, until) if account.timed else end
        if -math.inf < span.start < end:
            starts = account.positions[own]
            stops = (starts, starts + np.nan_to_num(account.downtimes[own]) * account.timed)
            edges = span.clock(np.array([span.start, end]))
            uptime += (
                edges[1] - edges[0] - _covered(*(span.clock(each.clip(span.start, end)) for each in stops))
            )
    return Exposure(float(uptime), int(_bear_on_rate(account, until).sum()))


def _bear_on_rate(account: Account, until: float) -> Any:
    return account.is_counted & ((account.positions <= until) | (not account.timed))


def present_life(account: Account, until: float, begun: float | None = None) -> tuple[Floats, float]:
    """The age at each order, which is NaN for those outside its last life; and its age now."""
    span = account.spans[-1]
    start = span.start if begun is None else begun
    if not -math.inf < start <= until:
        return np.full(account.positions.size, math.nan), math.nan
    origin, end = span.clock(np.array([start, until])).tolist()
    own = (account.lives == len(account.spans) - 1) & (account.positions <= until)
    return np.where(own, span.clock(account.positions) - origin, math.nan), end - origin


def began(plant: Plant, account: Account) -> float:
    """Its last life. With no event to say, at its first order, planned or not."""
    span, own = account.spans[-1], account.positions[account.lives == len(account.spans) - 1]
    own = own[own >= plant.first] if account.timed else own
    return span.start if span.is_stated or not own.size else float(own[0])


def asset_figures(plant: Plant, account: Account, exposure: Exposure) -> AssetFigures:
    until, planned = plant.in_service[account.asset][1], account.is_planned
    stops = _longest(account.incidents[account.is_failure], account.downtimes[account.is_failure])
    figures = figures_of(plant.costs(account), planned, stops, exposure, account.timed)
    if account.timed:
        figures["downtime"] = _stood_still(account, account.is_failure)
    ages, span = present_life(account, until)
    trend = trend_of(ages[account.is_counted & ~np.isnan(ages)], span)
    age = present_life(account, until, began(plant, account))[1]
    return AssetFigures(
        asset=account.asset,
        timed=account.timed,
        mtbf_usage=_mtbf_usage(account),
        planned_downtime=_stood_still(account, planned),
        other_costs=plant.other_costs(account),
        trend=trend and _direction(trend),
        trend_p_value=trend and trend.p_value,
        in_service=not plant.is_gone(account),
        age=None if math.isnan(age) else age,
        tags=account.tags,
        **figures,
    )


def figures_of(costs: Floats, planned: Any, stops: Floats, exposure: Exposure, timed: bool) -> dict[str, Any]:
    """The fields of `Figures`. `costs` and `planned` are by order, and `stops` by failure."""
    known, is_priced = stops[~np.isnan(stops)], not np.isnan(costs).all()
    mtbf = exposure.uptime / exposure.failures if exposure.failures and exposure.uptime > 0 else None
    mttr = float(known.mean()) if known.size else None
    return {
        "orders": costs.size,
        "failures": stops.size,
        "planned": int(planned.sum()),
        "cost": round(float(np.nansum(costs)), 2) if is_priced else None,
        "planned_cost": round(float(np.nansum(costs[planned])), 2) if is_priced else None,
        "downtime": float(known.sum()) if known.size else None,
        "mtbf": mtbf,
        "mttr": mttr,
        "availability": mtbf / (mtbf + mttr) if timed and mtbf and mttr is not None else None,
    }


def plant_figures(
    plant: Plant, exposures: list[Exposure], grouping: Grouping
) -> tuple[Figures, list[ModeFigures]]:
    """Of all orders, and of each group. Their MTBF is one asset's running time for each such failure."""
    accounts = plant.accounts
    timed = any(each.timed for each in accounts)
    offsets = np.cumsum([0, *(each.positions.size for each in accounts)])

    def joined(columns: Any) -> Any:
        return np.concatenate([[], *columns])

    costs, downtimes = joined(map(plant.costs, accounts)), joined(each.downtimes for each in accounts)
    planned = joined(each.is_planned for each in accounts).astype(bool)
    incidents = joined(each.incidents + at for each, at in zip(accounts, offsets, strict=False)).astype(
        np.intp
    )
    is_failure = joined(each.is_failure for each in accounts).astype(bool)
    rated = (
        _bear_on_rate(each, plant.in_service[each.asset][1]) & (each.timed == timed) for each in accounts
    )
    is_counted = np.isin(incidents, incidents[joined(rated).astype(bool)]) & is_failure
    uptime = sum(own.uptime for own, each in zip(exposures, accounts, strict=True) if each.timed == timed)
    texts = list(chain.from_iterable(each.descriptions for each in accounts))

    def of(rows: Any) -> dict[str, Any]:
        failed = rows[is_failure[rows]]
        exposure = Exposure(uptime, np.unique(incidents[rows[is_counted[rows]]]).size)
        return figures_of(
            costs[rows], planned[rows], _longest(incidents[failed], downtimes[failed]), exposure, timed
        )

    order = np.argsort(grouping.codes, kind="stable")
    groups = np.split(order, np.searchsorted(grouping.codes[order], np.arange(1, len(grouping.names))))
    modes = [
        ModeFigures(
            mode=name, samples=_samples([texts[at] for at in rows[:_MOST_SAMPLED].tolist()]), **of(rows)
        )
        for name, rows in zip(grouping.names, groups, strict=True)
        if rows.size and grouping.by
    ]
    return Figures(**of(np.arange(costs.size))), modes


def _samples(texts: list[str | None]) -> list[str]:
    spellings = {text.casefold(): text for text in reversed(texts) if text}
    return [
        spellings[text]
        for text, _ in Counter(text.casefold() for text in texts if text).most_common(_SAMPLES)
    ]


def _direction(trend: Trend) -> str:
    return "steady" if trend.p_value >= SIGNIFICANT else "worsening" if trend.is_rising else "improving"


def _longest(incidents: Any, downtimes: Floats) -> Floats:
    """Each incident's downtime, as `Incident.downtime` has it."""
    numbers, places = np.unique(incidents, return_inverse=True)
    longest = np.full(numbers.size, math.nan)
    np.fmax.at(longest, places, downtimes)
    return longest


def _stood_still(account: Account, chosen: Any) -> float | None:
    chosen = chosen & ~np.isnan(account.downtimes)
    starts, lengths = account.positions[chosen], account.downtimes[chosen]
    if not lengths.size:
        return None
    return _covered(starts, starts + lengths) if account.timed else float(lengths.sum())


def _covered(starts: Floats, ends: Floats) -> float:
    """The length of some stretches, which begin in order. Where they overlap, that counts once."""
    before = np.maximum.accumulate(np.append(-math.inf, ends))[:-1]
    return float(np.maximum(ends - np.maximum(starts, before), 0).sum())


def _mtbf_usage(account: Account) -> float | None:
    """Between its failures. A meter that went back has been replaced, and that gap is not known."""
    gaps = np.diff(account.usages[account.firsts])
    return float(gaps[gaps > 0].mean()) if account.timed and (gaps > 0).any() else None
