"""Finding cases and machines: filtered, grouped by a tag, and in order of urgency."""

from dataclasses import dataclass
from typing import NamedTuple

from sqlalchemy import exists, func, null, select, true

from service.alarms.gathering import LARGEST_FIRST, Urgency, machine_named
from service.alarms.model import MonitorName, Severity
from service.storage import tables as t
from service.storage.database import Database
from service.storage.loads import VOID_CASES
from service.storage.sql import Rows, Term, contains, count_of, iif, no_more_than, unindexed

_A, _C, _E, _S, _T = t.alarms.c, t.cases.c, t.case_episodes.c, t.statuses.c, t.series_tags.c
_SUBJECT = t.subjects.c.subject
_URGENCY = [
    *((_C[name].desc() if name in LARGEST_FIRST else _C[name]).nulls_last() for name in Urgency._fields),
    _C.sequence,
]
_IN_ALARM = select(_E.subject).where(_E.is_open)
_MOST_TAG_NAMES, _MOST_TAG_VALUES = 30, 100


@dataclass(frozen=True)
class Filter:
    search: str = ""
    """Looked for in subjects, sensors and tag values."""
    tag: str = ""
    """As name=value."""
    severity: Severity | None = None
    monitor: MonitorName | None = None
    subject: str | None = None
    only_open: bool = True
    start: float | None = None
    end: float | None = None
    """With `start`: cases that were open at some time between the two."""

    def given(self) -> dict[str, object]:
        """The parameters that it has values for."""
        tag = dict(zip(("tag", "value"), self.tag.partition("=")[::2], strict=True)) if self.tag else {}
        fields: dict[str, object] = {
            "search": self.search.casefold() or None,
            "monitor": self.monitor or None,
            "severity": self.severity,
        }
        fields |= {"subject": self.subject, "start": self.start, "end": self.end}
        return {name: value for name, value in (fields | tag).items() if value is not None}


def _of_subjects(column: Term, given: dict[str, Term]) -> list[Term]:
    found = [column == given["subject"]] if "subject" in given else []
    if "tag" in given:
        found.append(
            column.in_(select(_T.subject).where(_T.name == given["tag"], _T.value == given["value"]))
        )
    return found


def _of_cases(names: tuple[str, ...], values: tuple[Term, ...], only_open: bool) -> list[Term]:
    given = dict(zip(names, values, strict=True))
    own = _of_subjects(_E.subject, given)
    if (search := given.get("search")) is not None:
        told = select(_A.words).where(_A.sequence == _E.told).scalar_subquery()
        own.append(
            contains(told, search) | exists().where(_S.subject == _E.subject, contains(_S.words, search))
        )
    if "monitor" in given:
        own.append(_E.monitor == given["monitor"])
    found: list[Term] = [_C.is_open if only_open else _C.is_open | _C.id.not_in(VOID_CASES)]
    if own:
        found.append(_C.id.in_(select(_E.case_id).where(*own, *[unindexed(_E.is_open)] * only_open)))
    if "severity" in given:
        found.append(iif(_C.is_critical, "critical", "warning") == given["severity"])
    if "start" in given:
        found.append(_C.is_open | (_C.ended >= given["start"]))
    return found + ([_C.began <= given["end"]] if "end" in given else [])


def _of_quiet(names: tuple[str, ...], values: tuple[Term, ...]) -> list[Term]:
    given = dict(zip(names, values, strict=True))
    found = _of_subjects(_SUBJECT, given)
    if "search" in given:
        found.append(_SUBJECT.in_(select(_S.subject).where(contains(_S.words, given["search"]))))
    return [*found, ~exists().where(_E.subject == _SUBJECT, _E.is_open)]


def _tag_of(subject: Term, name: Term) -> Term:
    """By the index of tags, it would read every machine's for each row."""
    return (
        select(func.min(_T.value.concat("")))
        .where(_T.subject == subject, _T.name.concat("") == name)
        .scalar_subquery()
    )


class Found(NamedTuple):
    """`items` are ids or names, each with its value of the tag that they are grouped by."""

    items: list[tuple[str, str | None]]
    total: int


def find_cases(database: Database, wanted: Filter, skip: int, limit: int, group: str = "") -> Found:
    """Open ones by urgency, or all with the newest first. Groups come in the order of their most urgent case."""
    names, values = tuple(given := wanted.given()), given.values()
    only_open, is_grouped = wanted.only_open, bool(group)

    def page(group: Term, skip: Term, limit: Term, *values: Term) -> Rows:
        order = _URGENCY if only_open else [_C.began.desc(), _C.sequence.desc()]
        cases = select(_C.id).where(*_of_cases(names, values, only_open))
        if not is_grouped:
            return cases.add_columns(null()).order_by(*order).limit(limit).offset(skip)
        value = iif(_C.is_outage, null(), _tag_of(_C.subject, group)).label("value")
        each = cases.add_columns(value, func.row_number().over(order_by=order).label("place")).subquery().c
        first_of_group = func.min(each.place).over(partition_by=each.value)
        return select(each.id, each.value).order_by(first_of_group, each.place).limit(limit).offset(skip)

    count = database.value(
        lambda *values: select(func.count()).select_from(t.cases).where(*_of_cases(names, values, only_open)),
        *values,
    )
    return Found(database.rows(page, group, skip, no_more_than(limit), *values), count)


def find_quiet(database: Database, wanted: Filter, skip: int, limit: int, group: str = "") -> Found:
    """Subjects with no open case: those likeliest to fail, and then by name."""
    if wanted.severity or wanted.monitor:
        return Found([], 0)
    names, values = tuple(given := wanted.given()), given.values()
    is_grouped, has_outlooks = bool(group), bool(database.row(lambda: select(t.outlooks.c.subject).limit(1)))

    def counted(*values: Term) -> Rows:
        every = select(func.count()).select_from(t.subjects)
        if names:
            return every.where(*_of_quiet(names, values))
        # Far quicker than asking of each subject.
        return select(every.scalar_subquery() - every.where(_SUBJECT.in_(_IN_ALARM)).scalar_subquery())

    def page(group: Term, skip: Term, limit: Term, *values: Term) -> Rows:
        value = (_tag_of(_SUBJECT, group) if is_grouped else null()).label("value")
        quiet, order = (
            select(_SUBJECT, value).where(*_of_quiet(names, values)),
            [value.nulls_last()] * is_grouped,
        )
        if has_outlooks:  # Otherwise the index gives the order.
            quiet = quiet.outerjoin(t.outlooks, t.outlooks.c.subject == _SUBJECT)
            order.append(t.outlooks.c.chance.desc().nulls_last())
        return quiet.order_by(*order, _SUBJECT).limit(limit).offset(skip)

    rows = database.rows(page, group, skip, no_more_than(limit), *values) if limit else []
    return Found(rows, database.value(counted, *values))


def open_case_of(database: Database, asset: str) -> str | None:
    """The machine's own, and not an outage that it is part of."""
    case: str | None = database.value(
        lambda machine: select(_C.id).where(_C.machine == machine, unindexed(_C.is_open)),
        machine_named("asset", asset),
    )
    return case


def count_cases(database: Database) -> tuple[int, int, int]:
    """Open ones: critical, warning, and not acknowledged."""
    critical, warning, waiting = database.row(
        lambda: select(*map(count_of, (_C.is_critical, ~_C.is_critical, ~_C.acknowledged))).where(_C.is_open)
    )
    return critical, warning, waiting


def untaken_cases(database: Database) -> set[str]:
    return set(database.column(lambda: select(_C.id).where(_C.is_open, ~_C.acknowledged)))


def tags_of(database: Database, subject: str) -> dict[str, str]:
    """Of all its series."""
    return dict(
        database.rows(
            lambda subject: (
                select(_T.name, _T.value).filter_by(subject=subject).order_by(_T.stream, _T.sensor, _T.name)
            ),
            subject,
        )
    )


def known_tags(database: Database) -> dict[str, list[str]]:
    """The first few names, and of each the first few values."""
    names = database.column(lambda: _distinct(_T.name, true(), _MOST_TAG_NAMES))
    return {
        name: database.column(lambda name: _distinct(_T.value, _T.name == name, _MOST_TAG_VALUES), name)
        for name in names
    }


def _distinct(column: Term, where: Term, most: int) -> Rows:
    """Steps through the index from one to the next, where DISTINCT would read all of it."""

    def following(item: object) -> Term:
        return select(func.min(column)).where(where, column > item).scalar_subquery()

    found = select(following("").label("item")).cte("found", recursive=True)
    found = found.union_all(select(following(found.c.item)).where(found.c.item.is_not(None)))
    return select(found.c.item).where(found.c.item.is_not(None)).limit(most)


def is_superseded(database: Database, case: str) -> bool:
    """Whether its machine has had a later one. A reset for it would end that, and learn its fault as normal."""

    def later(case: Term) -> Rows:
        other = t.cases.alias("other").c
        return select(
            exists().where(_C.id == case, other.machine == _C.machine, other.sequence > _C.sequence)
        )

    return bool(database.value(later, case))


def sensors_at_fault(database: Database, case: str, is_open: bool) -> list[str | None]:
    """In the order in which they alarmed. None stands for the machine itself."""
    sensors = database.column(
        lambda case, is_open: (
            select(_A.sensor)
            .join(t.case_episodes, _A.sequence == _E.told)
            .where(
                _E.case_id == case,
                _E.is_open == is_open,
                _E.monitor.not_in(["silence", "class_rate", "blind"]),
            )
            .order_by(_E.first)
        ),
        *(case, is_open),
    )
    return list(dict.fromkeys(sensors))
