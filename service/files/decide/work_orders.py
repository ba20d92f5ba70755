"""What else a work order says: what it cost, how long the stop lasted, which part failed, and its text."""

from collections.abc import Iterable

from service.alarms.wording import DAY
from service.files.decide.plan import Plan
from service.files.decide.profile import Column
from service.files.layout import flag
from service.files.money import currency_of_header, money_in
from service.files.shapes import CLOCK, DATE, NUMBER, TEXT
from service.files.vocabulary import ASSETS, BEGINNINGS, ENDINGS, IDENTIFYING, KINDS_OF_ASSET, PLACES

_COSTS, _WHOLE = {"cost", "costs", "spend", "expense", "expenses"}, {"total", "actual"}
_SHARES = {
    "labour",
    "labor",
    "material",
    "materials",
    "part",
    "parts",
    "spares",
    "service",
    "services",
    "contractor",
}
_SHARES |= {"tool", "tools", "other", "external", "internal"}
_NOT_INCURRED = {"center", "centre", "code", "per", "rate", "estimated", "est", "planned", "budget"}
_NOT_INCURRED |= {"plan", "plnnd", "plnd", "pln", "soll", "estimate", "target"}
_STOPS = {"downtime", "down", "outage", "stoppage", "breakdown", "malfunction", "stop"}
_PLANS = {"planned", "plan", "scheduled", "sched", "target", "required", "basic", "bsc", "warranty", "life"}
_TEXTS = (
    "description",
    "desc",
    "shorttext",
    "text",
    "remark",
    "remarks",
    "comment",
    "comments",
    "notes",
    "note",
)
"""The likeliest first."""
_PARTS = {"component", "assembly", "subassembly", "subsystem", "part"}
_UNITS = {
    1.0: {"s", "sec", "secs", "seconds"},
    60.0: {"min", "mins", "minutes"},
    3600.0: {"h", "hr", "hrs", "hours"},
    DAY: {"d", "days"},
}
_LENGTHS = {"duration", "dur", "length"}.union(*_UNITS.values())
_NEUTRAL = _WHOLE | {
    "time",
    "date",
    "datetime",
    "timestamp",
    "of",
    "in",
    "at",
    "on",
    "machine",
    "equipment",
    "unplanned",
}
_WORK = {"failure", "fault", "repair", "work", "job", "order", "event", "incident"}


def find_details(plan: Plan) -> None:
    """None of them decides an alarm, so where several columns would do, the likeliest is taken."""
    free = [column for column in plan.free if column.filled]
    _find_cost(plan, free)
    if not plan.has("restored"):
        plan.take_first("downtime", [column for column in free if _is_a_downtime(column)])
    if plan.has("downtime"):
        _find_unit(plan)
    elif not plan.has("restored"):
        _find_end(plan, free)
    named = _PARTS | IDENTIFYING | {"failed", "failure", "affected", "sub"}
    plan.take_first("component", [c for c in free if c.words & _PARTS and c.words <= named and c.could_name])
    of_others = ASSETS | KINDS_OF_ASSET | {*PLACES}
    texts = [column for column in plan.free if column.shape == TEXT and not column.words & of_others]
    plan.take_first("description", [column for word in _TEXTS for column in texts if word in column.words])
    if (
        plan.layout.finds_planned == "always"
    ):  # Elsewhere a new field would change the ids that rows are known by.
        plan.take_first(
            "description",
            [column for column in texts if 2 * column.prose > column.filled and column in plan.others],
        )


def cost_columns(columns: Iterable[Column]) -> list[Column]:
    amounts = [column for column in columns if not column.words & _NOT_INCURRED and _holds_amounts(column)]
    return [c for c in amounts if c.words & _COSTS] or [c for c in amounts if _is_an_amount(c)]


def _find_cost(plan: Plan, free: list[Column]) -> None:
    """The total; or else the sum of its shares, such as labour and parts."""
    costs = cost_columns(free)
    totals = [c for c in costs if (c.words <= _COSTS or c.words & _WHOLE) and not c.words & _SHARES]
    plan.take_first("cost", costs if len(costs) == 1 else totals)
    if (
        not plan.has("cost")
        and len(shares := [column.name for column in costs if column.words & _SHARES]) > 1
    ):
        plan.take("cost", *shares)
    if len(named := sorted(set(filter(None, map(currency_of_header, plan.columns.get("cost", ())))))) > 1:
        plan.release("cost")
        plan.doubts.append(
            f"its costs in {' and '.join(named)} cannot be added. Choose with --map cost=COLUMN"
        )
    if plan.has("cost"):
        plan.take_first(
            "currency",
            [
                c
                for c in free
                if c.words & {"currency", "curr", "ccy", "waers", "wahrung", "moneda", "moeda", "devise"}
                and c.shape == TEXT
            ],
        )


def _is_an_amount(column: Column) -> bool:
    """With no word for cost, a currency in its header or its cells says so."""
    return bool(
        currency_of_header(column.name)
        or (money_in(column.first).currency and not str(column.first).isalnum())
    )


def _holds_amounts(column: Column) -> bool:
    return column.shape == NUMBER or any(
        str(money_in(cell).digits)[:1].isdigit() for cell in (column.first, *column.commonest)
    )


def _is_a_downtime(column: Column) -> bool:
    """Every word must fit, since "Days since last breakdown" and "Run hours at breakdown" are no stops."""
    words = column.words
    is_stop = "downtime" in words or words >= {"down", "time"} or (words & _STOPS and words & _LENGTHS)
    is_named = is_stop or ("duration" in words and not words & _WORK)
    is_length = column.shape != DATE and _holds_amounts(column) and not column.is_flag
    return bool(is_named) and is_length and words <= (_STOPS | _LENGTHS | _NEUTRAL | _WORK) - {"at"}


def _find_unit(plan: Plan) -> None:
    column = plan.column("downtime")
    words = column.words if column else set()
    unit = next((seconds for seconds, names in _UNITS.items() if words & names), None)
    if column and column.name == "downtime" and "type" in plan.columns:
        return  # The rows are events, whose downtime is in seconds.
    plan.downtime_unit = unit or 3600.0
    if column and not unit and column.shape == NUMBER and not column.usual_unit:
        plan.remarks.append(
            f"{column.name!r} is taken to be in hours (a header such as 'Downtime (min)' names another unit)"
        )


def _find_end(plan: Plan, free: list[Column]) -> None:
    """Best the one whose header differs from that of the start only by the word for its end."""
    if not (time := plan.column("time")):
        return
    ends = [column for column in free if column.words & ENDINGS and not column.words & _PLANS]
    dates = [column for column in ends if column.shape == DATE]
    paired = [column for column in dates if column.words - ENDINGS == time.words - BEGINNINGS]
    plain = [column for column in dates if column.words <= ENDINGS | _STOPS | _NEUTRAL | _WORK]
    if len(dates := paired or plain) > 1:
        choice = flag("map", f"restored={dates[0].name}")
        plan.remarks.append(f"for the downtime, say which column ends the stop, as in {choice}")
    elif dates:
        clocks = [
            c.name for c in ends if c.shape == CLOCK and c.words - {"time"} == dates[0].words - {"date"}
        ]
        if (time.has_clock or len(plan.columns["time"]) > 1) and not (dates[0].has_clock or clocks):
            return  # A stop that ends on the day of its start would seem to end before it.
        plan.take("restored", dates[0].name, *clocks[: not dates[0].has_clock])
        plan.assumed["restored"] = f"downtime from {time.name!r} to {dates[0].name!r}"
