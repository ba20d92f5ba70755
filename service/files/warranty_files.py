"""The files of `forewarn warranty`, each read as the kind of table that it is."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from service.errors import InputError
from service.events.parse import parse_fields
from service.files.decide.warranty import plan_warranty, role_of
from service.files.formats.source import Data, Progress
from service.files.layout import Layout
from service.files.life_tables import life_events
from service.files.located import Located
from service.files.repeats import Repeats
from service.files.table import Table
from service.files.unlike import keep_to_own_columns
from service.files.vocabulary import WARRANTY_SYNONYMS
from service.files.warranty_fields import Meters
from service.files.warranty_joins import UnplacedClaim, joined_events
from service.files.warranty_tables import VintageRow, warranty_items

Item = Located | VintageRow | UnplacedClaim


class OfALife(Located):
    """From a life table, whose ages have no wait for a sale in them."""

    __slots__ = ()


def read_warranty(
    sources: Sequence[Data], layout: Layout, progress: Progress, as_of: datetime | None = None
) -> Iterator[Item]:
    """With no product column, the file's name is the product."""
    tables = [Table(data, layout, progress, WARRANTY_SYNONYMS) for data in sources]
    if empty := next((table for table in tables if table.is_empty), None):
        raise InputError(f"{empty.name}: no rows")
    roles = _roles(tables, layout) if len(tables) > 1 else {}
    sales, claims = ([table for table in roles if roles[table] == role] for role in ("sales", "claims"))
    repeats = Repeats(layout)
    if sales and claims:
        yield from repeats.left_out(joined_events(sales, claims, as_of))
    for table in tables:
        if not (sales and claims and roles.get(table)):
            yield from repeats.left_out(_alone(table, as_of))


def _roles(tables: list[Table], layout: Layout) -> dict[Table, str | None]:
    keep_to_own_columns(tables, layout)
    tabular = [table for table in tables if not table.is_events]
    return {table: role_of(table.profile, table.layout, table.source.stem) for table in tabular}


def _alone(table: Table, as_of: datetime | None) -> Iterator[Item]:
    plan = table.decide(plan_warranty)
    if table.is_events or plan.has("type") or not table.profile.rows:
        meters = Meters(table)
        return table.read(lambda line, row: Located(parse_fields(meters.add_to(row, row)), table.name, line))
    if plan.has("age") and not plan.has("vintage"):
        return map(OfALife._make, life_events(table, as_of))
    return warranty_items(table, as_of)
