"""What each of several tables is for, which decides the jobs that can be done with them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from service.errors import InputError, LifeTableError, WarrantyTableError
from service.files.decide.ages import holds_lives, plan_ages
from service.files.decide.events import is_warranty_table, plan_events
from service.files.decide.warranty import role_of
from service.files.layout import Layout
from service.files.table import Stated, Table
from service.files.vocabulary import ASSETS

Role = Literal["", "failure", "reading", "events", "sales", "claims", "warranty", "fleet", "life", "unused"]
"""`events` have a type in each row, and `warranty` is a table that has both the units and their claims. `life`
has the ages of units that failed, and of some that did not."""

_BY_TYPE: dict[str, Role] = {"failure": "failure", "reading": "reading", "fleet_period": "fleet"}
_OF_CLAIMS = {"claim", "claims", "warranty", "rma"}


def roles_of(tables: Sequence[Stated], given: Sequence[Role]) -> list[Role]:
    """Empty where it cannot be told. Beside sales, a log of failures that names no asset is of their claims."""
    found = [(role, False) if role else _guess(table) for table, role in zip(tables, given, strict=True)]
    has_sales = any(role == "sales" for role, _ in found)
    return ["claims" if has_sales and may_be_claims else role for role, may_be_claims in found]


def _guess(stated: Stated) -> tuple[Role, bool]:
    layout = replace(stated.layout.quiet(), skip=None)
    try:
        table = Table(stated.path, layout, lambda _: None)
        if table.is_events or table.is_empty:
            return "events", False
        if is_warranty_table(table.profile, layout):
            return "warranty", False
        beside_sales = role_of(table.profile, layout, table.source.stem)
    except InputError:
        return "", False
    words = {word for column in table.profile.columns.values() for word in column.words}
    try:
        plan = plan_events(table.profile, layout, table.sample, table.source.stem)
    except LifeTableError:
        return "life", False
    except WarrantyTableError:
        return "sales" if beside_sales == "sales" else "claims" if beside_sales else "warranty", False
    except InputError:
        if not beside_sales and _is_plainly_of_lives(table, layout):
            return "life", False
        return "claims" if beside_sales == "claims" and words & _OF_CLAIMS else "", beside_sales == "claims"
    if not plan.has("time") and _is_plainly_of_lives(table, layout):
        return "life", False
    role, asset = _BY_TYPE.get(plan.constants.get("type", ""), "events"), plan.column("asset")
    may_be_claims = (
        role == "failure"
        and beside_sales == "claims"
        and not (asset and asset.words & (ASSETS - {"unit", "device"}))
    )
    return "claims" if may_be_claims and words & _OF_CLAIMS else role, may_be_claims


def _is_plainly_of_lives(table: Table, layout: Layout) -> bool:
    """Ages alone may as well be a machine's meter at each failure."""
    try:
        plan = plan_ages(table.profile, layout) if holds_lives(table.profile, layout, table.sample) else None
    except InputError:
        return False
    age = plan and plan.column("age")
    has_marks = age and age.commonest and len(table.names) < 4
    return bool(
        plan and (has_marks or plan.columns.keys() & {"last_good", "survivors", "inspected", "survived_to"})
    )
