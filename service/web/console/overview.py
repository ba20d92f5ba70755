"""The overview: a row for each machine, most urgent first."""

import time
from collections import Counter
from collections.abc import Iterator
from typing import Literal, NamedTuple

from fastapi import APIRouter, Request, Response

from service.alarms.model import Alarm, MonitorName, SeriesKey, Severity
from service.alarms.wording import listed, without_units
from service.events.base import Stream
from service.jobs.context import Context
from service.outlook.card import MachineOutlook
from service.storage.alarms import has_open_alarm_of_its_own
from service.storage.attention import muted_among
from service.storage.cases.search import Filter, count_cases, find_cases, find_quiet, known_tags
from service.storage.cases.views import CaseView, load_cases
from service.storage.outlooks import WORTH_LISTING, likeliest, outlook_of
from service.storage.statuses import count_series, phases_of, statuses_of
from service.web.case_export import CASE_COLUMNS, left_cells, row_of, spreadsheet, tags_cell
from service.web.console.frame import ROWS, Format, PageRoute, Paging, Skip, page
from service.web.console.sparks import spark_of
from service.web.context import Service

router = APIRouter(route_class=PageRoute)
_DUE = 6


class CaseRow(NamedTuple):
    case: CaseView
    group: str | None
    spark: str
    is_muted: bool


class QuietRow(NamedTuple):
    subject: str
    group: str | None
    phase: str
    text: str
    tags: dict[str, str]
    spark: str
    good_news: bool
    outlook: MachineOutlook | None

    @property
    def state(self) -> str:
        if _is_at_risk(self.outlook):
            return "at risk"
        return "normal" if self.phase == "watching" else self.phase.replace("_", " ")


def _is_at_risk(outlook: MachineOutlook | None) -> bool:
    return outlook is not None and (outlook.chance or 0.0) >= 0.5


@router.get("/")
def overview(
    request: Request,
    service: Service,
    search: str = "",
    tag: str = "",
    group: str = "",
    severity: Severity | Literal[""] = "",
    monitor: MonitorName | Literal[""] = "",
    skip: Skip = 0,
    form: Format = "html",
) -> Response:
    database, wanted = service.database, Filter(search.strip(), tag, severity or None, monitor or None)
    if form == "csv":
        return spreadsheet(
            _exported(service, wanted, group), "overview", [*CASE_COLUMNS, *["group"] * bool(group)]
        )
    with database.snapshot():
        cases = find_cases(database, wanted, skip, ROWS, group)
        quiet = find_quiet(database, wanted, max(skip - cases.total, 0), ROWS - len(cases.items), group)
        case_rows = _case_rows(service, dict(cases.items))
        quiet_rows = [_quiet_row(service, subject, value) for subject, value in quiet.items]
    series = count_series(database)
    return page(
        request,
        "overview.html",
        wanted=wanted,
        group=group,
        is_filtered=wanted != Filter(),
        cases=case_rows,
        quiet=quiet_rows,
        case_count=cases.total,
        paging=Paging(skip, cases.total + quiet.total),
        due=[] if skip or wanted != Filter() else likeliest(database, _DUE, WORTH_LISTING),
        is_behind=service.classes.is_behind(),
        counts=count_cases(database),
        series_count=sum(row[2] for row in series),
        warming_count=sum(row[2] for row in series if row[1] == "warming_up"),
        tags=known_tags(database),
    )


def _exported(service: Context, wanted: Filter, group: str) -> Iterator[dict[str, object]]:
    database = service.database
    with database.snapshot():
        cases, quiet = (find(database, wanted, 0, -1, group).items for find in (find_cases, find_quiet))
    for case in load_cases(database, groups := dict(cases)):
        yield row_of(case) | {"group": groups[case.id]}
    for subject, value in quiet:
        with database.snapshot():  # It may have been retired since the list was made.
            row = phases_of(database, subject) and _quiet_row(service, subject, value, has_spark=False)
        if isinstance(row, QuietRow):
            left = left_cells(row.outlook.remaining.median, row.outlook.timed) if row.outlook else {}
            yield (
                row._asdict() | left | {"status": row.state, "summary": row.text, "tags": tags_cell(row.tags)}
            )


def _case_rows(service: Context, groups: dict[str, str | None]) -> list[CaseRow]:
    database, rows = service.database, []
    cases = list(load_cases(database, groups))
    muted = muted_among(database, (case.subject for case in cases), time.time())
    for case in cases:
        spark = "" if case.is_outage else spark_of(database, service.config, _series_of(case.episodes[0]))
        rows.append(CaseRow(case, groups[case.id], spark, case.subject in muted))
    return rows


def _series_of(alarm: Alarm) -> SeriesKey:
    signs = alarm.evidence.get("sensors", ()) if alarm.monitor == "failure_risk" else ()
    if sensor := alarm.sensor or next(iter(signs), None):
        return SeriesKey(Stream.READINGS, alarm.subject, sensor)
    if alarm.subject_kind == "product":
        return SeriesKey(Stream.WARRANTY, alarm.subject)
    return SeriesKey(Stream.FLEET if alarm.monitor == "fleet" else Stream.FAILURES, alarm.subject)


def _quiet_row(service: Context, subject: str, group: str | None, has_spark: bool = True) -> QuietRow:
    database = service.database
    phases: Counter[str] = phases_of(database, subject)
    ((first, _),) = statuses_of(database, subject, 1)
    others = [f"{n:,} {phase.replace('_', ' ')}" for phase, n in phases.items() if phase != "watching"]
    rest = f", with {listed(others)}" * bool(others)
    text = first.reason if phases.total() == 1 else f"Nothing unusual in its {phases.total():,} series{rest}."
    outlook = outlook_of(database, subject)
    return QuietRow(
        subject,
        group,
        "watching" if phases["watching"] else phases.most_common(1)[0][0],
        outlook.summary if outlook and _is_at_risk(outlook) else text,
        without_units(first.tags | (outlook.tags if outlook else {})),
        spark_of(database, service.config, first.key) if has_spark and phases.total() == 1 else "",
        has_open_alarm_of_its_own(database, subject),
        outlook,
    )
