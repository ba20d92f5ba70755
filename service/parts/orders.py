"""The lives of components, from a log of work orders.

A failure or a planned renewal of a part ends one life and begins the next. What came before an asset's first such
order is left out, since the part's age is not known, unless the asset's life is known to have begun then.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from service.files.ages import Units
from service.maintenance.accounts import Account
from service.maintenance.modes import Grouping
from service.maintenance.plant import Plant
from service.maintenance.texts import is_only_a_service


class Costs(NamedTuple):
    planned: float | None = None
    failure: float | None = None


class _End(NamedTuple):
    at: float
    has_failed: bool
    restarts: float
    cost: float


def units_of(plant: Plant, grouping: Grouping) -> tuple[list[Units], dict[str | None, Costs]]:
    """And each group's mean costs. With no grouping, a repair is taken to renew the whole machine."""
    offsets = np.cumsum([0, *(each.positions.size for each in plant.accounts)])
    classes = [each.tags.get("class") for each in plant.accounts]
    ends = [
        _ends(plant, each, grouping, at) for each, at in zip(plant.accounts, offsets.tolist(), strict=False)
    ]
    parts = defaultdict[str | None, set[int]](set)
    for kind, own in zip(classes, ends, strict=True):
        parts[kind].update(code for _, code in own)
    found, paid = list[Units](), defaultdict[tuple[str | None, bool], list[float]](list)
    for account, kind, own in zip(plant.accounts, classes, ends, strict=True):
        keys = {
            *own,
            *(
                (life, code)
                for life, span in enumerate(account.spans)
                if span.is_stated
                for code in parts[kind]
            ),
        }
        for life, code in sorted(keys):
            name = ", ".join(filter(None, (kind if len(parts) > 1 else None, grouping.names[code]))) or None
            found += _lives(plant, account, life, own.get((life, code), []), name)
            for end in own.get((life, code), []):
                paid[name, end.has_failed] += [end.cost] * (end.cost > 0)
    means = {key: sum(costs) / len(costs) for key, costs in paid.items() if len(costs) > 1}
    return found, {name: Costs(means.get((name, False)), means.get((name, True))) for name, _ in means}


def _ends(
    plant: Plant, account: Account, grouping: Grouping, offset: int
) -> dict[tuple[int, int], list[_End]]:
    """By life and group. Orders at one position, or within the stop that another began, are one."""
    found = defaultdict[tuple[int, int], list[_End]](list)
    columns = (
        *(account.lives, grouping.codes[offset : offset + account.positions.size], account.positions),
        *(account.is_failure, account.renews),
        *(np.nan_to_num(account.downtimes) * account.timed, np.nan_to_num(plant.costs(account))),
    )
    rows = zip(*(each.tolist() for each in columns), account.descriptions, strict=True)
    for life, code, at, has_failed, renews, stop, cost, text in rows:
        is_renewal = grouping.by and renews and not is_only_a_service(text)
        if (code or not grouping.by) and (has_failed or is_renewal):
            own = found[life, code]
            if own and at <= (last := own[-1]).restarts:
                own[-1] = _End(
                    last.at, last.has_failed or has_failed, max(last.restarts, at + stop), last.cost + cost
                )
            else:
                own.append(_End(at, has_failed, at + stop, cost))
    return found


def _lives(plant: Plant, account: Account, life: int, ends: list[_End], group: str | None) -> Iterator[Units]:
    span, is_last = account.spans[life], life == len(account.spans) - 1
    until = plant.in_service[account.asset][1] if is_last else span.end
    ends = [end for end in ends if end.at <= until and not (account.timed and end.at < plant.first)]
    starts = span.clock(
        np.array([span.start if span.is_stated else math.nan, *(end.restarts for end in ends)])
    )
    *ages, age = (span.clock(np.array([*(end.at for end in ends), until])) - starts).tolist()
    for end, lasted in zip(ends, ages, strict=True):
        if lasted > 0:
            yield Units(group, None, lasted, lasted if end.has_failed else math.inf, 0, 1, False)
    is_running = is_last and not plant.is_gone(account)
    if age > 0 or (is_running and not math.isnan(age)):
        yield Units(group, None, max(age, 0), math.inf, 0, 1, is_running)
