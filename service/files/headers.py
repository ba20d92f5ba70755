"""Which column gives which field: as the user said, by its name, or by an obvious synonym."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from service.errors import InputError
from service.files.layout import BY_PLAIN_NAME, LIFE_FIELDS, ROW_NUMBER, Layout, plain_name
from service.files.quality import QUALITY_COLUMNS, is_quality

Synonyms = dict[str, tuple[str, ...]]
EVENT_SYNONYMS: Synonyms = {
    "asset": ("equipment", "machine", "assetid", "assetname", "equipmentid", "unit", "engine", "device"),
    "sensor": ("tagname", "channel", "signal", "parameter"),
    "value": ("reading", "measurement"),
    "time": ("timestamp", "datetime", "date", "failuredate", "faildate", "failuretime", "eventtime"),
    "usage": ("operatinghours", "runhours", "hours", "cycles", "km", "odometer", "tbf"),
    "id": ("workorder", "order"),
    "mode": ("failuremode",),
}
WARRANTY_SYNONYMS: Synonyms = {
    "product": ("model", "part", "partnumber", "partno", "sku"),
    "vintage": ("vintages", "dates", "shipdate", "shipmonth", "shipped", "ship", "month"),
    "exposure": ("unitmonths", "wmonths"),
    "failures": ("wfails", "claims"),
    "units": ("volume", "quantity", "qty", "unitsshipped", "shipments"),
    "time": ("failuredate", "faildate", "failed", "claimdate", "returndate"),
    "left": ("removaldate", "withdrawn"),
    "status": ("event", "censoring"),
}
SHIP_DATES = {"vintage", "shipdate", "shipmonth"}
_MEASURES = ("time", "usage", "installed", "removed", "failures", "units", "exposure")
_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")
_DURATION = re.compile(
    r"[(\[]\s*(m?s|sec|min|h|hr|d|hour|day|week|month|year|second|minute|cycle)s?\s*[)\]]$", re.I
)
_MONTH = re.compile(
    r"20\d\d[01]\d|\d{4}[-/]\d\d?([-/ ].*)?|[^\W\d]{3,9}[- ](\d\d|19\d\d|20\d\d)|(\d\d?[./-]){1,2}\d{4}"
)
_CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d(\.\d+)?)?( ?[AaPp][Mm])?")


@dataclass
class Plan:
    """`columns` holds, for each field, the columns that are joined with a space to give it."""

    columns: dict[str, tuple[str, ...]] = field(default_factory=dict)
    constants: dict[str, str] = field(default_factory=dict)
    others: list[str] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def has(self, name: str) -> bool:
        return name in self.columns or name in self.constants


def column_named(wanted: str, cells: dict[str, Any]) -> str:
    found = (
        wanted
        if wanted in cells
        else next((name for name in cells if plain_name(name) == plain_name(wanted)), None)
    )
    if found is None:
        raise InputError(f"no column {wanted!r}; the columns are {', '.join(map(repr, cells))}")
    return found


def stated_plan(cells: dict[str, Any], layout: Layout) -> Plan:
    """What --map and --set say."""
    plan = Plan(constants=dict(layout.constants))
    for name, wanted in layout.columns.items():
        joined = "+" in wanted and not any(plain_name(column) == plain_name(wanted) for column in cells)
        parts = wanted.split("+") if joined else [wanted]
        plan.columns[name] = tuple(
            part if part == ROW_NUMBER else column_named(part.strip(), cells) for part in parts
        )
    return plan


def plan_for(cells: dict[str, Any], layout: Layout, synonyms: Synonyms) -> Plan:
    """From a table's first row."""
    plan = stated_plan(cells, layout)
    free = {
        plain_name(name): name for name in cells if not any(name in used for used in plan.columns.values())
    }
    if not plan.has("time") and {"date", "time"} <= set(free) and _CLOCK.fullmatch(str(cells[free["time"]])):
        plan.columns["time"] = (free.pop("date"), free.pop("time"))
    if "usage" in layout.columns and re.fullmatch(
        r"\d{1,7}([.,]\d*)?", str(cells.get(free.get("time", ""), ""))
    ):
        del free["time"]  # A duration that happens to be called time.
    for plain in list(free):
        name = plain if plain.startswith("tags.") else BY_PLAIN_NAME.get(plain, "")
        if name and not plan.has(name) and (name not in LIFE_FIELDS or synonyms is WARRANTY_SYNONYMS):
            plan.columns[name] = (free.pop(plain),)
    for name, words in synonyms.items():
        found = [word for word in words if word in free]
        placed = name in ("time", "usage") and (plan.has("time") or plan.has("usage")) and "usage" in synonyms
        if found and not plan.has(name) and not placed:
            if len(found) > 1:
                raise InputError(
                    f"{name} could be {' or '.join(free[word] for word in found)}; choose with --map {name}=COLUMN"
                )
            plan.columns[name] = (free.pop(found[0]),)
            plan.assumed.append(f"{name} from {plan.columns[name][0]!r}")
    for plain, column in list(free.items()) if not layout.wide else ():
        bare = plain_name(_UNIT.sub("", column))
        name = next((name for name in _MEASURES if bare in (name, *synonyms.get(name, ()))), "")
        name = "usage" if name == "time" and _DURATION.search(column) else name
        placed = name in ("time", "usage") and (plan.has("time") or plan.has("usage"))
        if name and bare != plain and not plan.has(name) and not placed:
            plan.columns[name] = (free.pop(plain),)
            plan.assumed.append(f"{name} from {column!r}")
    if layout.wide and str(cells.get(free.get("column 1", ""))) in ("0", "1"):
        plan.doubts.append(
            f"{free.pop('column 1')} has no header and seems to count the rows, so it is no sensor"
        )
    tested = {plain_name(condition.column) for condition in layout.conditions}
    plan.others = [name for plain, name in free.items() if plain not in tested]
    return plan


def is_warranty_table(rows: Iterable[dict[str, Any]], layout: Layout) -> bool:
    """From the first rows: whether it lists what was shipped, failed or not, rather than events of one kind."""
    for cells in rows:
        given = {*map(plain_name, cells), *layout.columns, *layout.constants}
        if "type" in given or not given & SHIP_DATES:
            return False
        plan = plan_for(cells, layout, WARRANTY_SYNONYMS)
        if plan.has("exposure") or any(_MONTH.fullmatch(name) for name in plan.others):
            return True
        if "time" not in plan.columns:
            return False
        if not cells.get(plan.columns["time"][0]):
            return True
    return False


def complete_for_events(plan: Plan, cells: dict[str, Any], layout: Layout, stem: str) -> None:
    """Fill in what a table of one kind of event leaves unsaid."""
    guesses = {}
    if not plan.has("type"):
        telling = {"value": "reading", "installed": "fleet_period", "units": "shipment", "vintage": "claim"}
        guesses["type"] = (
            "reading"
            if layout.wide
            else next((telling[name] for name in telling if plan.has(name)), "failure")
        )
        numeric = [name for name in plan.others if re.fullmatch(r"-?[\d.,]+", str(cells[name]))]
        has_orders = any(plain_name(name) in EVENT_SYNONYMS["id"] for name in plan.columns.get("id", ()))
        if guesses["type"] == "reading" and has_orders and not (plan.has("sensor") or layout.wide):
            raise InputError(
                "are these work orders or readings? Say which with --set type=failure or --set type=reading"
            )
        if guesses["type"] == "failure" and numeric:
            raise InputError(
                f"are these failures, or readings of {numeric[0]!r}? Say which with --set type=failure,"
                " --map value=COLUMN, or --wide for a column per sensor. A life table is for forewarn warranty"
            )
    kind = guesses.get("type") or plan.constants.get("type")
    subject = {
        "failure": "asset",
        "reading": "asset",
        "fleet_period": "fleet",
        "shipment": "product",
        "claim": "product",
    }.get(kind or "")
    if subject and not plan.has(subject):
        guesses[subject] = stem
        names = [*plan.columns.get("id", ()), *plan.others]
        if texts := [name for name in names if re.search(r"[^\W\d]", str(cells.get(name) or ""))][:4]:
            plan.doubts.append(
                f"every row is taken to be of one {subject}. If {' or '.join(map(repr, texts))} tells them apart,"
                f" give --map {subject}=COLUMN"
            )
    if kind == "reading" and "value" in plan.columns and not plan.has("sensor"):
        guesses["sensor"] = plan.columns["value"][0]
    for name in plan.others if kind == "reading" and not (layout.wide or plan.has("good")) else ():
        if plain_name(name) in QUALITY_COLUMNS and is_quality(cells[name]):
            plan.columns["good"] = (name,)
            plan.assumed.append(f"good from {name!r}")
    plan.constants |= guesses
    plan.assumed += [f"{name} is {value!r}" for name, value in guesses.items()]
