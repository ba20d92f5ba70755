"""Which column gives which field: as the user said, by its name, or by an obvious synonym."""

import re
from collections.abc import Collection

from service.errors import AmbiguousError, InputError
from service.files.decide.plan import Plan, named
from service.files.decide.profile import EPOCHS, EXCEL_DATES, Column, Profile
from service.files.layout import (
    AGE_FIELDS,
    BY_PLAIN_NAME,
    EVENT_ONLY_FIELDS,
    LIFE_FIELDS,
    NO_STATE,
    ORDER_FIELDS,
    ROW_NUMBER,
    Layout,
    plain_name,
)
from service.files.shapes import CLOCK, DATE, NUMBER, TEXT
from service.files.vocabulary import (
    EVENT_SYNONYMS,
    OF_A_JOB,
    SECOND_CHOICES,
    UNIT_OF_MEASURE,
    WARRANTY_SYNONYMS,
    Synonyms,
    english_name,
)

_MEASURES = ("time", "usage", "installed", "removed", "failures", "units", "exposure")
_TRANSLATED = {*_MEASURES, "asset", "sensor", "value", "mode", "cost", "product", "year", "serial", "status"}
"""The fields that a foreign header may name. A column called Tipo is not what a program means by `type`."""
_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")
_DURATION = re.compile(
    r"[(\[]\s*(m?s|sec|min|h|hr|d|hour|day|week|month|year|second|minute|cycle)s?\s*[)\]]$", re.I
)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def find_column(wanted: str, names: Collection[str]) -> str | None:
    """By its header, or else by its number, from 1."""
    if wanted in names:
        return wanted
    found = next((name for name in names if plain_name(name) == plain_name(wanted)), None)
    if found is None and wanted.isascii() and wanted.isdecimal() and 0 < int(wanted[:9]) <= len(names):
        return list(names)[int(wanted) - 1]
    return found


def column_named(wanted: str, names: Collection[str]) -> str:
    if (found := find_column(wanted, names)) is None:
        shown = ", ".join(map(repr, names)) if len(names) <= 60 else named(names, 60)
        raise InputError(f"no column {wanted!r}; the columns are {shown}")
    return found


def stated_plan(profile: Profile, layout: Layout) -> Plan:
    """What --map, --set and --recode say."""
    plan = Plan(profile, layout, constants=dict(layout.constants), recodes=dict(layout.recodes))
    for name, wanted in layout.columns.items():
        parts = [wanted] if find_column(wanted, profile.columns) else wanted.split("+")
        if name == "state" and not all(find_column(part.strip(), profile.columns) for part in parts):
            plan.state_sensors = (
                [] if wanted.casefold() in ("", NO_STATE) else [part.strip() for part in parts]
            )
            continue
        plan.columns[name] = tuple(
            part if part == ROW_NUMBER else column_named(part.strip(), profile.columns) for part in parts
        )
    return plan


def plan_for(profile: Profile, layout: Layout, synonyms: Synonyms) -> Plan:
    plan = stated_plan(profile, layout)
    by_name = sorted(plan.free, key=lambda column: column.plain != plain_name(column.name))
    free = {column.plain: column for column in reversed(by_name)}
    if not plan.has("time") and {"date", "time"} <= set(free) and free["time"].shape == CLOCK:
        plan.take("time", free.pop("date").name, free.pop("time").name)
    unexpected = ORDER_FIELDS if synonyms is WARRANTY_SYNONYMS else ORDER_FIELDS | LIFE_FIELDS
    for plain, column in reversed(list(free.items())):
        name = plain if plain.startswith("tags.") else BY_PLAIN_NAME.get(plain, "")
        if not name or plan.has(name) or name in unexpected | EVENT_ONLY_FIELDS | AGE_FIELDS:
            continue
        if plain == plain_name(column.name):
            plan.columns[name] = (free.pop(plain).name,)
        elif name in _TRANSLATED and _suits(name, column, profile, synonyms):
            plan.take(name, free.pop(plain).name)
    if synonyms is EVENT_SYNONYMS and (time := plan.guessed("time")) and not could_be_time(time):
        plan.release("time")  # A duration, or a time of day.
    for name, words in synonyms.items():
        found = [free[word] for word in words if word in free and _suits(name, free[word], profile, synonyms)]
        found = [column for column in found if column.plain not in SECOND_CHOICES] or found
        found = [column for column in found if name != "vintage" or column.shape != NUMBER] or found
        if found and not plan.has(name) and not _is_placed(plan, name, found, synonyms):
            plan.take(name, free.pop(only_one(name, found).plain).name)
    for plain, column in free.items() if not layout.wide else ():
        bare = english_name(_UNIT.sub("", column.name))
        name = next((name for name in _MEASURES if bare in (name, *synonyms.get(name, ()))), "")
        is_duration = name == "time" and (_DURATION.search(column.name) or column.shape == NUMBER)
        name = "usage" if is_duration and not (could_be_time(column) and column.most > 1e8) else name
        placed = name in ("time", "usage") and (plan.has("time") or plan.has("usage"))
        if name and bare != plain and not plan.has(name) and not placed:
            plan.take(name, column.name)
    return plan


def only_one(field: str, columns: list[Column]) -> Column:
    if len(columns) > 1:
        raise AmbiguousError(
            f"{field} could be {' or '.join(c.name for c in columns[:8])}; choose with --map {field}=COLUMN",
            {f"If it is {column.name!r}": [("map", f"{field}={column.name}")] for column in columns[:8]},
        )
    return columns[0]


def could_be_time(column: Column) -> bool:
    """Numbers are times only if they lie where Excel's dates do, or else times since 1970."""
    if column.shape == NUMBER:
        return column.least >= 1.8e7 or column.lies_in(EXCEL_DATES, *EPOCHS)
    return column.shape != CLOCK


def holds_units(column: Column, profile: Profile) -> bool:
    """Units V and W are machines, unless the table has something that is measured in them."""
    return any(UNIT_OF_MEASURE.fullmatch(value) for value in column.lowered) and any(
        other.words & {"value", *EVENT_SYNONYMS["value"]} or not (other.is_whole or other.words & OF_A_JOB)
        for other in profile.columns.values()
    )


def _suits(field: str, column: Column, profile: Profile, synonyms: Synonyms) -> bool:
    if synonyms is not EVENT_SYNONYMS:
        return True
    if field == "asset":
        is_measured = column.shape == NUMBER and not column.is_whole and 2 * column.repeats < column.filled
        if column.shape == TEXT and column.is_flag and column.plain != plain_name(column.name):
            return False
        return not (is_measured and column.filled > 20) and not (
            column.words == {"unit"} and holds_units(column, profile)
        )
    if field == "time":
        return could_be_time(column) and not (
            column.shape == TEXT and column.plain != plain_name(column.name)
        )
    return field != "value" or column.shape != TEXT or column.shapes[NUMBER] > 0


def _is_placed(plan: Plan, field: str, found: list[Column], synonyms: Synonyms) -> bool:
    """Dates beside a meter tell when it was replaced. They are taken only if they cannot be misread."""
    if (
        field not in ("time", "usage")
        or "usage" not in synonyms
        or not (plan.has("time") or plan.has("usage"))
    ):
        return False
    is_plain = found[0].shape == DATE and _ISO_DATE.match(str(found[0].first))
    return not (field == "time" and len(found) == 1 and "usage" not in plan.layout.columns and is_plain)
