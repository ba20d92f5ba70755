"""The weekly report, in the words that both its page and its message use; and sending it."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import NamedTuple
from urllib.parse import urlencode
from zoneinfo import ZoneInfo

from service.alarms.cases import advised
from service.alarms.wording import counted, length
from service.backtest.card import RESULTS, FailureRow, Scorecard
from service.config.targets import Target
from service.delivery.digest import Digest, is_weekly, open_cases_for, queue_if_due
from service.delivery.formats import page_path
from service.delivery.routing import covers
from service.events.fields import format_time
from service.jobs.books import costliest
from service.jobs.context import Context
from service.jobs.scores import scorecard_of
from service.outlook.telling import percent
from service.pages.phrases import day, within
from service.storage.cases.search import tags_of, untaken_cases
from service.storage.cases.views import CaseView, load_case
from service.storage.database import StorageError
from service.storage.outlooks import WORTH_LISTING, likeliest

_log = logging.getLogger(__name__)
_MOST_LISTED, _COSTLIEST, _ALL = 10, 5, 10**9
_LONGEST_TEXT = 240
"""Of what a machine's line quotes, so that all four sections fit in one message."""
_RETRY_SECONDS = 600.0

_Covers = Callable[[str], bool]


class Line(NamedTuple):
    subject: str
    mark: str
    """The word or figure that matters most."""
    text: str
    page: str


class Section(NamedTuple):
    title: str
    lead: str
    lines: Sequence[Line] = ()
    more: int = 0
    """How many are not listed."""


class Report(NamedTuple):
    period: str
    headline: str
    sections: list[Section]


def weekly_report(service: Context, until: datetime, target: Target | None = None) -> Report:
    """Of the week before `until`, by the clock of the target's zone, and of the machines that it has asked for."""

    def is_covered(subject: str) -> bool:
        return not target or covers(
            target, subject, tags_of(service.database, subject) if target.tags else {}
        )

    end = until.astimezone(ZoneInfo(target.digest_timezone) if target else UTC)
    start = end - timedelta(days=7)
    failures, told = _failures(scorecard_of(service), start.timestamp(), end.timestamp(), is_covered)
    at_risk, untaken = _at_risk(service, is_covered), _untaken(service, target)
    return Report(
        f"{start:%a %Y-%m-%d %H:%M} to {end:%a %Y-%m-%d %H:%M} {end.tzinfo}",
        f"{told}, {counted(_total(at_risk), 'machine')} at risk, {counted(_total(untaken), 'case')} not taken",
        [failures, at_risk, _costliest(service, start.timestamp(), end.timestamp(), is_covered), untaken],
    )


def _total(section: Section) -> int:
    return len(section.lines) + section.more


def _section(title: str, lead: str, lines: Sequence[Line], total: int) -> Section:
    return Section(title, lead, lines[:_MOST_LISTED], max(total - _MOST_LISTED, 0))


def _short(text: str) -> str:
    return text if len(text) <= _LONGEST_TEXT else f"{text[: _LONGEST_TEXT - 1]}…"


def _failures(card: Scorecard, since: float, until: float, is_covered: _Covers) -> tuple[Section, str]:
    """And a few words for the headline. The missed come first."""
    rows = [
        row
        for row in card.failures
        if row.time and since < row.time.timestamp() <= until and is_covered(row.asset)
    ]
    rows.sort(key=lambda row: ((False, True, None).index(row.caught), row.time))
    caught, missed, unseen = (sum(row.caught is each for row in rows) for each in (True, False, None))
    told = counted(len(rows), "failure")
    if rows:
        told += f" ({caught:,} caught, {missed:,} missed{f', {unseen:,} not observed' * bool(unseen)})"
    lead = [f"{told}." if rows else "No failure is dated in this week."]
    if caught + missed:
        lead.append(
            f"Caught means that a case opened or got worse in the {length(card.window, card.timed)} before."
        )
    if unseen:
        lead.append("Not observed means that the machine had no readings then, or was paused.")
    if undated := sum(not row.time and is_covered(row.asset) for row in card.failures):
        lead.append(f"No week counts {counted(undated, 'failure')} with no date.")
    lines = [_failure(row, card.timed) for row in rows[:_MOST_LISTED]]
    return _section("Caught and missed", " ".join(lead), lines, len(rows)), told


def _failure(row: FailureRow, timed: bool) -> Line:
    what = _short(": ".join(filter(None, (row.component, row.description))))
    text = f"Failed on {day(row.time)}{f' ({what})' * bool(what)}."
    if row.lead is not None:
        text += f" The warning came {length(row.lead, timed)} ahead, from {row.sensor}."
    page = f"case?id={row.case}" if row.case else page_path(row.asset)
    return Line(row.asset, RESULTS[row.caught].capitalize(), text, page)


def _at_risk(service: Context, is_covered: _Covers) -> Section:
    rows = [row for row in likeliest(service.database, _ALL, WORTH_LISTING) if is_covered(row.asset)]
    chance = f"a chance of failing of {percent(WORTH_LISTING)} or more"
    if rows:
        lead = f"As things stand, {counted(len(rows), 'machine')} with {chance}."
    elif likeliest(service.database, 1):
        lead = f"As things stand, no machine has {chance}."
    else:
        lead = "No machine has an outlook yet. That needs limits, or past failures of like machines."
    lines = [
        Line(
            row.asset,
            f"{percent(row.chance or 0).capitalize()} {within(row)}",
            _short(row.summary) + f" Last read on {day(row.time)}." * bool(row.time),
            page_path(row.asset),
        )
        for row in rows[:_MOST_LISTED]
    ]
    return _section("Machines at risk", lead, lines, len(rows))


def _costliest(service: Context, since: float, until: float, is_covered: _Covers) -> Section:
    rows = [row for row in costliest(service.bookkeeper.books(), since, until) if is_covered(row.asset)]
    lines = [
        Line(row.asset, row.amount, f"{counted(row.orders, 'work order')}.", page_path(row.asset))
        for row in rows[:_COSTLIEST]
    ]
    lead = "By this week's work orders." if rows else "No work order of this week has a cost."
    return Section("Costliest machines", lead, lines)


def _untaken(service: Context, target: Target | None) -> Section:
    database = service.database
    with database.snapshot():
        untaken = untaken_cases(database)
        cases = [case for case in open_cases_for(database, target) if case in untaken]
        lines = [_case(load_case(database, case)) for case in cases[:_MOST_LISTED]]
    lead = (
        f"As things stand, {counted(len(cases), 'open case')}, the most urgent first." if cases else "None."
    )
    return _section("Cases that no one has taken", lead, lines, len(cases))


def _case(case: CaseView) -> Line:
    since = f"Open since {day(case.time)}." if case.time else ""
    text = " ".join(filter(None, [_short(case.summary), since, *map(_short, advised(case.advice))]))
    name = f"{case.machines:,} machines" if case.machines > 1 else case.subject
    return Line(name, case.severity.title(), text, f"case?id={case.id}")


def _message(service: Context, target: Target, since: float, due: datetime) -> Digest:
    report = weekly_report(service, due, target)
    paragraphs = [f"The week from {report.period}."]
    for title, lead, lines, more in report.sections:
        listed = [f"- {line.subject}: {line.mark}. {line.text}" for line in lines]
        listed += [f"- And {more:,} more."] * bool(more)
        paragraphs += filter(None, [title.upper(), lead, "\n".join(listed)])
    page = f"weekly?{urlencode({'until': format_time(due.astimezone(UTC)), 'target': target.name})}"
    return Digest(f"Forewarn, week to {due:%Y-%m-%d}: {report.headline}", paragraphs, page)


def queue_weekly_reports(service: Context, now: float) -> bool:
    """Those that are due. False if one could not be written; it is then still due."""
    is_done = True
    for target in filter(is_weekly, service.config.targets):
        try:
            queue_if_due(service.database, target, now, partial(_message, service, target))
        except StorageError:
            raise
        except Exception:  # A report is not worth the monitors.
            _log.exception(
                "The weekly report for %s could not be written, and will be tried again", target.name
            )
            is_done = False
    return is_done


def send_weekly_reports(service: Context, stop: threading.Event) -> None:
    """Apart from the dispatcher, since scoring a plant takes a while. After a start, it waits for the outlook."""
    pause = 1.0
    while not stop.wait(pause):
        if service.classes.is_ready and not service.runtime.unready():
            pause = 1.0 if queue_weekly_reports(service, time.time()) else _RETRY_SECONDS
