"""A life table: which columns hold its ages, and which tell its failures from its survivors."""

import re

from service.errors import AmbiguousError, InputError
from service.files.decide import axis, failures, subjects
from service.files.decide.headers import column_named, only_one, plan_for, stated_plan
from service.files.decide.plan import Plan, holdings, named
from service.files.decide.profile import Column, Profile
from service.files.decide.sample import Sample
from service.files.layout import NO_STATE, Layout, flag
from service.files.presets import preset_for
from service.files.shapes import DATE, NUMBER, TEXT
from service.files.vocabulary import (
    EVENT_SYNONYMS,
    FAILED,
    HEALTHY,
    IDENTIFYING,
    NOT_A_FAILURE,
    OF_A_JOB,
    SERIALS,
    SURVIVED,
    USAGE_UNITS,
    USAGES,
)

FAILURE, FOUND_FAILED, RUNNING, REMOVED = "failed", "found failed", "running", "removed"
"""What a status comes to. One that was found failed did so at some earlier age, and one that was removed was sound."""
PREVIOUS = "previous"
"""As in --set last_good=previous."""
MARKED_AGE = re.compile(r"(?i)([<>]?) ?(\d[\d.,' ]*?)(?: ?(?:-|\u2013|to) ?(\d[\d.,' ]*?))? ?([+*s]?)")
"""1200+ and >1200 are survivors, <1200 was found failed, and 600-1200 failed between."""
NO_AGE = {"*", "inf", "infinity", "∞", "+", "--"}

_OF_A_LIFE = {"age", "life", "lifetime", "lives", "ttf", "survival", "lifespan"}
_AGES = USAGES | _OF_A_LIFE | {"distance", "duration", "revolutions", "minutes", "kilocycles", "years", "t"}
_AGES |= {word for words in USAGE_UNITS.values() for word in words}
_ENTRY = {"entry", "entered", "enter", "truncation", "truncated", "trunc", "initial", "first"}
_FITTED = {
    "install",
    "installed",
    "installation",
    "fitted",
    "commissioned",
    "commissioning",
    "purchase",
    "purchased",
}
_LOWER, _UPPER = (
    {"lower", "last", "from", "left", "previous", "low"},
    {"upper", "found", "to", "right", "high"},
)
_BEGIN, _END = {"start", "begin", "tstart"}, {"end", "stop", "tstop", "finish", "exit"}
_FAILING = {"failed", "failure", "failures", "fail", "fails", "cracked", "broken", "deaths", "events"}
_LASTING = {
    "survivors",
    "survived",
    "surviving",
    "suspended",
    "suspension",
    "suspensions",
    "censored",
    "running",
}
_LASTING |= {"unfailed", "not", "withdrawn", "good", "ok"}
_LEAVING = {"removed", "removal", "replaced", "replacement", "retired", "withdrawn", "scrapped"} | _END
_OF_A_STATUS = {
    "status",
    "state",
    "event",
    "outcome",
    "result",
    "censoring",
    "censored",
    "censor",
    "condition",
}
_OF_A_STATUS |= {"reason", "type", "f", "s"} | _FAILING
_OF_A_MODE = {"mode", "cause", "mechanism"}
_GROUPS = (
    "group",
    "component",
    "part",
    "product",
    "model",
    "design",
    "supplier",
    "vendor",
    "manufacturer",
    "material",
)
_COUNTING = {
    "number",
    "no",
    "n",
    "count",
    "qty",
    "quantity",
    "units",
    "frequency",
    "freq",
    "weight",
    "of",
    "in",
}


def holds_lives(profile: Profile, layout: Layout, sample: Sample) -> bool:
    """As against a log, whose rows are orders at dates, or at the readings of meters that only rise."""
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
    steps = sample.steps_within([asset.name], [column.name for column in ages]).values()
    return not (
        layout.gaps
        or any(column.plain == "tbf" for column in own.free)
        or any(not falls for _, falls in steps)
    )


def plan_ages(profile: Profile, layout: Layout, by: str | None = None) -> Plan:
    """`by` is the column of groups, or "none"."""
    plan = stated_plan(profile, layout)
    for alias, name in (("usage", "age"), ("units", "count")):
        if alias in plan.columns:
            plan.columns.setdefault(name, plan.columns.pop(alias))
    if by and by.casefold() != NO_STATE:
        plan.columns["group"] = (column_named(by, profile.columns),)
    _find_status(plan)
    if not plan.has("age") and not _find_dates(plan):
        _find_columns_of_each(plan)
    if not (plan.has("count") or plan.has("failures")):
        counts = (
            c
            for c in plan.free
            if c.is_integer
            and c.words & _COUNTING - {"no", "number", "of", "in"}
            and c.words <= _COUNTING | _FAILING
        )
        _take(plan, "count", failures.count_column(plan) or next(counts, None))
    if not plan.has("ended"):
        _find_ages(plan)
    _take(plan, "mode", next((c for c in plan.free if c.words & _OF_A_MODE and c.could_name), None))
    if not by:
        _find_group(plan)
    _say_what_is_left(plan)
    return plan


def _take(plan: Plan, field: str, column: Column | None) -> None:
    if column and not plan.has(field):
        plan.take(field, column.name)


def _may_be_ages(column: Column) -> bool:
    is_marked = all(text.casefold() in NO_AGE or MARKED_AGE.fullmatch(text) for text in column.commonest)
    is_numeric = column.shape == NUMBER or (column.shape == TEXT and bool(column.commonest) and is_marked)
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
    _take(plan, "fitted", begun[0] if begun else None)
    _take(plan, "ended", next(iter(failed + left), None))
    _take(plan, "left", next((column for column in left if column in plan.free), None))
    return True


def _find_status(plan: Plan) -> None:
    """The values of its column are recoded to what they come to."""
    given = {old: new.casefold() for (name, old), new in plan.recodes.items() if name == "status"}
    column = plan.column("status") or next((c for c in plan.free if _tells_status(c, plan, given)), None)
    if column is None or "status" in plan.constants:
        return
    marks = failures.marks_of(column, plan) if column.is_flag else None
    if failures.holds_codes(column) and not given:
        if column.lowered != {"0", "1"}:
            failures.ask_about_codes(plan, [column], may_all_fail=False)
        plan.doubts.append(
            f"in {column.name!r}, 1 is taken for a failure and 0 for a survivor. For the reverse, give"
            " --recode status:0=failed --recode status:1=running"
        )
        marks = {"1": "failure", "0": "end"}
    meant = {value: status_of(given.get(value, value)) for value in column.lowered}
    meant |= {
        value: RUNNING if kind == "end" else FAILURE
        for value, kind in (marks or {}).items()
        if value not in given
    }
    if unknown := sorted(value for value, status in meant.items() if status is None):
        if FAILURE in meant.values() or column.is_integer or not any(meant.values()):
            raise AmbiguousError(
                f"{holdings(column, plan.profile.rows)}: is {unknown[0]!r} a failure?",
                {
                    f"If it {verb}": [("recode", f"status:{unknown[0]}={word}")]
                    for verb, word in (("is", FAILURE), ("is not", RUNNING))
                },
            )
        if len(unknown) > 1 and not any(c.words & _OF_A_MODE for c in plan.free if c is not column):
            _take(plan, "mode", column)
    kinds = {status or FAILURE for status in meant.values()}
    if "" not in meant and (FAILURE in kinds) != bool(kinds & {RUNNING, REMOVED}):
        meant[""] = RUNNING if FAILURE in kinds else FAILURE
    _take(plan, "status", column)
    plan.recodes |= {("status", value): status or FAILURE for value, status in meant.items()}
    if "" in given:
        plan.recodes["status", ""] = status_of(given[""]) or FAILURE


def status_of(word: str) -> str | None:
    if word in ("left", "left censored", "left-censored", "l", FOUND_FAILED):
        return FOUND_FAILED
    if word in FAILED or word in (
        "exact",
        "interval censored",
        "interval-censored",
        "i",
        "uncensored",
        "cracked",
    ):
        return FAILURE
    if word in SURVIVED | HEALTHY | {"intact", "passed", "operating", "active", "runout", "run-out", "r"}:
        return RUNNING
    return REMOVED if word in _LEAVING or NOT_A_FAILURE.search(word) else None


def _tells_status(column: Column, plan: Plan, given: dict[str, str]) -> bool:
    if not column.values or (column.words & _OF_A_MODE and _has_plain_status(plan)):
        return False
    if column.is_flag or column.is_integer:
        is_coded = column.words == {"status"} and column.lowered <= {"0", "1", "2"}
        return is_coded or (column.is_flag and bool(failures.marks_of(column, plan)))
    known = {status_of(given.get(value, value)) for value in column.lowered}
    is_named = column.words & (_OF_A_STATUS | _OF_A_MODE)
    if known <= {FOUND_FAILED, RUNNING} and column.lowered & {"left", "right", "l", "r"}:
        return bool(is_named - {"type"})  # They may be sides.
    is_plain = None not in known and FAILURE in known
    return is_plain or (
        bool(is_named)
        and (bool(known & {RUNNING, REMOVED}) or (FAILURE in known and not column.words & _OF_A_MODE))
    )


def _has_plain_status(plan: Plan) -> bool:
    return any(_tells_status(c, plan, {}) for c in plan.free if not c.words & _OF_A_MODE)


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
    if not (lasting and failing):
        return
    if any(
        c not in lasting + failing and c.words & (_AGES | _UPPER | _END) and _may_be_ages(c)
        for c in plan.free
    ):
        _take(plan, "failures", failing[0])
        _take(plan, "survivors", lasting[0])
    else:
        _take(plan, "age", failing[0])
        _take(plan, "survived_to", lasting[0])


def _find_ages(plan: Plan) -> None:
    numbers = [c for c in plan.free if _may_be_ages(c) and not (c.counts_rows and not c.words & _AGES)]

    def pick(field: str, words: set[str]) -> None:
        found = [column for column in numbers if column.words & words]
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
    if age and any(word.startswith("inspect") for word in age.words) and not plan.has("last_good"):
        plan.constants["last_good"] = PREVIOUS
        plan.doubts.append(
            "each failure is taken to have come since the inspection before. If each unit was inspected only once,"
            " give --set last_good=0"
        )
    if not plan.has("age_unit") and (unit := axis.unit_of(age, plan.column("last_good"))):
        plan.assume("age_unit", unit)


def _find_group(plan: Plan) -> None:
    found = [c for word in _GROUPS for c in plan.free if word in c.words and _could_group(c)]
    _take(plan, "group", next(iter(found), None))


def _could_group(column: Column) -> bool:
    return column.could_name and 2 * column.repeats >= column.filled > 0 and not column.words & SERIALS


def _say_what_is_left(plan: Plan) -> None:
    left = [column for column in plan.others if column.filled]
    if left:
        plan.remarks.append(f"not used: {named((column.name for column in left), 8)}")
    if not plan.has("group") and (kinds := [c for c in left if _could_group(c) and len(c.values or ()) > 1]):
        plan.remarks.append(
            f"all rows are fitted together. To fit each {kinds[0].name!r} apart, give {flag('by', kinds[0].name)}"
        )
    mode = plan.column("mode")
    is_told = any(map(plan.has, ("status", "failures", "survived_to", "ended")))
    if mode and mode.filled < plan.profile.rows and not is_told:
        plan.doubts.append(
            f"a row with no {mode.name!r} is taken for a survivor. If not, give --set status=failed"
        )
    if not any(map(plan.has, ("count", "failures"))):
        for column in (c for c in left if c.is_integer and c.least >= 0 and c.most > 1 and not c.counts_rows):
            plan.doubts.append(
                f"each row is taken for one unit. If {column.name!r} counts them,"
                f" give {flag('map', f'count={column.name}')}"
            )
            break
