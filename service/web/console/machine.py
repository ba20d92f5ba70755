"""The page of one machine, product or fleet."""

import itertools
import math
import time
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from functools import partial
from typing import Annotated, NamedTuple

from fastapi import APIRouter, HTTPException, Query, Request
from fastapi.responses import HTMLResponse

from service.alarms import wording
from service.alarms.episodes import left_open
from service.alarms.model import Alarm, Status
from service.events.base import SUBJECT_KINDS, Stream
from service.events.fields import seconds_of
from service.jobs.context import Context
from service.lives import Incident, Life
from service.outlook.card import MachineOutlook
from service.pictures.classes import class_picture
from service.pictures.failures import cumulative_picture
from service.pictures.figure import Picture
from service.pictures.health import health_picture
from service.pictures.marks import marks_of
from service.storage.alarms import latest_alarms_of
from service.storage.attention import muted_until
from service.storage.cases.search import Filter, find_cases
from service.storage.cases.views import CaseView, load_cases
from service.storage.history import lives_of_asset
from service.storage.outlooks import outlook_of
from service.storage.peers import comparisons_around
from service.storage.statuses import statuses_of
from service.web.console.awaiting import awaited_changes
from service.web.console.frame import PageRoute, Paging, Skip, from_form, page
from service.web.console.maintenance import upkeep_of
from service.web.context import Service
from service.web.dates import end_of
from service.web.repairs import repair_choices
from service.web.subjects import method_pictures, repair_marks, sensor_pictures

router = APIRouter(route_class=PageRoute)
_CHARTS, _EARLIER_CASES, _ALARMS, _FAILURES = 8, 10, 500, 1000
_LEAST_DAYS = 14


class Failure(NamedTuple):
    number: int
    incident: Incident
    gap: str
    """Since the one before it in the same life."""


class Failures(NamedTuple):
    picture: Picture
    lives: list[tuple[Life, list[Failure]]]
    """Newest first, and so are each one's failures."""
    columns: set[str]
    """The fields that some work order has."""
    total: int


@router.get("/subject")
def subject(
    request: Request,
    service: Service,
    name: str = "",
    sensor: str = "",
    as_of: str = "",
    days: Annotated[int | None, Query(ge=-1, le=100_000)] = None,
    skip: Skip = 0,
    price: str = "",
) -> HTMLResponse:
    """`days` is how far back the sensors are drawn: -1 for all, and by default enough to show an open case."""
    then, problem = from_form(end_of, "as_of", as_of)
    database, until = service.database, seconds_of(then)
    heard, alarms = statuses_of(database, name), latest_alarms_of(database, name, until, _ALARMS)
    if not (heard or latest_alarms_of(database, name, None, 1)):
        raise HTTPException(404, "no machine, product or fleet has that name")
    series, still_open = [status for status, _ in heard], left_open(reversed(alarms))
    cases = _cases(service, Filter(subject=name)) if until is None else []
    sensors = _in_order([s for s in series if s.sensor and sensor in ("", s.sensor)], cases, still_open)
    latest = max((status.figures.get("time", -math.inf) for status in series), default=-math.inf)
    start = _start(min(latest, until or math.inf), days, cases)
    shown, others = sensors[skip : skip + _CHARTS], [status for status in series if not status.sensor]
    return page(
        request,
        "subject.html",
        422 if problem else 200,
        problem=problem,
        typed_date=as_of,
        subject=name,
        resets=[
            {"type": "reset", kind: name} | ({"sensor": sensor} if sensor and kind == "asset" else {})
            for kind in sorted({SUBJECT_KINDS[status.stream] for status in series})
        ],
        tags=wording.without_units({key: value for status in series for key, value in status.tags.items()}),
        heard_at=max((at for status, at in heard if status.figures.get("readings", 1)), default=None),
        latest=latest if latest > -math.inf else None,
        muted_until=muted_until(database, name, time.time()),
        awaiting=awaited_changes(service, heard),
        cases=cases,
        repair_choices=partial(repair_choices, service.database),
        still_open=still_open,
        sensor=sensor,
        as_of="" if problem else as_of,
        days=days,
        charts=list(zip(shown, sensor_pictures(service, shown, until, start), strict=True)),
        paging=Paging(skip, len(sensors), _CHARTS),
        sensor_names=sorted(status.sensor for status in series if status.sensor),
        others=others,
        outlook=(outlook := None if until else outlook_of(database, name)),
        health=_health(service, outlook),
        failures=_failures(service, others, alarms, until),
        price=price,
        upkeep=upkeep_of(service, name, price)
        if not until and any(s.stream is Stream.FAILURES for s in others)
        else None,
        comparisons=[] if until else _comparisons(service, name),
        pictures=[picture for status in others for picture in method_pictures(service, status.key, until)],
        earlier=[
            case
            for case in _cases(service, Filter(subject=name, only_open=False, end=until))
            if case.ended and case.ended <= (then or case.ended)
        ],
        alarms=alarms[:100],
    )


def _health(service: Context, outlook: MachineOutlook | None) -> Picture | None:
    drawn = (health_picture(each, outlook) for each in service.classes.prospects.values() if outlook)
    return next(filter(None, drawn), None)


def _cases(service: Context, wanted: Filter) -> list[CaseView]:
    found = find_cases(service.database, wanted, 0, _EARLIER_CASES)
    return list(load_cases(service.database, dict(found.items)))


def _in_order(sensors: list[Status], cases: Sequence[CaseView], still_open: Sequence[Alarm]) -> list[Status]:
    """The culprit, the others in alarm, those that explain them, and then the rest."""
    named = [each.sensor for case in cases for each in case.current] or [each.sensor for each in still_open]
    given = [name for status in sensors if status.sensor in named for name in status.figures.get("given", ())]
    places = {name: place for place, name in reversed(list(enumerate([*named, *given])))}
    return sorted(sensors, key=lambda status: places.get(status.sensor, len(named) + len(given)))


def _start(end: float, days: int | None, cases: Sequence[CaseView]) -> float:
    onsets = [case.onset.timestamp() for case in cases if isinstance(case.onset, datetime)]
    if days is None and onsets:
        return end - max(4 * (end - min(onsets)), _LEAST_DAYS * wording.DAY)
    return -math.inf if days is None or days < 0 else end - days * wording.DAY


def _failures(
    service: Context, series: list[Status], alarms: list[Alarm], until: float | None
) -> Failures | None:
    status = next((status for status in series if status.stream is Stream.FAILURES), None)
    lives = lives_of_asset(service.database, service.config, status.subject, until) if status else []
    if status is None or not (incidents := [incident for life in lives for incident in life.incidents]):
        return None
    marks = marks_of(alarm for alarm in alarms if not alarm.sensor)
    marks += [
        mark for mark in repair_marks(service, status.subject) if (mark.time or 0) <= (until or math.inf)
    ]
    positions, timed = [incident.at for incident in incidents], lives[0].timed
    dates = [seconds_of(incident.orders[0].time) for incident in incidents]
    if None not in dates and ("meter_offset" in status.figures or positions != sorted(positions)):
        # Usage has begun again, so only dates put them in order.
        positions, timed = list(filter(None, dates)), True
    numbers, listed, in_unit = itertools.count(1), [], partial(wording.in_own_unit, tags=status.tags)
    for life in lives:
        gaps = (
            in_unit(wording.length(b.at - a.at, life.timed)) for a, b in itertools.pairwise(life.incidents)
        )
        rows = [Failure(next(numbers), *each) for each in zip(life.incidents, ["", *gaps], strict=False)]
        listed.append((life, [row for row in reversed(rows) if row.number > len(incidents) - _FAILURES]))
    orders = (order for incident in incidents for order in incident.orders)
    columns = {
        name for order in orders for name, value in [*order, ("order", order.order)] if value is not None
    }
    return Failures(
        cumulative_picture(sorted(positions), timed, marks).worded(in_unit),
        listed[::-1],
        columns,
        len(incidents),
    )


def _comparisons(service: Context, subject: str) -> list[Picture]:
    classes: dict[tuple[str, str], dict[str, tuple[float, float]]] = defaultdict(dict)
    for stream, name, member, observed, expected in comparisons_around(service.database, subject):
        classes[stream, name][member] = (observed, expected)
    return [
        class_picture(subject, name, "claim" if stream == Stream.WARRANTY else "failure", members)
        for (stream, name), members in classes.items()
        if len(members) > 1
    ]
