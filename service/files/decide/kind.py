"""Whether a table's rows are failures or readings.

Readings are measurements, mostly taken at an even pace. A log of failures has work orders, causes and free text, and
its numbers only count its rows, code its words or size its jobs.
"""

from service.errors import AmbiguousError
from service.files.decide import axis, failures, readings
from service.files.decide.plan import Plan, named
from service.files.decide.profile import Column
from service.files.decide.sample import Sample
from service.files.shapes import TEXT
from service.files.vocabulary import OF_A_JOB, OF_A_LOG, PHYSICAL, USAGES, words_of

_MOST_SIZES = 2
"""A job has a length and a cost. More columns that scatter so are a laboratory's."""


def kind_by_contents(plan: Plan, sample: Sample, stem: str, has_marks: bool) -> str:
    count = failures.count_column(plan)
    numbers = [
        column for column in readings.measurements(plan) if column is not count and _may_measure(column, plan)
    ]
    has_marks = has_marks or (not plan.has("time") and any(map(failures.holds_codes, plan.others)))
    is_log, has_orders = speaks_of_failures(plan), _has_orders(plan)
    is_called_a_log = not OF_A_LOG.isdisjoint(words_of(stem))
    if not numbers:
        if count and count.most > 20 and not (is_log or has_marks) and axis.is_evenly_spaced(plan, sample):
            raise which_kind(f"does {count.name!r} count failures, or is it a reading?")
        if not (is_log or is_called_a_log or has_orders or has_marks):
            _doubt_that_they_failed(plan, sample)
        return "failure"
    amounts = [c for c in numbers if c.words & PHYSICAL or not (c.holds_serials or c.holds_few_codes)]
    measures = [c for c in amounts if c.words & PHYSICAL or not c.is_scattered]
    is_unmeasured = not measures and len(amounts) <= _MOST_SIZES
    looks_like_a_log = is_unmeasured and _is_kept_by_hand(plan, numbers, amounts)
    # A busy plant's log has every date in it, so its dates are evenly spaced too.
    is_by_day = (time := plan.column("time")) and not time.has_clock and len(plan.columns["time"]) in (1, 3)
    is_few = len(amounts) <= _MOST_SIZES and not any(column.words & PHYSICAL for column in amounts)
    is_daybook = is_by_day and is_few and (is_log or looks_like_a_log)
    is_numbered = plan.has("mode") and not plan.has(
        "time"
    )  # Its rows are even only because they are numbered.
    if plan.has("sensor") or (
        not (has_orders or is_daybook or is_numbered) and axis.is_evenly_spaced(plan, sample)
    ):
        return "reading"
    measured = [column for column in numbers if not _only_describes(column, plan)]
    if is_log or has_orders or has_marks or all(c.is_flag and len(c.lowered) > 1 for c in numbers):
        is_plain = plan.has("mode") or has_marks
        return _doubted_failures(
            plan, [] if is_plain else [c for c in measures if c in measured and _is_fine(c)]
        )
    if sum(column.filled + column.unmeasured for column in measured) < 0.9 * plan.profile.rows:
        return _doubted_failures(plan, numbers)
    if is_called_a_log and (not measures or (len(measured) == 1 and not measured[0].words & PHYSICAL)):
        return "failure"
    if looks_like_a_log:
        return _doubted_failures(plan, amounts or numbers)
    is_close = is_unmeasured and plan.has("time") and not (plan.speaks_english and len(amounts) > 1)
    if is_close or (
        len(measured) == 1 and not measured[0].words & PHYSICAL and (plan.has("time") or plan.has("usage"))
    ):
        raise which_kind(f"are these failures, or readings of {named(column.name for column in measured)}?")
    return "reading"


def speaks_of_failures(plan: Plan) -> bool:
    """A column that mostly holds one number, as a logger's fault code does, says that most rows are none."""
    columns = plan.profile.columns.values()
    return (
        plan.has("mode")
        or any(c.words & OF_A_LOG and not (c.is_flag or _is_mostly_zero(c, plan)) for c in columns)
        or any(c.shape == TEXT and c.longest > 25 and c.values is None for c in plan.others)
    )


def which_kind(question: str) -> AmbiguousError:
    return AmbiguousError(
        f"{question} Say which with --set type=failure or --set type=reading",
        {
            "If each row is a failure": [("set", "type=failure")],
            "If they are readings": [("set", "type=reading")],
        },
    )


def _may_measure(column: Column, plan: Plan) -> bool:
    return not (
        column.words & OF_A_JOB
        or (column.values and column.words & {"status"})
        or failures.marks_of(column, plan)
        or failures.numbers_failures(column)
        or (column.is_integer and column.words <= {"line", "area", "site"})
    )


def _is_mostly_zero(column: Column, plan: Plan) -> bool:
    zeros = column.values["0"] if column.values and column.is_integer else 0
    return "code" in column.words and 2 * (zeros + plan.profile.rows - column.filled) > plan.profile.rows


def _has_orders(plan: Plan) -> bool:
    """An order that row after row shares is one of production."""
    ids = plan.column("id")
    return bool(ids and ids.plain != "id" and 4 * ids.repeats < 3 * ids.filled)


def _is_kept_by_hand(plan: Plan, numbers: list[Column], amounts: list[Column]) -> bool:
    """It has words beside numbered rows. Or it has phrases, and headers that we could not have understood."""
    has_serials = any(column.holds_serials and column not in amounts for column in numbers)
    has_phrases = not plan.speaks_english and any(2 * column.prose > column.filled for column in plan.others)
    return plan.has("time") and (
        has_phrases or (has_serials and len(amounts) < 2 and readings.has_words(plan))
    )


def _is_fine(column: Column) -> bool:
    """As an instrument's values are."""
    return bool(column.words & PHYSICAL) or not column.is_whole


def _doubted_failures(plan: Plan, columns: list[Column]) -> str:
    if columns:
        names, holds = named(column.name for column in columns), "holds" if len(columns) == 1 else "hold"
        plan.doubts.append(
            f"each row is taken for a failure. If {names} {holds} readings, give --set type=reading"
        )
    return "failure"


def _only_describes(column: Column, plan: Plan) -> bool:
    """As a machine's age does, or its rated power, which is the same in all of its rows."""
    asset = plan.column("asset")
    assets = len(asset.values) if asset and asset.values else 1
    is_fixed = column.least == column.most or 0 < len(column.values or ()) <= assets
    is_age = plan.has("time") and bool(column.words & USAGES) and not column.words & PHYSICAL
    return is_age or (is_fixed and column.filled >= 2 * max(assets, 2))


def _doubt_that_they_failed(plan: Plan, sample: Sample) -> None:
    """The table has no measurements, but neither does any word in it speak of failures."""
    asset, rows = plan.column("asset"), plan.profile.rows
    if rows < 20 or not plan.others:
        return
    if asset and not asset.repeats:
        plan.doubts.append(
            "each row is taken for a failure, but no asset comes twice: this may be only a list of the assets"
        )
    elif axis.is_evenly_spaced(plan, sample):
        plan.doubts.append(
            "each row is taken for a failure, but they come at an even pace, as a logger's do."
            " If a column holds readings, name it with --map value=COLUMN"
        )
