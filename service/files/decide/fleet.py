"""A fleet's totals: for each period, how much was installed, was removed, and failed."""

from service.errors import AmbiguousError, InputError
from service.files.decide.headers import only_one, plan_for
from service.files.decide.plan import Plan, named
from service.files.decide.profile import Profile
from service.files.layout import Layout
from service.files.shapes import NUMBER
from service.files.vocabulary import FLEET_SYNONYMS

_NEEDED = ("installed", "failures")
_MOST_CHOICES = 4


def is_fleet_table(profile: Profile, layout: Layout) -> bool:
    """One that names its own type, or its assets, is read as any table of events is."""
    if {"type", "asset"} & {*layout.columns, *layout.constants, *(c.plain for c in profile.columns.values())}:
        return False
    try:
        plan = _by_words(profile, layout)
    except InputError:
        return False
    return (plan.has("year") or plan.has("period")) and all(map(plan.has, _NEEDED))


def plan_fleet(profile: Profile, layout: Layout) -> Plan:
    plan = _by_words(profile, layout)
    if plan.has("type"):
        return plan
    numbers = [column.name for column in plan.others if column.shape == NUMBER][:_MOST_CHOICES]
    for field in _NEEDED:
        if not plan.has(field):
            problem = f"no column {field!r}; name it with --map {field}=COLUMN"
            choices = {f"If it is {name!r}": [("map", f"{field}={name}")] for name in numbers}
            raise AmbiguousError(problem, choices) if choices else InputError(problem)
    if (unused := named(column.name for column in plan.others)) and not plan.has("removed"):
        plan.doubts.append(
            f"no column of removals, so none are assumed (--map removed=COLUMN; unused: {unused})"
        )
    elif unused:
        plan.remarks.append(f"not used: {unused}")
    return plan


def _by_words(profile: Profile, layout: Layout) -> Plan:
    """A header may give the unit too, as "Km laid" does. A running total is not a period's amount."""
    plan = plan_for(profile, layout, FLEET_SYNONYMS)
    for field, words in FLEET_SYNONYMS.items():
        numbers = [
            c for c in plan.others if c.shape == NUMBER and not c.words & {"cumulative", "rate", "per"}
        ]
        if not plan.has(field) and (found := [c for c in numbers if c.words & {field, *words}]):
            plan.take(field, only_one(field, found).name)
    years = [c for c in plan.others if c.counts_rows and 1800 <= c.least <= c.most < 2200]
    if len(years) == 1 and not (plan.has("year") or plan.has("period")):
        plan.take("year", years[0].name)
    return plan
