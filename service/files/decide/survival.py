"""The column of a life table that tells its failures from its survivors, and what its values come to."""

import re

from service.errors import AmbiguousError
from service.files.decide import failures
from service.files.decide.plan import Plan, holdings, named
from service.files.decide.profile import Column
from service.files.vocabulary import FAILED, HEALTHY, NEVER_DONE, NOT_A_FAILURE, OF_LIVES, SURVIVED

FAILURE, FOUND_FAILED, RUNNING, REMOVED = "failed", "found failed", "running", "removed"
"""One that was found failed did so at some earlier age, and one that was removed was sound."""

_OF_A_STATUS, _OF_A_MODE = {*OF_LIVES["status"], *OF_LIVES["failing"]}, set(OF_LIVES["mode"])
_BY_WORD = (
    dict.fromkeys(OF_LIVES["leaving"], REMOVED)
    | dict.fromkeys(
        (*SURVIVED, *HEALTHY, "intact", "passed", "operating", "active", "runout", "run-out", "r"), RUNNING
    )
    | dict.fromkeys(
        (*FAILED, "exact", "interval censored", "interval-censored", "i", "uncensored", "cracked"), FAILURE
    )
    | dict.fromkeys(("left", "left censored", "left-censored", "l", FOUND_FAILED), FOUND_FAILED)
)
_SAYS_FAILED = re.compile(r"(?<!no.)(?<!not.)\bfail")


def find_status(plan: Plan) -> None:
    """The values of its column are recoded to what they come to."""
    given = {old: new.casefold() for (name, old), new in plan.recodes.items() if name == "status"}
    column = plan.column("status") or next((c for c in plan.free if _tells_status(c, plan, given)), None)
    if column is None or "status" in plan.constants:
        return
    marks = failures.marks_of(column, plan) if column.is_flag else None
    if column.is_flag and not (marks or given or failures.holds_codes(column)):
        ask_which_failed(plan, column)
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
        if (
            len(unknown) > 1
            and not plan.has("mode")
            and not any(c.words & _OF_A_MODE for c in plan.free if c is not column)
        ):
            plan.take("mode", column.name)
    kinds = {status or FAILURE for status in meant.values()}
    if "" not in meant and (FAILURE in kinds) != bool(kinds & {RUNNING, REMOVED}):
        meant[""] = RUNNING if FAILURE in kinds else FAILURE
    if not plan.has("status"):
        plan.take("status", column.name)
    if not marks and len(meant) > 2 + ("" in meant):
        sound = [value or "empty" for value, status in sorted(meant.items()) if status in (RUNNING, REMOVED)]
        plan.remarks.append(f"in {column.name!r}, the survivors are {named(sound) or 'none'}")
    plan.recodes |= {("status", value): status or FAILURE for value, status in meant.items()}
    if "" in given:
        plan.recodes["status", ""] = status_of(given[""]) or FAILURE


def ask_which_failed(plan: Plan, column: Column) -> None:
    """Of a column with two values."""
    pair = sorted(column.lowered, reverse=True)
    answers = {
        f"If {failed} is": [
            ("map", f"status={column.name}"),
            ("recode", f"status:{failed}=failed"),
            ("recode", f"status:{other}=running"),
        ]
        for failed, other in ((pair[0], pair[-1]), (pair[-1], pair[0]))
    }
    raise AmbiguousError(
        f"{holdings(column, plan.profile.rows)}: which of them is a failure?",
        answers | {"If all rows are": [("set", "status=failed")]},
    )


def status_of(word: str) -> str | None:
    """In lower case. None if it does not say."""
    if word in _BY_WORD or _SAYS_FAILED.search(word):
        return _BY_WORD.get(word, FAILURE)
    return REMOVED if NOT_A_FAILURE.search(word) and not NEVER_DONE.search(word) else None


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
