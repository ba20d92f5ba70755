"""The routes of cases: listing them, and writing in their logs."""

import time
from typing import Annotated, Literal

from fastapi import APIRouter, HTTPException, Query, Response
from pydantic import BaseModel, Field, StringConstraints

from service.alarms.gathering import is_worse
from service.alarms.model import MonitorName, Severity
from service.alarms.wording import time_at
from service.events.fields import Name
from service.jobs.verdicts import record_verdict
from service.storage.cases import log
from service.storage.cases.search import Filter, find_cases
from service.storage.cases.views import CaseView, Seen, case_named, load_cases
from service.web.case_export import row_of, spreadsheet
from service.web.context import Service, Who
from service.web.dates import end_of, period_of, start_of
from service.web.questions import Question
from service.web.repairs import start_anew, take_back

router = APIRouter(prefix="/v1", responses={404: {}})

LONGEST_NOTE = 4000
_Text = Annotated[str, StringConstraints(strip_whitespace=True, max_length=LONGEST_NOTE)]
_CLOCK_ERROR = 15 * 3600
"""Someone east of Greenwich may give their own date or time for now."""


class Cases(BaseModel):
    cases: list[CaseView]
    total: int


class Taking(BaseModel):
    seen: Seen | None = Field(
        None, description="If the case has since got worse, or someone else has taken it, the answer is 409."
    )


class Note(BaseModel):
    text: _Text = Field(min_length=1)


class Repair(BaseModel):
    time: str | None = Field(
        None, description="When it was finished. A date stands for its end. Default: now."
    )
    text: _Text = ""
    sensors: list[Name] | Literal["all"] | None = Field(
        None,
        description="Those that learn a new normal level. `all` begins a new history of failures too. Default: the"
        " sensors in alarm, or `all` if the case is about failures or claims.",
    )
    ask: bool = Field(False, description="Answer 409 with a question if it is dated before the case opened.")


class Judged(BaseModel):
    verdict: log.Verdict


class VerdictCounts(BaseModel):
    monitors: list[log.Verdicts]


@router.get("/cases", response_model=Cases)
def get_cases(
    service: Service,
    only_open: Annotated[bool, Query(alias="open", description="False for all, newest first.")] = True,
    subject: str | None = None,
    search: str = "",
    tag: Annotated[str, Query(description="As name=value.")] = "",
    severity: Severity | None = None,
    monitor: MonitorName | None = None,
    since: Annotated[
        str | None, Query(description="Cases that were open at some time from this date")
    ] = None,
    until: Annotated[str | None, Query(description="to the end of this one.")] = None,
    form: Annotated[Literal["json", "csv"], Query(alias="format", description="CSV is not paged.")] = "json",
    skip: Annotated[int, Query(ge=0, le=10**9)] = 0,
    limit: Annotated[int, Query(ge=1, le=1000)] = 200,
) -> Cases | Response:
    """Open cases, most urgent first."""
    start, end = period_of(since, until)
    wanted, database = (
        Filter(search, tag, severity, monitor, subject, only_open, start, end),
        service.database,
    )
    found = find_cases(database, wanted, *((0, -1) if form == "csv" else (skip, limit)))
    views = load_cases(database, dict(found.items))
    if form == "json":
        return Cases(cases=list(views), total=found.total)
    return spreadsheet(map(row_of, views), "cases")


@router.get("/cases/{case}")
def get_case(service: Service, case: str) -> CaseView:
    """By its id, or by the `case` or `episode` of any of its alarms."""
    if (view := case_named(service.database, case)) is None:
        raise HTTPException(404, "no such case is known")
    return view


def _acknowledge(service: Service, who: Who, case: str, taking: Taking | None, is_taken: bool) -> None:
    with service.database.transaction() as connection:
        view = get_case(service, case)
        if taking and taking.seen and view.status == "open":
            _ask_if_changed(view, taking.seen, who.name, is_taken)
        if not log.acknowledge_case(connection, view.id, who.name, is_taken):
            raise HTTPException(404, "that case is no longer open")


def _ask_if_changed(case: CaseView, seen: Seen, name: str | None, is_taken: bool) -> None:
    news = []
    if is_taken and is_worse(set(seen.marks), set(case.seen.marks)):
        was_critical = any(mark.startswith("critical") for mark in seen.marks)
        how = "become critical" if case.severity == "critical" and not was_critical else "got worse"
        news.append(f"This case has {how} since you saw it. {case.summary}")
    has_changed_hands = case.acknowledged and (seen.acknowledged, seen.owner) != (True, case.owner)
    if has_changed_hands and not (name and name == case.owner):
        news.append(f"{case.owner or 'Someone'} has taken this case since you saw it.")
    if news:
        question = "Take it all the same?" if is_taken else "Let it go all the same?"
        raise Question("\n\n".join([*news, question]), seen=case.seen)


@router.put("/cases/{case}/acknowledgement", status_code=204, responses={409: {}})
def acknowledge_case(service: Service, who: Who, case: str, taking: Taking | None = None) -> None:
    """Take the case. That lasts until it gets worse."""
    _acknowledge(service, who, case, taking, True)


@router.delete("/cases/{case}/acknowledgement", status_code=204, responses={409: {}})
def unacknowledge_case(service: Service, who: Who, case: str, taking: Taking | None = None) -> None:
    _acknowledge(service, who, case, taking, False)


@router.post("/cases/{case}/notes", status_code=204)
def add_note(service: Service, who: Who, case: str, note: Note) -> None:
    view = get_case(service, case)
    with service.database.transaction() as connection:
        log.write_entry(connection, view.id, view.subject, "note", who.name, note.text)


@router.post("/cases/{case}/repairs", status_code=204, responses={409: {}})
def add_repair(service: Service, who: Who, case: str, repair: Repair) -> None:
    """Record a repair. The alarms of what was repaired resolve, and its new reference starts at that time."""
    view, now = get_case(service, case), time.time()
    begins, ends = start_of("time", repair.time), end_of("time", repair.time)
    if begins and begins.timestamp() > now + _CLOCK_ERROR:
        raise HTTPException(422, "time: that is in the future; record a repair once it is done")
    date = min(filter(None, [ends, time_at(int(now))]))
    sensors = start_anew(service, view, date, repair.sensors, repair.ask)
    with service.database.transaction() as connection:
        entry = (who.name, repair.text, date, sensors or (), sensors is None)
        log.write_entry(connection, view.id, view.subject, "repair", *entry)


@router.delete("/cases/{case}/repairs/{number}", status_code=204, responses={409: {}})
def revoke_repair(service: Service, who: Who, case: str, number: int) -> None:
    """Take back the repair that has this `number` in the case's log. The alarms that it ended open again."""
    view = get_case(service, case)
    if (repair := next((entry for entry in view.log if entry.number == number), None)) is None:
        raise HTTPException(404, "that case has no such repair")
    take_back(service, view, repair)
    with service.database.transaction() as connection:
        entry = (who.name, str(number), repair.date, tuple(repair.sensors))
        log.write_entry(connection, view.id, view.subject, "revoked", *entry)


@router.put("/cases/{case}/verdict", status_code=204)
def give_verdict(service: Service, who: Who, case: str, judged: Judged) -> None:
    """Say whether the case was real. A later verdict replaces an earlier one, which stays in the log."""
    record_verdict(service, get_case(service, case), who.name, judged.verdict)


@router.get("/verdicts")
def get_verdicts(service: Service) -> VerdictCounts:
    """How each monitor's cases were judged."""
    return VerdictCounts(monitors=log.count_verdicts(service.database))
