"""Putting each new transition into its machine's case, in the transaction that stores it."""

import time
from collections.abc import Iterable
from typing import NamedTuple

from sqlalchemy import Update, exists, func, select, tuple_, union_all, update

from service.alarms import cases, gathering
from service.alarms.model import SEVERITY_RANK, Alarm, MonitorName, Present, Severity
from service.storage import tables as t
from service.storage.cases.log import ALL_ACKNOWLEDGED, end_acknowledgement, write_entry
from service.storage.database import Connection, Database, set_mark
from service.storage.sql import Term, greatest, insert, insert_new, least, unindexed

_A, _C, _E = t.alarms.c, t.cases.c, t.case_episodes.c
_FILED = "cases_filed"


class _Grade(NamedTuple):
    monitor: MonitorName
    severity: Severity


def file_alarms(connection: Connection, alarms: Iterable[tuple[int, Alarm]]) -> None:
    """Each comes with its sequence number. Good news joins no case."""
    marks: dict[str, set[str]] = {}
    touched = {
        _file(connection, number, alarm, marks)
        for number, alarm in alarms
        if gathering.is_trouble(alarm.severity)
    }
    refresh(connection, touched)


def file_earlier_alarms(database: Database) -> None:
    """Once, for a database from before there were cases."""
    if database.mark(_FILED):
        return
    with database.transaction() as connection:
        acknowledged = connection.rows(lambda: select(t.acknowledgements))
        rows = database.scan(lambda: select(_A.sequence, _A.body).order_by(_A.sequence))
        file_alarms(connection, ((sequence, Alarm.model_validate_json(body)) for sequence, body in rows))
        connection.run_many(lambda episode: insert_new(t.acknowledgements, episode), acknowledged)
        connection.run(lambda: update(t.cases).values(acknowledged=True).where(_C.is_open, ALL_ACKNOWLEDGED))
        set_mark(connection, _FILED, 1)


def save_present(connection: Connection, figures: Iterable[tuple[str, Present]]) -> None:
    """Each comes with the id of its episode's latest alarm, so that an old status cannot undo a newer alarm."""
    touched = set()
    for alarm, present in figures:
        for case in connection.column(
            lambda present, time_left, alarm: (
                update(t.case_episodes)
                .values(present=present, time_left=time_left)
                .where(
                    unindexed(_E.is_open),
                    tuple_(_E.episode, _E.told)
                    == select(_A.episode, _A.sequence).where(_A.id == alarm).scalar_subquery(),
                )
                .returning(_E.case_id)
            ),
            *(present.model_dump_json(), cases.time_left(present), alarm),
        ):
            _name_culprit(connection, case, present)
            touched.add(case)
    refresh(connection, touched)


def _file(connection: Connection, sequence: int, alarm: Alarm, marks: dict[str, set[str]]) -> str:
    """`marks` remembers those of each case's open episodes, since a case may gain thousands at once."""
    known = connection.row(
        lambda episode: select(_E.case_id, _E.is_open, _E.severity).filter_by(episode=episode), alarm.episode
    )
    at = alarm.time.timestamp() if alarm.time else time.time()
    case, is_new = (str(known[0]), False) if known else _case_for(connection, alarm, at)
    if known and not (known[1] and (alarm.status == "resolved" or _rises(known[2], alarm))):
        return case
    if known or alarm.status == "resolved":
        marks.pop(case, None)
    elif case not in marks:
        marks[case] = set() if is_new else _marks(connection, case)
    present = None if alarm.status == "resolved" else cases.first_figures(alarm)
    time_left = cases.time_left(present) if present else None
    if not known:
        connection.run(
            lambda *row: insert(t.case_episodes, *row),
            *(
                alarm.episode,
                case,
                alarm.subject,
                alarm.monitor,
                alarm.severity,
                True,
                *[sequence] * 3,
                None,
                time_left,
            ),
        )
    if present is None:
        _end(connection, case, sequence, alarm, at)
        return case
    _name_culprit(connection, case, present)
    if known:
        connection.run(
            lambda severity, sequence, time_left, episode: (
                update(t.case_episodes)
                .filter_by(episode=episode)
                .values(severity=severity, told=sequence, latest=sequence, present=None, time_left=time_left)
            ),
            *(alarm.severity, sequence, time_left, alarm.episode),
        )
        end_acknowledgement(connection, alarm.episode)
    if known or (not is_new and gathering.is_worse(marks[case], marks[case] | {gathering.mark_of(alarm)})):
        _wake(connection, case, alarm, present)
    marks.get(case, set()).add(gathering.mark_of(alarm))
    return case


def _rises(severity: Severity, alarm: Alarm) -> bool:
    return SEVERITY_RANK[alarm.severity] > SEVERITY_RANK[severity]


def _case_for(connection: Connection, alarm: Alarm, at: float) -> tuple[str, bool]:
    """And whether it is new."""
    machine = gathering.machine_of(alarm)
    latest = connection.row(
        lambda machine: (
            select(_C.id, _C.is_open, _C.ending)
            .filter_by(machine=machine)
            .order_by(_C.sequence.desc())
            .limit(1)
        ),
        machine,
    )
    if latest and gathering.joins(alarm, *latest[1:]):
        connection.run(
            lambda case, at: (
                update(t.cases).filter_by(id=case).values(is_open=True, ended=None, began=least(_C.began, at))
            ),
            latest[0],
            at,
        )
        return str(latest[0]), False
    case = next(
        name
        for name in gathering.names_for(alarm)
        if connection.run(
            lambda *row: insert_new(t.cases, *row),
            name,
            machine,
            alarm.subject,
            gathering.is_outage(alarm),
            at,
        )
    )
    return case, True


def _end(connection: Connection, case: str, sequence: int, alarm: Alarm, at: float) -> None:
    """One that was cut short, as by a repair, keeps its last figures. Those of one that cleared had faded."""
    is_cut_short = alarm.p_value is None and not alarm.evidence
    connection.run(
        lambda sequence, episode: (
            update(t.case_episodes)
            .filter_by(episode=episode)
            .values(
                is_open=False, latest=sequence, present=_E.present if is_cut_short else None, time_left=None
            )
        ),
        *(sequence, alarm.episode),
    )
    connection.run(
        lambda case, at, ending: (
            update(t.cases)
            .values(is_open=False, ended=greatest(at, _C.began), ending=ending)
            .where(_C.id == case, ~exists().where(_E.case_id == case, _E.is_open))
        ),
        *(case, at, gathering.ending_of(alarm)),
    )


def _marks(connection: Connection, case: str) -> set[str]:
    """Only an acknowledged case needs them."""
    rows = connection.rows(
        lambda case: (
            select(_E.monitor, _E.severity)
            .distinct()
            .where(_E.is_open, _E.case_id == select(_C.id).where(_is_asleep(case)).scalar_subquery())
        ),
        case,
    )
    return {gathering.mark_of(_Grade(*row)) for row in rows}


def _is_asleep(case: Term) -> Term:
    return (_C.id == case) & _C.acknowledged & ~_C.is_outage


def _wake(connection: Connection, case: str, alarm: Alarm, present: Present) -> None:
    """An acknowledgement lasts until the case gets worse."""
    if connection.run(
        lambda case, alarm: (
            update(t.cases).where(_is_asleep(case)).values(acknowledged=False, woken_by=alarm)
        ),
        case,
        alarm.id,
    ):
        write_entry(connection, case, alarm.subject, "worsened", None, present.summary)


def _name_culprit(connection: Connection, case: str, present: Present) -> None:
    if present.culprit:
        connection.run(
            lambda case, culprit: update(t.cases).filter_by(id=case).values(culprit=culprit),
            case,
            present.culprit,
        )


def refresh(connection: Connection, touched: Iterable[str]) -> None:
    """What each case is sorted by: of its open episodes and its machine's outlook, or once it is closed, of all."""
    connection.run_many(_refreshed, zip(touched))


def _refreshed(case: Term) -> Update:
    own, outlook = (_E.case_id == _C.id) & (_E.is_open == _C.is_open), t.outlooks.c
    lefts = union_all(
        select(_E.time_left).where(own).correlate(t.cases),
        select(outlook.time_left)
        .where(
            outlook.subject == _C.subject,
            _C.is_open,
            _C.machine == gathering.machine_named("asset", "") + _C.subject,
        )
        .correlate(t.cases),
    ).subquery()
    return (
        update(t.cases)
        .where(_C.id == case)
        .values(
            is_critical=exists().where(own, _E.severity == "critical"),
            time_left=select(func.min(lefts.c.time_left)).scalar_subquery(),
        )
    )
