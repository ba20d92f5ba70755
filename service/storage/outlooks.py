"""Each machine's latest outlook at its own horizon, by which the overview is ranked."""

from collections.abc import Iterable, Sequence

from sqlalchemy import delete, literal, select, tuple_

from service.alarms.model import Status
from service.outlook.card import MachineOutlook
from service.storage import tables as t
from service.storage.cases.filing import refresh
from service.storage.database import Connection, Database
from service.storage.sql import Rows, field, insert, least, number, total

_O, _E, _A = t.outlooks.c, t.case_episodes.c, t.alarms.c
_CLASS = field(_O.body, "class_name")
WORTH_LISTING = 0.2
"""The chance of failing from which a machine is named among the likeliest."""


def save_outlooks(connection: Connection, rows: Sequence[MachineOutlook], gone: Iterable[str]) -> None:
    """A case has its machine's time left only where that rests on the sensors. Age says nothing of a fault."""
    changed = {*gone, *(row.asset for row in rows)}
    connection.run_many(lambda subject: delete(t.outlooks).filter_by(subject=subject), zip(changed))
    connection.run_many(
        lambda *row: insert(t.outlooks, *row),
        (
            (
                row.asset,
                row.chance,
                row.remaining.median if row.basis == "lives" else None,
                row.model_dump_json(),
            )
            for row in rows
            if row.basis != "none"
        ),
    )
    cases = connection.rows(lambda: select(t.cases.c.id, t.cases.c.subject).where(t.cases.c.is_open))
    refresh(connection, [case for case, subject in cases if subject in changed])


def subjects_with_outlooks(database: Database) -> set[str]:
    return set(database.column(lambda: select(_O.subject)))


def outlook_of(database: Database, subject: str) -> MachineOutlook | None:
    body = database.value(lambda subject: select(_O.body).filter_by(subject=subject), subject)
    return MachineOutlook.model_validate_json(body) if body else None


def likeliest(database: Database, most: int, least_chance: float = 0.0) -> list[MachineOutlook]:
    bodies = database.column(
        lambda chance, most: (
            select(_O.body)
            .where(_O.chance >= chance)
            .order_by(
                least(_O.chance, 0.99).desc(), number(_O.body, "remaining.median").nulls_first(), _O.subject
            )
            .limit(most)
        ),
        *(least_chance, most),
    )
    return [MachineOutlook.model_validate_json(body) for body in bodies]


def expected_failures(database: Database) -> list[tuple[str, float]]:
    """By class."""
    return database.rows(
        lambda: select(_CLASS, total(_O.chance)).where(_O.chance.is_not(None)).group_by(_CLASS)
    )


def nearing_limits(database: Database) -> list[Status]:
    def of_their_sensors() -> Rows:
        own = t.statuses.c
        nearing = (
            select(_A.subject, literal("readings"), _A.sensor)
            .join(t.case_episodes, _A.sequence == _E.told)
            .where(_E.is_open, _E.time_left.is_not(None))
        )
        return select(own.body).where(tuple_(own.subject, own.stream, own.sensor).in_(nearing))

    return [Status.model_validate_json(body) for body in database.column(of_their_sensors)]
