"""A machine's cases with their verdicts, and the machines whose cases are often judged not useful."""

from typing import NamedTuple

from sqlalchemy import and_, func, select

from service.alarms.gathering import machine_named
from service.alarms.model import Alarm
from service.storage import tables as t
from service.storage.cases.log import Verdict
from service.storage.database import Database
from service.storage.loads import VOID_CASES
from service.storage.sql import Term

_A, _C, _E, _L = t.alarms.c, t.cases.c, t.case_episodes.c, t.case_log.c
IS_OF_AN_ASSET = _C.machine == machine_named("asset", "") + _C.subject
"""Of a case. An outage is not."""
_NOT_USEFUL = and_(_C.verdict == "not_useful", IS_OF_AN_ASSET, _C.id.not_in(VOID_CASES))
FEWEST_VERDICTS = 3
"""So many cases must have been judged not useful before a tuning is proposed."""


class JudgedCase(NamedTuple):
    id: str
    verdict: Verdict | None
    alarms: list[Alarm]
    """Every transition of its episodes, as they were stored."""


def count_not_useful_beside() -> Term:
    """Among the cases of a case's machine."""
    other = t.cases.alias("other").c
    judged = select(func.count()).where(
        other.machine == _C.machine,
        other.verdict == "not_useful",
        other.id.not_in(VOID_CASES),
        IS_OF_AN_ASSET,
    )
    return judged.scalar_subquery()


def often_not_useful(database: Database) -> list[tuple[str, int]]:
    """Each with the number of such cases. The one that was judged last comes first."""
    return database.rows(
        lambda: (
            select(_C.subject, func.count())
            .where(_NOT_USEFUL)
            .group_by(_C.subject)
            .having(func.count() >= FEWEST_VERDICTS)
            .order_by(
                func.max(
                    select(func.max(_L.sequence))
                    .where(_L.case_id == _C.id, _L.kind == "verdict")
                    .scalar_subquery()
                ).desc()
            )
        )
    )


def cases_of_machine(database: Database, asset: str) -> list[JudgedCase]:
    """Oldest first."""
    found: dict[str, JudgedCase] = {}
    for case, verdict, body in database.rows(
        lambda machine: (
            select(_C.id, _C.verdict, _A.body)
            .join(t.case_episodes, _E.case_id == _C.id)
            .join(t.alarms, _A.episode == _E.episode)
            .where(_C.machine == machine, _C.id.not_in(VOID_CASES))
            .order_by(_C.sequence, _A.sequence)
        ),
        machine_named("asset", asset),
    ):
        found.setdefault(case, JudgedCase(case, verdict, [])).alarms.append(Alarm.model_validate_json(body))
    return list(found.values())
