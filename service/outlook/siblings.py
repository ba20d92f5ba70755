"""The `unlike_siblings` monitor: a machine has read unlike its class from the start, and still does.

A machine that only became unlike them is the `drift` monitor's.
"""

import math
from collections.abc import Iterator

import numpy as np

from detectors._numeric import Floats
from detectors.outlook import Standing, standing_among
from detectors.outlook.siblings import LEAST_SIBLINGS
from service.alarms import wording
from service.alarms.episodes import Finding
from service.alarms.model import Severity
from service.lives import asset_rule
from service.monitors.sensors.names import is_temperature
from service.monitors.sensors.telling import difference
from service.outlook.findings import Found, found_at, of_class
from service.outlook.model import Model
from service.outlook.roster import Part, Roster

_START, _LATELY = 14, 7
"""In periods."""
_LOOKS = 4.0
"""The budget is divided by this, since a start is looked at several times as it fills, and among changing siblings."""
_FADED = 0.2
_LEAST_ROWS_EACH = 3
_FIRST_NOISE = 4.0
"""A first period may hold a single reading."""
_REACH = 2.0
"""How far a machine's conditions may lie from the middle of its class's, where 1 is their edge."""

Named = set[tuple[str, int, str]]
"""The members and sensors that have an episode open."""


def unlike_siblings(roster: Roster, model: Model, named: Named, begin: float, end: float) -> Iterator[Found]:
    """For the periods that end after `begin`, and by `end`. It brings `named` up to date."""
    everyone, base = np.arange(len(roster.members)), roster.bounds[:-1]
    columns = [
        c
        for c, name in enumerate(model.sensors)
        if model.is_symptom(c) and name in roster.rules and not roster.rules[name].counter
    ]
    if not (model.conditions and columns) or everyone.size <= LEAST_SIBLINGS:
        return
    is_due = (begin < roster.due) & (roster.due <= end)
    is_young = np.arange(roster.due.size) - base[roster.owners] < _START
    is_weekly = np.round(roster.due / roster.step) % _LATELY == 0
    looks = np.unique(roster.due[is_due & (is_young | is_weekly)])
    starts: dict[int, Standing] = {}
    counted = None
    for due in looks.tolist():
        last = roster.rows_until(due, everyone)
        sizes = np.minimum(last - base, _START)
        if model.rows < _LEAST_ROWS_EACH * np.count_nonzero(sizes):
            continue
        if counted is None or (sizes != counted).any():
            counted, noise = sizes, np.where(sizes > 1, 1.25 / np.sqrt(np.maximum(sizes, 1)), _FIRST_NOISE)
            levels = model.levels(roster, base, base + sizes)
            levels[_is_beyond(model, levels)] = np.nan
            starts = {c: standing_among(levels[:, c], noise * model.conditions.noise[c]) for c in columns}
        yield from _look(roster, model, named, starts, last, due)


def _is_beyond(model: Model, levels: Floats) -> np.typing.NDArray[np.bool_]:
    assert model.conditions
    with np.errstate(invalid="ignore"):
        return np.asarray(
            (np.abs(model.conditions.terms.scaled(levels + model.conditions.levels)) > _REACH).any(axis=1)
        )


def _look(
    roster: Roster,
    model: Model,
    named: Named,
    starts: dict[int, Standing],
    last: np.typing.NDArray[np.int64],
    due: float,
) -> Iterator[Found]:
    assert model.conditions
    first = np.maximum(last - _LATELY, roster.bounds[:-1])
    is_running = (first < last) & (roster.due[last - 1] > due - 4 * _LATELY * roster.step)
    lately = None
    for column, start in starts.items():
        sensor = model.sensors[column]
        suspects = set(np.flatnonzero(start.p_value <= 0.2 / _LOOKS / len(starts)).tolist())
        if any(key[2] == sensor for key in named):
            suspects |= {
                n for n, each in enumerate(roster.members) if (each.name, each.meter, sensor) in named
            }
        suspects = {
            n
            for n in suspects
            if (roster.members[n].name, roster.members[n].meter, sensor) in named
            or (is_running[n] and start.p_value[n] <= _level(roster, n, len(starts)))
        }
        if not suspects:
            continue
        lately = model.levels(roster, np.where(is_running, first, last), last) if lately is None else lately
        now = standing_among(lately[:, column], model.conditions.noise[column] / 2)
        for number in sorted(suspects):
            member, row = roster.members[number], int(last[number]) - 1
            key, is_same_way = (
                (member.name, member.meter, sensor),
                start.excess[number] * now.excess[number] > 0,
            )
            is_judged = now.siblings[number] >= LEAST_SIBLINGS and np.isfinite(lately[number, column])
            if key in named:
                has_faded = is_judged and (now.p_value[number] > _FADED or not is_same_way)
                if has_faded or _has_ended(roster, number, row, due):
                    named.remove(key)
                    what = "no longer stands out in its class" if has_faded else "is no longer observed"
                    finding = Finding(
                        sensor,
                        "unlike_siblings",
                        None,
                        None,
                        f"{member.name} {sensor} {what}.",
                        of_class(roster),
                    )
                    yield found_at(roster, row, due, finding, sensor)
            elif (
                is_same_way
                and now.p_value[number] <= 10 * _level(roster, number, len(starts))
                and not _has_ended(roster, number, row, due)
                and (severity := _severity(roster, number, sensor, float(now.excess[number])))
            ):
                named.add(key)
                finding = _finding(roster, model, number, sensor, severity, start, now, len(starts))
                yield found_at(roster, row, due, finding, sensor)


def _level(roster: Roster, number: int, sensors: int) -> float:
    member = roster.members[number]
    return asset_rule(member.config, member.name).bad_actor_chance / _LOOKS / sensors


def _has_ended(roster: Roster, number: int, row: int, due: float) -> bool:
    """Its last life is over, and it has not been read since."""
    spans = roster.spans(Part())
    life = int(np.searchsorted(spans.owners, number, "right")) - 1
    is_over = (
        life >= 0 and spans.owners[life] == number and spans.died[life] < math.inf and spans.due[life] <= due
    )
    return bool(is_over and row == roster.bounds[number + 1] - 1)


def _severity(roster: Roster, number: int, sensor: str, excess: float) -> Severity | None:
    rule = roster.members[number].rule(sensor)
    if abs(excess) < rule.min_change:
        return None
    rises, falls = rule.upper_limit is not None, rule.lower_limit is not None
    if rule.harmful:
        rises, falls = rule.harmful != "falling", rule.harmful != "rising"
    elif not (rises or falls):
        rises, falls = True, not is_temperature(sensor)
    return "warning" if (rises if excess > 0 else falls) else "info"


def _finding(
    roster: Roster,
    model: Model,
    number: int,
    sensor: str,
    severity: Severity,
    start: Standing,
    now: Standing,
    sensors: int,
) -> Finding:
    assert model.conditions
    member, excess, spread = roster.members[number], float(now.excess[number]), float(now.spread[number])
    column, chance = model.sensors.index(sensor), _level(roster, number, sensors) * _LOOKS * sensors
    given = [model.sensors[each] for each in model.conditions.terms.drivers] * bool(
        np.isnan(model.conditions.usual[column])
    )
    summary = (
        f"{member.name} {sensor} is {difference(excess, sensor, None)} than in its "
        f"{wording.counted(float(now.siblings[number]), 'sibling')}"
        f"{f' at the same {wording.listed(given)}' * bool(given)}, and has been from its first readings. They differ by"
        f" about {wording.number(spread, 2)}; chance alone names at most {wording.number(100 * chance)}% of sound"
        " machines."
    )
    evidence = of_class(roster) | {
        "excess": excess,
        "excess_at_start": float(start.excess[number]),
        "spread": spread,
        "siblings": int(now.siblings[number]),
        "given": given,
        "budget": {"chance": chance},
    }
    return Finding(sensor, "unlike_siblings", severity, float(start.p_value[number]), summary, evidence)
