"""A life table: which columns hold its ages, and which tell its failures from its survivors."""

import re

from service.errors import AmbiguousError, InputError
from service.files.decide import axis, failures, subjects
from service.files.decide.headers import column_named, only_one, plan_for, stated_plan
from service.files.decide.plan import Plan, named
from service.files.decide.profile import Column, Profile
from service.files.decide.sample import Sample
from service.files.decide.survival import FOUND_FAILED, RUNNING, ask_which_failed, find_status, status_of
from service.files.layout import NO_STATE, Layout, flag
from service.files.presets import preset_for
from service.files.shapes import DATE, NO_VALUE, NUMBER, TEXT
from service.files.vocabulary import (
    EVENT_SYNONYMS,
    IDENTIFYING,
    OF_A_JOB,
    OF_LIVES,
    SERIALS,
    USAGE_UNITS,
    USAGES,
    words_of,
)

PREVIOUS = "previous"
"""As in --set last_good=previous."""
MARKED_AGE = re.compile(r"(?i)([<>]?) ?(\d[\d.,' ]*?)(?: ?(?:-|\u2013|to) ?(\d[\d.,' ]*?))? ?([+*s]?)")
"""1200+ and >1200 are survivors, <1200 was found failed, and 600-1200 failed between."""
_NO_AGE = NO_VALUE | {"*", "inf", "infinity", "∞", "+", "--"}

_OF_A_LIFE, _ENTRY, _FITTED, _LOWER, _UPPER, _BEGIN, _END, _FAILING, _LASTING, _COUNTING, _OF_A_MODE = (
    set(OF_LIVES[group])
    for group in (
        "life",
        "entry",
        "fitted",
        "lower",
        "upper",
        "begin",
        "end",
        "failing",
        "lasting",
        "counting",
        "mode",
    )
)
_AGES = _OF_A_LIFE.union(USAGES, OF_LIVES["measures"], *USAGE_UNITS.values())
_LEAVING, _ROLES = _END.union(OF_LIVES["leaving"]), _ENTRY | _FITTED | _LOWER | _UPPER | _BEGIN | _END
_OF_ANOTHER_AGE = _AGES.union(_ROLES, OF_LIVES["beside"])


def holds_lives(profile: Profile, layout: Layout, sample: Sample) -> bool:
    """As against a log, whose rows are orders at dates, or at the readings of meters that only rise or fall."""
    if layout.role == "life" or {"age", "fitted"} & layout.columns.keys():
        return True
    if preset_for(profile.columns, layout) or "type" in layout.constants or "time" in layout.columns:
        return False
    own, log = stated_plan(profile, layout), plan_for(profile, layout, EVENT_SYNONYMS)
    subjects.find_named_asset(log)
    is_dated = any(column.shape == DATE for column in profile.columns.values())
    ages = [column for column in profile.columns.values() if _may_be_ages(column) and column.words & _AGES]
    if _find_dates(own) or not (is_dated or log.has("asset")):
        return True
    if not (asset := log.column("asset")) or not asset.repeats:
        return bool(ages) or not is_dated
    if (is_called_a_life := any(column.words & (_OF_A_LIFE - {"age"}) for column in ages)) or is_dated:
        return is_called_a_life
    if layout.gaps or any(column.plain == "tbf" for column in own.free):
        return False
    if not ages or any(column.words >= {"to", "failure"} for column in ages):
        return True
    parts = [c.name for c in own.free if c.words & {"component", "part"} and c.could_name]
    steps = (sample.steps_within([asset.name, *more], [c.name for c in ages]) for more in ([], parts[:1]))
    if any(min(rises, falls) == 0 < max(rises, falls) for each in steps for rises, falls in each.values()):
        return False
    raise AmbiguousError(
        f"is {ages[0].name!r} each part's life, or the meter of {asset.name!r} at the time?",
        {"If it is a life": [("map", f"age={ages[0].name}")], "If it is a meter": [("set", "type=failure")]},
    )


def plan_ages(profile: Profile, layout: Layout, by: str | None = None) -> Plan:
    """`by` is the column of groups, or "none"."""
    plan = stated_plan(profile, layout)
    for alias, name in (("usage", "age"), ("units", "count")):
        if alias in plan.columns:
            plan.columns.setdefault(name, plan.columns.pop(alias))
    if by and by.casefold() != NO_STATE:
        plan.columns["group"] = (column_named(by, profile.columns),)
    find_status(plan)
    if not plan.has("age") and not _find_dates(plan):
        _find_columns_of_each(plan)
    if not (plan.has("count") or plan.has("failures")):
        counts = failures.count_column(plan)
        plan.take_first("count", [counts] if counts else list(filter(_counts_units, plan.free)))
    if not plan.has("ended"):
        _find_ages(plan)
    plan.take_first("mode", [c for c in plan.free if c.words & _OF_A_MODE and c.could_name])
    if not by:
        _find_group(plan)
    _say_what_is_left(plan)
    return plan


def gives_no_age(cell: object) -> bool:
    return (text := str(cell).casefold()) in _NO_AGE or status_of(text) == RUNNING


def has_inspections(profile: Profile, layout: Layout) -> bool:
    """Whether it is a life table whose failures are known only to lie between two ages."""
    if any(column.shape == DATE for column in profile.columns.values()) or "age" in layout.columns:
        return False
    try:
        return plan_ages(profile, layout).has("last_good")
    except InputError:
        return False


def _counts_units(column: Column) -> bool:
    """As Qty, Number of engines and # cracked do."""
    first, *rest = words_of(column.name) or [""]
    is_plain = column.words <= _COUNTING | _FAILING and bool(column.words - {"no", "number", "failure"})
    is_counted = first in ("number", "no") and rest[:1] == ["of"] and not column.words & _AGES
    return column.is_integer and (is_counted or (is_plain and bool(column.words & _COUNTING)))


def _may_be_ages(column: Column) -> bool:
    is_marked = all(gives_no_age(text) or MARKED_AGE.fullmatch(text) for text in column.commonest)
    is_numeric = column.shape == NUMBER or (
        column.shape == TEXT
        and is_marked
        and bool(column.shapes[NUMBER] or any(map(MARKED_AGE.fullmatch, column.commonest)))
    )
    return is_numeric and not column.words & (
        OF_A_JOB - {"duration"} | SERIALS | IDENTIFYING - {"number", "no"}
    )


def _find_dates(plan: Plan) -> bool:
    """When each unit went into service, and when it failed or came out."""
    dates = [c for c in plan.free if c.shape == DATE or ("date" in c.words and not c.filled)]
    begun = [c for c in dates if c.words & _FITTED or c.words >= {"in", "service"}]
    if not (begun or plan.has("fitted")):
        return False
    failed, left = (
        [c for c in dates if c.words & words and c not in begun] for words in (_FAILING, _LEAVING)
    )
    if not (failed or left or plan.has("ended")):
        return False
    plan.take_first("fitted", begun)
    plan.take_first("ended", failed + left)
    plan.take_first("left", [column for column in left if column in plan.free])
    return True


def _find_columns_of_each(plan: Plan) -> None:
    """Failures and survivors side by side: their counts beside a column of ages, or else their ages."""
    numbers = [column for column in plan.free if column.shape == NUMBER]
    status = plan.column("status")
    lasting = [c for c in numbers if c.words & _LASTING and not c.words & _LOWER]
    failing = [c for c in numbers if c.words & _FAILING and c not in lasting]
    if (
        status
        and status.is_integer
        and status.words & (_FAILING if lasting else _LASTING)
        and (lasting or failing)
    ):
        # Its counts happen to be all 0 or 1.
        plan.release("status")
        lasting, failing = (lasting, [status]) if lasting else ([status], failing)
        if all(
            column.words & _AGES or not column.is_integer
            for column in failing + lasting
            if column is not status
        ):
            plan.take("status", status.name)
            return
    inspected = [
        c for c in numbers if c.words <= _COUNTING.union(OF_LIVES["inspected"]) and c.words - _COUNTING
    ]
    others = (c for c in plan.free if c not in lasting + failing + inspected)
    if any(column.words & (_AGES | _UPPER | _END) and _may_be_ages(column) for column in others):
        counts = [column for column in failing if column.is_integer and not column.words & _AGES]
        if counts and (lasting or inspected):
            plan.take_first("failures", counts)
            plan.take_first("survivors" if lasting else "inspected", lasting or inspected)
        elif counts and not plan.has("status"):
            plan.take_first("count", counts)
    elif lasting and failing:
        plan.take_first("age", failing)
        plan.take_first("survived_to", lasting)


def _find_ages(plan: Plan) -> None:
    numbers = [
        c for c in plan.free if _may_be_ages(c) and not (c.counts_rows and not c.words & (_AGES | _ROLES))
    ]

    def pick(field: str, words: set[str]) -> None:
        found = [column for column in numbers if column.words & words and column.words <= _OF_ANOTHER_AGE]
        if found and not plan.has(field) and (len(numbers) > 1 or plan.has("age")):
            plan.take(field, found[0].name)
            numbers.remove(found[0])

    pick("fitted", _FITTED)
    pick("entered", _ENTRY)
    pick("last_good", _LOWER)
    is_interval = not plan.has("status") or FOUND_FAILED in plan.recodes.values() or plan.has("entered")
    if not plan.has("last_good") and (begun := [column for column in numbers if column.words & _BEGIN]):
        pick("last_good" if is_interval else "entered", _BEGIN)
        if begun[0] not in plan.free:
            meant = "at which a unit was last seen sound" if is_interval else "at which a unit was first seen"
            other = flag("map", f"{'entered' if is_interval else 'last_good'}={begun[0].name}")
            plan.doubts.append(
                f"{begun[0].name!r} is taken for the age {meant}. If not, give {other}; or if it is a meter's reading"
                f" when the unit was new, {flag('map', f'fitted={begun[0].name}')}"
            )
    if not plan.has("age"):
        paired = plan.has("last_good") or plan.has("entered") or plan.has("fitted")
        ranks = (_UPPER | _END | _LEAVING if paired else set(), _OF_A_LIFE, _AGES, _FAILING)
        if not (
            found := next(filter(None, ([c for c in numbers if c.words & words] for words in ranks)), numbers)
        ):
            raise InputError(
                f"no column holds ages or dates; the columns are {named(plan.profile.columns, 12)}."
                " Name it with --map age=COLUMN"
            )
        plan.take("age", only_one("age", found).name)
    age = plan.column("age")
    if age and not plan.has("last_good"):
        _find_when_found(plan, age)
    if not plan.has("age_unit") and (unit := axis.unit_of(age, plan.column("last_good"))):
        plan.assume("age_unit", unit)


def _find_when_found(plan: Plan, age: Column) -> None:
    """Counts at each age may be of failures then, or of those that an inspection found."""
    survivors = plan.column("survivors")
    if plan.has("inspected") or (survivors and "not" in survivors.words):
        plan.constants["last_good"] = "0"
    elif any(word.startswith("inspect") for word in age.words):
        plan.constants["last_good"] = PREVIOUS
    elif not survivors:
        return
    meanings = {
        "": "they failed at that very age",
        PREVIOUS: "they failed since the age in the row before",
        "0": "each unit was inspected once, and may have failed at any earlier age",
    }
    taken = meanings.pop(plan.constants.get("last_good", ""))
    others = " ".join(f"If {text}, give --set last_good={value}." for value, text in meanings.items())
    plan.doubts.append(f"of the failures in each row, it is taken that {taken}. {others}".removesuffix("."))


def _find_group(plan: Plan) -> None:
    found = [c for word in OF_LIVES["groups"] for c in plan.free if word in c.words and _could_group(c)]
    plan.take_first("group", found)


def _could_group(column: Column) -> bool:
    return column.could_name and 2 * column.repeats >= column.filled > 0 and not column.words & SERIALS


def _say_what_is_left(plan: Plan) -> None:
    left = [column for column in plan.others if column.filled]
    plan.say_unused(left)
    if not plan.has("group") and (kinds := [c for c in left if _could_group(c) and len(c.values or ()) > 1]):
        plan.remarks.append(
            f"all rows are fitted together. To fit each {kinds[0].name!r} apart, give {flag('by', kinds[0].name)}"
        )
    mode = plan.column("mode")
    is_told = any(map(plan.has, ("status", "failures", "survived_to", "ended")))
    if not (is_told or plan.has("last_good")) and (
        flags := [c for c in left if c.is_flag and len(c.lowered) == 2]
    ):
        ask_which_failed(plan, flags[0])
    if mode and mode.filled < plan.profile.rows and not is_told:
        plan.doubts.append(
            f"a row with no {mode.name!r}, or with None, is taken for a survivor. If not, give --set status=failed"
        )
    if not any(map(plan.has, ("count", "failures"))):
        for column in (c for c in left if c.is_integer and c.least >= 0 and c.most > 1 and not c.counts_rows):
            plan.doubts.append(
                f"each row is taken for one unit. If {column.name!r} counts them,"
                f" give {flag('map', f'count={column.name}')}"
            )
            break
