"""A table of failures: which rows are no failure, and which are several."""

import re
from collections import Counter
from dataclasses import replace

from service.errors import AmbiguousError
from service.files.decide.headers import column_named, find_column
from service.files.decide.plan import Plan, holdings, named
from service.files.decide.profile import Column
from service.files.decide.work_orders import cost_columns
from service.files.layout import Condition, flag
from service.files.shapes import DATE, NUMBER, TEXT
from service.files.vocabulary import (
    COUNTS,
    FAILED,
    HARMLESS,
    MEANING,
    NO,
    NOT_A_FAILURE,
    OF_A_JOB,
    STARTED,
    SURVIVED,
    YES,
    words_of,
)
from service.files.vocabulary.languages import in_any_language

Marks = dict[str, str]
"""The type of event that each of a column's values, in lower case, stands for."""

_SURVIVING = {"censored", "censoring", "censor", "cens", "suspended", "suspension", "survived"}
_FAILING = {"failed", "failure", "event", "observed", "breakdown", "dead", "death"}
_OF_A_MARK = (
    _SURVIVING | _FAILING | {"indicator", "flag", "is", "right", "machine", "status", "occurred", "has"}
)
_PLAINLY_SURVIVED = in_any_language({"end", "censored", "suspension", "right", "survived"})
_PLAINLY_FAILED = in_any_language({"failed", "failure", "fail", "f"})
_AT_WORK = in_any_language({"running", "working", "in service"})
_ASIDE = OF_A_JOB | {"department", "crew", "by", "area"}
_OF_ANY_COLUMN = {
    "type",
    "kind",
    "result",
    "flag",
    "indicator",
    "code",
    "record",
    "observation",
    "column",
    "of",
}
_PLANNED_OR_NOT = dict.fromkeys(("planned", "scheduled", "preventive", "preventative", "pm"), True)
_PLANNED_OR_NOT |= dict.fromkeys(
    ("unplanned", "unscheduled", "corrective", "breakdown", "failure", "failed"), False
)
_KINDS = {
    "type",
    "kind",
    "category",
    "cat",
    "class",
    "activity",
    "reason",
    "worktype",
    "pmtype",
    "auart",
    "event",
}
_KINDS |= {"maintenance", *_PLANNED_OR_NOT} - {"failure", "failed", "breakdown"}
_OF_A_WORK_TYPE = (
    _KINDS | {*_PLANNED_OR_NOT} | {"work", "order", "wo", "job", "maint", "task", "of", "code", "or"}
)
_OF_A_WORK_TYPE |= {"notification", "service", "downtime", "stop", "removal", "replacement", "for", "action"}
_SAP_REPAIR, _SAP_ORDER = "PM01", re.compile(r"PM\d\d")
"""SAP's order types are each plant's own, but the first is nearly always for repairs."""
_IMPROVES = re.compile(r"(?i)\b(modif|upgrade|improve|capital|overhaul|statutory|condition.based)")


def find_marks(plan: Plan) -> tuple[Column, Marks] | None:
    """The column that tells failures from units that were still running, if there is one."""
    columns = (column for column in plan.free if not _tells_work(column, plan))
    return next(((column, marks) for column in columns if (marks := marks_of(column, plan))), None)


def _tells_work(column: Column, plan: Plan) -> bool:
    """In a log with costs, a row that is marked as no breakdown is work that was paid for."""
    if stated := plan.layout.planned:
        return find_column(stated.column, plan.profile.columns) == column.name
    return bool(
        plan.layout.finds_planned and plan.has("time") and _has_costs(plan) and _planned_types(column)
    )


def _has_costs(plan: Plan) -> bool:
    return bool(cost_columns(plan.profile.columns.values()))


def marks_of(column: Column, plan: Plan) -> Marks | None:
    values, words = column.lowered, column.words
    has_blanks = column.filled < plan.profile.rows
    if column.is_flag and words <= _OF_A_MARK and words & (_SURVIVING | _FAILING) and values != {"f"}:
        yes, no = ("end", "failure") if words & _SURVIVING else ("failure", "end")
        blank = {"": no} if has_blanks and not values & NO else {}
        return {value: yes if value in YES else no for value in values} | blank
    unknown = values - FAILED - SURVIVED - STARTED
    if not values & SURVIVED or not _speaks_of_survival(column, plan):
        return None
    if not ((values & _PLAINLY_SURVIVED and len(unknown) <= 2) or (not unknown and values & FAILED)):
        return None
    kinds = {
        value: "end" if value in SURVIVED else "start" if value in STARTED else "failure" for value in values
    }
    return kinds | {"": "failure"} if has_blanks and "failure" not in kinds.values() else kinds


def _speaks_of_survival(column: Column, plan: Plan) -> bool:
    """Left and Right may be sides, F and C phases, and Running the state of a machine after its repair."""
    values, words, time = column.lowered, column.words, plan.column("time")
    if time and time.shape == DATE and values & SURVIVED <= _AT_WORK and not values & _PLAINLY_FAILED:
        return False
    if values <= {"left", "right"}:
        return bool(words & _SURVIVING)
    return bool(
        words & (_SURVIVING | _FAILING | {"status", "state", "outcome"})
        or all(word in _OF_ANY_COLUMN or word.isdecimal() for word in words)
        or values <= words
        or (
            values & in_any_language({"failed", "failure", "replacement"})
            and values <= FAILED | SURVIVED | STARTED
        )
    )


def tally(plan: Plan, column: Column, marks: Marks) -> Counter[str]:
    rows = Counter({marks.get("", ""): plan.profile.rows - column.filled})
    for value, count in (column.values or {}).items():
        rows[marks[value.casefold()]] += count
    return rows


def use_marks(plan: Plan, column: Column, marks: Marks) -> None:
    asset, rows = plan.column("asset"), tally(plan, column, marks)
    assets = len(asset.values) if asset and asset.values else asset.filled - asset.repeats if asset else 1
    if rows["end"] > assets:
        # They cannot all be last rows. Each says only that nothing had failed by then.
        marks = {value: "tick" if kind == "end" else kind for value, kind in marks.items()}
    plan.take("type", column.name)
    plan.recodes = {("type", value): kind for value, kind in marks.items()} | plan.recodes
    meanings = {
        "failure": "a failure",
        "end": "the end of observation",
        "start": "its start",
        "tick": "no failure",
    }
    told = [
        f"{value or 'empty'!r} is {meanings[marks[value]]}" for value in sorted(marks, key=marks.__getitem__)
    ]
    plan.remarks.append(
        f"in {column.name!r}, {', '.join(told)} (to change that, give --recode type:WORD=failure)"
    )


def holds_codes(column: Column) -> bool:
    """A status of 0 and 1, or of 1 and 2, marks the survivors, but either may be the one."""
    return column.is_integer and column.words == {"status"} and column.lowered in ({"0", "1"}, {"1", "2"})


def ask_about_codes(plan: Plan, columns: list[Column], may_all_fail: bool) -> None:
    for column in columns:
        if holds_codes(column):
            pair = sorted(column.lowered, reverse=True)
            raise AmbiguousError(
                f"{holdings(column, plan.profile.rows)}: which of them is a failure?",
                {
                    f"If {failed} is": [
                        ("recode", f"status:{failed}=failed"),
                        ("recode", f"status:{other}=running"),
                    ]
                    for failed, other in (pair, pair[::-1])
                }
                | ({"If both are": [("set", "type=failure")]} if may_all_fail else {}),
            )


def recoded_marks(plan: Plan) -> tuple[Column, Marks] | None:
    """As the answer to that question gives them."""
    given = {old: new.casefold() for (name, old), new in plan.recodes.items() if name == "status"}
    for column in plan.free if given else ():
        if column.words == {"status"} and column.lowered <= given.keys():
            return column, {old: "failure" if given[old] in FAILED else "end" for old in column.lowered}
    return None


def count_column(plan: Plan) -> Column | None:
    """Beside dates, a frequency is more likely in hertz. A column that goes up by one numbers the failures."""
    is_dated = any(column.shape == DATE for column in plan.profile.columns.values())
    counts = COUNTS - {"frequency", "freq", "n"} if is_dated else COUNTS
    free = (
        c
        for c in plan.free
        if (c.words & counts and c.words <= counts | {"number", "no", "of", "failure", "event"})
        or words_of(c.name)[:2] == ("number", "in")
    )
    found = filter(None, (plan.column("count"), plan.column("failures"), *free))
    return next((c for c in found if c.is_integer and c.least >= 0 and not numbers_failures(c)), None)


def numbers_failures(column: Column) -> bool:
    return bool(column.words & COUNTS) and column.counts_rows and column.filled > 4


def plan_failures(plan: Plan) -> None:
    if not plan.is_stated("count"):
        count = count_column(plan)
        plan.release("count", "failures")
        if count:
            plan.take("count", count.name)
            if count.most > 1:
                plan.remarks.append(
                    "failures of one asset at one time are all counted, but its trend treats them as one incident"
                )
    plan.release("units", "cost", "year", "period", "product", "fleet", "value", "sensor", "good", "left")
    for column in () if plan.has("mode") else plan.free:
        is_mode = "failure" in column.words and column.words <= {"failure", "code", "type", "cause"}
        if (
            is_mode
            and column.shape == TEXT
            and column.longest <= 256
            and not _planned(column)
            and not column.is_flag
        ):
            plan.take("mode", column.name)
            break


def find_planned(plan: Plan) -> None:
    """As --planned says; or else, where that is asked for, as a column of work types does."""
    if stated := plan.layout.planned:
        if stated.column:
            plan.planned = replace(stated, column=column_named(stated.column, plan.profile.columns))
            column = plan.profile.columns[plan.planned.column]
            if column.values and not column.lowered & {
                each.strip() for each in stated.value.casefold().split("|")
            }:
                plan.doubts.append(
                    f"--planned names none of its values: {holdings(column, plan.profile.rows)}"
                )
        return
    when = plan.layout.finds_planned
    for column in plan.others if when == "always" or (when and _has_costs(plan)) else ():
        if planned := _planned_types(column):
            plan.planned = Condition(column.name, "=", "|".join(planned))
            plan.doubts.append(
                f"{holdings(column, plan.profile.rows)}. {named(planned)} {'is' if len(planned) == 1 else 'are'} taken"
                " for planned work, which counts toward cost and not toward failures. To change that, edit"
                f" {flag('planned', f'{column.name}={plan.planned.value}')}, or give --planned none"
            )
            return


def _planned_types(column: Column) -> list[str]:
    """Its values that say that an order was planned, if its header says that it tells the kind of work."""
    values, words = [value for value, _ in (column.values or Counter()).most_common()], column.words
    if column.is_flag and words - _OF_A_WORK_TYPE <= {"is"} and words & _PLANNED_OR_NOT.keys():
        wanted = NO if any(_PLANNED_OR_NOT.get(word) is False for word in words) else YES
        return [value for value in values if value.casefold() in wanted]
    if column.shape != TEXT or not (words & _KINDS and words <= _OF_A_WORK_TYPE - {"failure", "failed"}):
        return []
    if _SAP_REPAIR in values and len(types := [value for value in values if _SAP_ORDER.fullmatch(value)]) > 1:
        return sorted(set(types) - {_SAP_REPAIR})
    planned = _planned(column)
    return planned + [value for value in values if value not in planned and _IMPROVES.search(value)]


def doubt_failures(plan: Plan, noun: str = "failures") -> None:
    """Name each column that might say that a row is no failure, with the flag that would heed it."""
    rows, flags = plan.profile.rows, []
    if noun == "failures":
        find_planned(plan)
    is_told = any(_is_telling(column) and _planned(column) for column in plan.profile.columns.values())
    is_told |= bool(plan.planned)
    for column in plan.others:
        values = [value for value, _ in (column.values or Counter()).most_common()]
        varies, planned = len(values) + (0 < column.filled < rows) > 1, _planned(column)
        if noun == "failures" and (marks := marks_of(column, plan)):
            planned = [value for value in values if marks[value.casefold()] != "failure"]
        elif is_told and not _is_telling(column):
            planned = []  # A description, which only repeats what the work type says.
        if planned or (varies and _is_telling(column)):
            kept = [value for value in values if value not in planned] if planned else values[:1]
            is_shorter = kept and (not planned or len(kept) <= max(len(planned), 3))
            where = f"{column.name}={'|'.join(kept)}" if is_shorter else f"{column.name}!={'|'.join(planned)}"
            work = "|".join(
                (_planned_types(column) or planned) if noun == "failures" and _has_costs(plan) else []
            )
            priced = (
                f" To count planned work toward cost alone, give {flag('planned', f'{column.name}={work}')}."
            )
            plan.doubts.append(
                f"{holdings(column, rows)}, and all are taken for {noun}.{priced * bool(work)}"
                f" To keep only {kept[0] if len(kept) == 1 else 'some'}, give {flag('where', where)}"
            )
        elif column.values is None and column.shape == TEXT and _is_telling(column) and column.repeats:
            plan.doubts.append(
                f"{column.name!r} holds many values, and all rows are taken for {noun}."
                f" To keep only some, give {flag('where', f'{column.name}=WORD|WORD')}"
            )
        elif (
            column.is_integer
            and column.words & (COUNTS | {"quantity", "qty"})
            and column.most > 1
            and noun == "failures"
        ):
            plan.doubts.append(
                f"if {column.name!r} counts failures, give {flag('map', f'count={column.name}')}"
            )
        elif varies and column.is_flag:
            flags.append((column.name, values[0]))
    if flags:
        plan.doubts.append(
            f"{named(name for name, _ in flags)} {'says' if len(flags) == 1 else 'say'} yes or no, and all rows are"
            f" taken for {noun}. To keep only some, give one such as {flag('where', '='.join(flags[0]))}"
        )


def _is_telling(column: Column) -> bool:
    is_named = column.words & MEANING and not column.words & {"id", "no", "number", "description"}
    return bool(is_named) and column.shape in (TEXT, NUMBER)


def _planned(column: Column) -> list[str]:
    """Its values that say that nothing broke. A priority may be normal, and every repair may have ended ok."""
    values = column.values or Counter({value: n for value, n in column.commonest.items() if n > 1})
    harmless = HARMLESS if len(column.values or "many") > 1 and not column.words & _ASIDE else ()
    return [
        value
        for value, _ in values.most_common()
        if value.casefold() in harmless or (len(value) <= 30 and NOT_A_FAILURE.search(value))
    ]
