"""Which open drift episodes have had a `confirm` event, since their case was judged real."""

from collections.abc import Iterable

from sqlalchemy import delete, exists, select

from service.storage import tables as t
from service.storage.database import Connection, Database
from service.storage.sql import insert_new

_A, _C, _E = t.alarms.c, t.cases.c, t.case_episodes.c
_IS_OPEN_DRIFT = _E.is_open & (_E.monitor == "drift")
_IS_CONFIRMED = exists().where(t.confirmed_episodes.c.episode == _E.episode)


def episodes_to_tell(database: Database, case: str, is_real: bool) -> dict[str, tuple[str, str]]:
    """The asset and sensor of each one of this case whose monitor believes otherwise."""
    rows = database.rows(
        lambda case: (
            select(_E.episode, _E.subject, _A.sensor)
            .join(t.alarms, _A.sequence == _E.first)
            .where(_E.case_id == case, _IS_OPEN_DRIFT, ~_IS_CONFIRMED if is_real else _IS_CONFIRMED)
            .order_by(_E.first)
        ),
        case,
    )
    return {episode: (asset, sensor) for episode, asset, sensor in rows}


def cases_to_confirm(database: Database) -> list[str]:
    return database.column(
        lambda: (
            select(_E.case_id)
            .distinct()
            .join(t.cases, _C.id == _E.case_id)
            .where(_IS_OPEN_DRIFT, _C.verdict == "real", ~_IS_CONFIRMED)
        )
    )


def note_confirmed(connection: Connection, episodes: Iterable[str], is_real: bool) -> None:
    if is_real:
        connection.run_many(lambda episode: insert_new(t.confirmed_episodes, episode), zip(episodes))
    else:
        connection.run_many(
            lambda episode: delete(t.confirmed_episodes).filter_by(episode=episode), zip(episodes)
        )
