"""A machine's cases with their verdicts, and the machines whose cases are often judged not useful."""

from typing import NamedTuple

from service.alarms.gathering import machine_named
from service.alarms.model import Alarm
from service.storage.cases.log import Verdict
from service.storage.database import Database

FEWEST_VERDICTS = 3
"""So many cases must have been judged not useful before a tuning is proposed."""
_NOT_USEFUL = (
    f"verdict = 'not_useful' AND machine = '{machine_named('asset', '')}' || subject AND id NOT IN void_cases"
)


class JudgedCase(NamedTuple):
    id: str
    verdict: Verdict | None
    alarms: list[Alarm]
    """Every transition of its episodes, as they were stored."""


def count_not_useful(database: Database, machine: str) -> int:
    ((count,),) = database.query(f"SELECT count(*) FROM cases WHERE machine = ? AND {_NOT_USEFUL}", machine)
    return int(count)


def often_not_useful(database: Database) -> list[tuple[str, int]]:
    """Each with the number of such cases. The one that was judged last comes first."""
    return database.query(
        f"SELECT subject, count(*) FROM cases WHERE {_NOT_USEFUL} GROUP BY 1 HAVING count(*) >= ? ORDER BY"
        " max((SELECT max(sequence) FROM case_log WHERE case_id = id AND kind = 'verdict')) DESC",
        FEWEST_VERDICTS,
    )


def cases_of_machine(database: Database, asset: str) -> list[JudgedCase]:
    """Oldest first."""
    found: dict[str, JudgedCase] = {}
    for case, verdict, body in database.query(
        "SELECT c.id, verdict, body FROM cases c JOIN case_episodes ON case_id = c.id JOIN alarms a USING (episode)"
        " WHERE machine = ? AND c.id NOT IN void_cases ORDER BY c.sequence, a.sequence",
        machine_named("asset", asset),
    ):
        found.setdefault(case, JudgedCase(case, verdict, [])).alarms.append(Alarm.model_validate_json(body))
    return list(found.values())
