"""What a table leaves unsaid: its kind of event, its subject and its sensor."""

import re
from collections.abc import Iterable
from typing import Any

from service.errors import InputError
from service.files.headers import EVENT_SYNONYMS, WARRANTY_SYNONYMS, Plan, plan_for
from service.files.layout import Layout, plain_name
from service.files.quality import QUALITY_COLUMNS, is_quality

SHIP_DATES = {"vintage", "shipdate", "shipmonth"}
_MONTH = re.compile(
    r"20\d\d[01]\d|\d{4}[-/]\d\d?([-/ ].*)?|[^\W\d]{3,9}[- ](\d\d|19\d\d|20\d\d)|(\d\d?[./-]){1,2}\d{4}"
)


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
