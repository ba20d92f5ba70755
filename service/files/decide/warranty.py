"""Tables of warranty data: life tables, and sales and claims that come in separate files."""

import re

from service.errors import InputError
from service.files.decide import axis, failures
from service.files.decide.ages import has_inspections
from service.files.decide.headers import could_be_time, only_one, plan_for
from service.files.decide.plan import Plan
from service.files.decide.profile import Column, Profile
from service.files.decide.subjects import is_called
from service.files.decide.warranty_ages import CUMULATIVE, IN_SERVICE, OLDEST_MONTH, age_column, age_columns
from service.files.layout import Layout, flag
from service.files.shapes import DATE, NUMBER
from service.files.vocabulary import (
    AMOUNTS,
    BESIDE_AMOUNTS,
    IDENTIFYING,
    OF_A_LOG,
    SERIALS,
    SHIP_DATES,
    USAGE_UNITS,
    WARRANTY_SYNONYMS,
    words_of,
)

_A_MONTH = re.compile(r"(19|20)\d\d[-/][01]?\d|[A-Z][a-z]{2,8}[- ](19|20)?\d\d|[01]?\d/(19|20)\d\d")
_AGE_UNITS = ("hours", "days", "weeks", "months", "years")
_CLAIMED = (
    {"fail", "failed", "failure", "failures", "defect", "fault"},
    {"repair", "repairs", "repaired", "return", "returns", "returned", "rma", "complaint"},
    {"claim", "claims", "filed", "reported"},
)
"""The nearest to the failure first."""
_SHIPPED = (
    {
        "sale",
        "sales",
        "sold",
        "purchase",
        "purchased",
        "delivery",
        "delivered",
        "install",
        "installed",
        "invoice",
    },
    {"ship", "shipped", "shipping", "shipment", "shipments", "vintage"},
    {"build", "built", "production", "manufacture", "manufactured", "mfg"},
)
"""The nearest to the start of service first."""
_OF_UNITS = {"qty", "quantity", "units"}
"""Where a row may well be one unit, only these say otherwise: its Sales may be its price."""
_OF_A_POPULATION = {"volume", "produced", "population", "vehicles", "cars", "risk", "size", "n"}
_NO_COUNT = {"cost", "amount", "price", "rate", "per", "ppm", "iptv", "percent", "year", "id", "code", "date"}
_ODOMETERS = {"odometer", "odo", "mileage", "milage", "kilometrage", "usage"}
_OF_A_METER = {"engine", "operating", "run", "running", "meter", "machine", "usage", "cycles"}
_NO_METER = {
    "limit",
    "warranty",
    "per",
    "annual",
    "rate",
    "cost",
    "travel",
    "tow",
    "towing",
    "delivery",
    "sale",
}

METER = "meter"
"""In a plan, the column of a claim's usage. It is read apart, so that a bad cell does not lose the claim."""
COUNTINGS = ("cumulative", "new")
"""As in --set count=new."""


def plan_warranty(profile: Profile, layout: Layout) -> Plan:
    """For a table that stands by itself."""
    plan = plan_for(profile, layout, WARRANTY_SYNONYMS)
    if plan.has("type"):
        _take_meter(plan)
    elif by_age := _plan_by_age(profile, layout):
        return by_age
    elif not plan.has("vintage"):
        if has_inspections(profile, layout):
            raise InputError(
                "failures that were found between inspections are not read here, but by forewarn life"
            )
        _complete_life_table(plan)
    elif not plan.has("exposure"):
        _complete_shipments(plan)
    return plan


def is_by_age(plan: Plan) -> bool:
    """Whether it gives each vintage's claims by month in service."""
    is_undated = plan.has("vintage") and not any(
        map(plan.has, ("time", "period", "exposure", "status", "type"))
    )
    return is_undated and (plan.has("age") or bool(age_columns(plan)))


def _plan_by_age(profile: Profile, layout: Layout) -> Plan | None:
    plan = plan_for(profile, layout, WARRANTY_SYNONYMS)
    if (time := plan.guessed("time")) and time.shape == NUMBER and not could_be_time(time):
        plan.release("time")
    age = None if age_columns(plan) else age_column(plan)
    if age and plan.constants.get("age_unit", "months") == "months":
        plan.release(*["vintage"] * (plan.column("vintage") is age))
        if plan.column("age") is not age:
            plan.take("age", age.name)
    else:
        plan.release("age")
    dates = [column for column in _dates(plan) if column.shape != NUMBER or column.least > OLDEST_MONTH]
    plan.release("cohort")
    cohorts = [column for column in plan.free if _A_MONTH.fullmatch(str(column.first))] + dates
    if _dates(plan, _CLAIMED) or (plan.has("age") and not age) or "age_unit" in plan.columns:
        return None
    if not plan.has("vintage") and (
        found := [c for c in _dates(plan, _SHIPPED) if c in dates] or cohorts[:1]
    ):
        plan.take("vintage", found[0].name)
    if not is_by_age(plan) or (age and not plan.has("failures") and failures.find_marks(plan)):
        return None
    if plan.constants.get("count", "").casefold() in COUNTINGS:
        del plan.constants["count"]
    _complete_by_age(plan)
    return plan


def _complete_by_age(plan: Plan) -> None:
    months, of_claims = age_columns(plan), set().union(*_CLAIMED)
    plan.release("count", "serial", "id")
    if "count" in plan.columns:
        plan.columns["failures"] = plan.columns.pop("count")
    numbers = [column for column in plan.others if column.shape == NUMBER and column.name not in months]
    counts = [column for column in numbers if not column.words & _NO_COUNT and column.is_whole]
    if plan.has("age"):
        claimed = [column for column in counts if column.words & (of_claims | {"count"})]
        if claimed and not plan.has("failures"):
            plan.take("failures", min(claimed, key=lambda column: bool(column.words & CUMULATIVE)).name)
        _take_details(plan)
    else:
        plan.release("failures", "cost")
    shipped = set().union(*_SHIPPED, _OF_UNITS, _OF_A_POPULATION)
    sizes = [c for c in counts if c in plan.others and c.words & shipped and not c.words & of_claims]
    if sizes and not plan.has("units"):
        plan.take("units", only_one("units", [c for c in sizes if c.words & _SHIPPED[0]] or sizes).name)
    plan.say_unused([column for column in plan.others if column.filled and column.name not in months])


def _take_meter(plan: Plan) -> None:
    """A distance comes before hours, since a vehicle's warranty is in that."""
    if "usage" in plan.columns:
        plan.columns[METER] = plan.columns.pop("usage")
        plan.assumed.pop("usage", None)
        return
    numbers = [c for c in plan.others if c.shapes[NUMBER] and not c.words & _NO_METER]
    found = [c for c in numbers if c.words & _ODOMETERS or meter_unit(c) in ("km", "miles")]
    found = found or [c for c in numbers if meter_unit(c) and c.words & _OF_A_METER]
    if found and not plan.has("usage"):
        plan.columns[METER] = (max(found, key=lambda c: bool(c.words & _ODOMETERS)).name,)
        plan.assumed[METER] = f"usage from {plan.columns[METER][0]!r}"


def meter_unit(column: Column) -> str | None:
    words = column.words | {column.usual_unit or ""}
    units = [unit for unit in ("km", "miles", "hours", "cycles") if words & USAGE_UNITS[unit]]
    return units[0] if len(units) == 1 else None


def _complete_shipments(plan: Plan) -> None:
    """A Nevada chart, or a row for each unit."""
    amounts = [c for c in _amounts(plan) if not c.words & set().union(*_CLAIMED, {"count"})]
    amounts = [column for column in amounts if column.words & _OF_UNITS or not plan.has("time")]
    if len(amounts) == 1 and not (plan.has("units") or plan.has("count")):
        plan.take("units", amounts[0].name)
    if plan.has("time"):
        plan.release("status", "serial")
        if not plan.has("units") and (count := plan.guessed("count")):
            plan.release("count")
            plan.take("units", count.name)
        _take_meter(plan)
        failures.doubt_failures(plan, "claims if they have a failure date")


def _complete_life_table(plan: Plan) -> None:
    if (time := plan.guessed("time")) and time.is_flag:
        plan.release("time")  # Failed says whether, and not when.
    status = plan.column("status")
    marks = (status, failures.marks_of(status, plan) or {}) if status else failures.find_marks(plan)
    if not marks:
        return
    if status and not any(field == "status" for field, _ in plan.recodes):
        failures.ask_about_codes(plan, [status], may_all_fail=False)
    if not plan.has("status"):
        plan.take("status", marks[0].name)
    words = {("status", value): "running" if kind == "end" else "failed" for value, kind in marks[1].items()}
    plan.recodes = words | plan.recodes
    if not plan.has("age"):
        plan.release(
            *(name for name in ("time", "usage") if (own := plan.column(name)) and own.shape == NUMBER)
        )
        count = _units_in_a_row(plan)
        numbers = [column for column in plan.free if column.shape == NUMBER and column is not count]
        if found := axis.usage_columns(plan) or numbers:
            plan.take("age", only_one("age", found).name)
    if (age := plan.column("age")) and not plan.has("age_unit"):
        for unit in _AGE_UNITS:
            if age.words & USAGE_UNITS[unit]:
                plan.assume("age_unit", unit)
    if age and not (plan.has("count") or plan.has("units")) and (count := _units_in_a_row(plan)):
        plan.take("count", count.name)
    _doubt_counts(plan)
    _say_what_is_left(plan)


def _units_in_a_row(plan: Plan) -> Column | None:
    return failures.count_column(plan) or next((c for c in _amounts(plan) if c.words & _OF_UNITS), None)


def _doubt_counts(plan: Plan) -> None:
    found = [c for c in plan.others if c.is_integer and c.least >= 1 < c.most and not c.counts_rows]
    if found and not (plan.has("count") or plan.has("units")):
        plan.doubts.append(
            f"each row is taken for one unit. If {found[0].name!r} counts them,"
            f" give {flag('map', f'count={found[0].name}')}"
        )


def role_of(profile: Profile, layout: Layout, stem: str) -> str | None:
    """Of one of several files: "sales", "claims", or None if it stands by itself."""
    if layout.role:
        return layout.role if layout.role in ("sales", "claims") else None
    plan = plan_for(profile, layout, WARRANTY_SYNONYMS)
    if by_age := None if plan.has("type") else _plan_by_age(profile, layout):
        return None if by_age.has("units") else "claims"
    time, is_dated = plan.column("time"), any(column.shape == DATE for column in profile.columns.values())
    has_months = any(column.name[:4].isdecimal() or column.name[-2:].isdecimal() for column in plan.free)
    if plan.has("type") or plan.has("exposure") or not (is_dated or plan.has("vintage")):
        return None
    if plan.has("vintage") and (time.filled < profile.rows if time else has_months and plan.has("units")):
        return None
    words = {*words_of(stem), *(word for column in profile.columns.values() for word in column.words)}
    return "claims" if words & set().union(*_CLAIMED) or "time" in layout.columns else "sales"


def counts_by_age(profile: Profile, layout: Layout) -> bool:
    """Among tables of any kind, where M1 and M2 may be machines, it takes a header that leaves no doubt."""
    headers = [(column.words, column.plain) for column in profile.columns.values()]
    is_named = any(words & (IN_SERVICE - {"service"}) or {"in", "service"} <= words for words, _ in headers)
    is_shipped = any(plain in SHIP_DATES for _, plain in headers) or "vintage" in layout.columns
    plan = _plan_by_age(profile, layout) if is_named or is_shipped else None
    return bool(plan and plan.has("units"))


def lists_sales(plan: Plan) -> bool:
    """Its headers speak of what was sold, or of how many were shipped when; and of no claim."""
    words = {word for column in plan.profile.columns.values() for word in column.words}
    is_shipped = bool(words & (_SHIPPED[0] | _SHIPPED[1])) and bool(plan.has("units") or _amounts(plan))
    return bool(words & {"sold", "shipments"}) or (is_shipped and not words & OF_A_LOG.union(*_CLAIMED))


def plan_sales(profile: Profile, layout: Layout) -> Plan:
    plan = _begin(profile, layout)
    plan.release("time")
    if not plan.has("vintage") and (dates := _dates(plan, _SHIPPED) or _dates(plan)):
        plan.take("vintage", only_one("vintage", dates).name)
    if not plan.has("units") and (amounts := _amounts(plan)):
        plan.take("units", only_one("units", amounts).name)
    return plan


def plan_claims(profile: Profile, layout: Layout) -> Plan:
    if by_age := _plan_by_age(profile, layout):
        return by_age
    plan = _begin(profile, layout)
    plan.release("time", "units", "failures", "status")
    if (month := plan.guessed("vintage")) and not month.words & set().union(*_SHIPPED) and not _dates(plan):
        plan.release("vintage")
        plan.take("time" if month.shape == DATE else "period", month.name)
    if not plan.has("vintage") and (dates := _dates(plan, _SHIPPED)):
        plan.take("vintage", only_one("vintage", dates).name)
    if not plan.has("time") and (dates := _dates(plan, _CLAIMED) or _dates(plan)):
        plan.take("time", only_one("time", dates).name)
    if not plan.has("reported") and len(dates := _dates(plan, _CLAIMED[2:])) == 1:
        plan.take("reported", dates[0].name)
    if not plan.has("count") and len(amounts := _amounts(plan)) == 1:
        plan.take("count", amounts[0].name)
    _take_details(plan)
    _take_meter(plan)
    return plan


def _take_details(plan: Plan) -> None:
    costs = [column for column in plan.free if column.shape == NUMBER and column.words & {"cost", "amount"}]
    modes = [column for column in plan.free if column.plain in ("failuremode", "failurecode", "failedpart")]
    for field, found in (("cost", costs), ("mode", modes)):
        if len(found) == 1 and not plan.has(field):
            plan.take(field, found[0].name)


def join(sales: Plan, claims: Plan) -> None:
    """With no serial number, a column that both have will do, if no two sales share a value in it."""
    claimed, sold = claims.guessed("product"), sales.column("product")
    if claimed and "part" in claimed.words and not (sold and "part" in sold.words):
        claims.release("product")  # It is the part that failed.
    theirs = {column.plain: column for column in claims.free}
    for column in () if sales.has("serial") and claims.has("serial") else sales.free:
        is_key = (
            column.could_name and not column.repeats and column.words & {"unit", "device", "asset", "item"}
        )
        if is_key and (other := theirs.get(column.plain)):
            sales.take("serial", column.name)
            claims.take("serial", other.name)
            return


def finish(plan: Plan, role: str) -> None:
    if not is_by_age(plan):
        failures.doubt_failures(plan, "claims" if role == "claims" else "units sold")
        _say_what_is_left(plan)
    plan.remarks.insert(0, f"read as the {role}")


def _begin(profile: Profile, layout: Layout) -> Plan:
    plan = plan_for(profile, layout, WARRANTY_SYNONYMS)
    plan.release("id", "usage")
    for field, nouns in (("product", {"product", "model", "sku"}), ("serial", SERIALS)):
        found = [c for c in plan.free if is_called(c, nouns) or (field == "serial" and c.words & nouns)]
        if found and not plan.has(field):
            plan.take(field, found[0].name)
    return plan


def _dates(plan: Plan, vocabularies: tuple[set[str], ...] | None = None) -> list[Column]:
    """The free columns of dates; or those whose headers have words from the first vocabulary that any has."""
    dates = [c for c in plan.free if c.shape == DATE or (c.words & {"date", "month"} and c.filled)]
    found = ([column for column in dates if column.words & words] for words in vocabularies or ())
    return dates if vocabularies is None else next(filter(None, found), [])


def _amounts(plan: Plan) -> list[Column]:
    """Columns such as Qty Returned and Number of units, but not Sales region or Tank volume."""
    found = [
        column
        for column in plan.free
        if column.is_integer and column.words & AMOUNTS and column.words <= AMOUNTS | BESIDE_AMOUNTS
        if words_of(column.name)[-1] not in IDENTIFYING
    ]
    return [column for column in found if column.words != {"sales"}] or found


def _say_what_is_left(plan: Plan) -> None:
    plan.say_unused([column for column in plan.others if column.filled])
