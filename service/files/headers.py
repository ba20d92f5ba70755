"""Which column gives which field: as the user said, by its name, or by an obvious synonym."""

import re
from dataclasses import dataclass, field
from typing import Any

from service.errors import InputError
from service.files.layout import BY_PLAIN_NAME, LIFE_FIELDS, ROW_NUMBER, Layout, plain_name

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
_MEASURES = ("time", "usage", "installed", "removed", "failures", "units", "exposure")
_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")
_DURATION = re.compile(
    r"[(\[]\s*(m?s|sec|min|h|hr|d|hour|day|week|month|year|second|minute|cycle)s?\s*[)\]]$", re.I
)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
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
        if name == "cost" and layout.wide:
            continue  # A sensor.
        if name and not plan.has(name) and (name not in LIFE_FIELDS or synonyms is WARRANTY_SYNONYMS):
            plan.columns[name] = (free.pop(plain),)
    for name, words in synonyms.items():
        found = [word for word in words if word in free]
        placed = name in ("time", "usage") and (plan.has("time") or plan.has("usage")) and "usage" in synonyms
        if name == "time" and len(found) == 1 and "usage" not in layout.columns:
            # Dates beside a meter tell when it was replaced. They are taken only if they cannot be misread.
            placed = placed and not _ISO_DATE.match(str(cells[free[found[0]]]))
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
