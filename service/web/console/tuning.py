"""Tuning one sensor, with a preview; and the plant's tunings, proposals and budget."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from fastapi import APIRouter, HTTPException, Request
from fastapi.responses import HTMLResponse
from pydantic import ValidationError

from service.alarms import wording
from service.alarms.model import Alarm, Status
from service.config.rules import SensorRule
from service.events.control import Tuning
from service.events.parse import explain
from service.jobs.context import Context
from service.monitors.sensors.description import time_past_limit
from service.monitors.sensors.rule import detector_rule
from service.pictures.marks import marks_of
from service.storage.cases.judged import often_not_useful
from service.storage.cases.log import entries_of_subject
from service.storage.statuses import statuses_of, tuned_sensors
from service.web.budget import LEAST_TOTAL, MOST_TOTAL, false_per_month, plant_budget
from service.web.console.awaiting import awaited_changes
from service.web.console.frame import ROWS, PageRoute, Paging, Skip, from_form, page
from service.web.context import Service
from service.web.proposals import get_proposal
from service.web.sensors import Preview, SensorTuning, configured_rule, get_preview, sensor_status
from service.web.subjects import draw_sensor, sensor_chart, sensor_pictures, state_changes

router = APIRouter(route_class=PageRoute)
_PROPOSED_AT_ONCE = 5


class Tried(NamedTuple):
    """One episode of a preview."""

    first: Alarm
    last: Alarm
    is_in_both: bool


@router.get("/tune")
def tune(
    request: Request, service: Service, asset: str = "", sensor: str = "", preview: bool = False
) -> HTMLResponse:
    status, rule = sensor_status(service, asset, sensor), configured_rule(service, asset, sensor)
    heard = [each for each in statuses_of(service.database, asset) if each[0].sensor == sensor]
    entries = [e for e in entries_of_subject(service.database, asset, "tuned") if e.sensors == [sensor]]
    values: dict[str, Any] = status.figures.get("tuned", {})
    found, problem = None, None
    if preview:
        values = {
            name: text for name in Tuning.model_fields if (text := request.query_params.get(name, "").strip())
        }
        try:
            wanted = SensorTuning(asset=asset, sensor=sensor, **values)
            found = get_preview(service, wanted)
        except ValidationError as error:
            problem = explain(error.errors()[0], error.errors()[0]["loc"])
        except HTTPException as error:
            problem = error.detail
    if found:
        chart = sensor_chart(service, status, marks_of(found.proposed))
        tuned = wanted.settings.model_dump(exclude_none=True)
        picture = draw_sensor(service, status, chart, tuned, state_changes(service, asset))
    else:
        (picture,) = sensor_pictures(service, [status], None)
    return page(
        request,
        "tune.html",
        status=status,
        rule=rule,
        values=values,
        critical_after=_critical_after(rule, status),
        days_per_warning=_days_per_warning(service, status, rule),
        problem=problem,
        preview=found,
        tried=found and _compared(found),
        picture=picture,
        awaiting=awaited_changes(service, heard),
        entries=entries[:-11:-1],
    )


def _critical_after(rule: SensorRule, status: Status) -> str:
    """How long a sensor must be past a limit."""
    count, timed = detector_rule(rule, "", {}).limit_readings, bool(status.figures.get("timed"))
    if rule.by_exception:
        return wording.length(time_past_limit(rule, timed, status.figures.get("spacing", 0)), timed)
    span = rule.limit_for and wording.length(rule.limit_for.amount, rule.limit_for.timed)
    in_a_row = wording.counted(count, "reading") + " in a row" * (count > 1)
    return in_a_row if not span else span if count == 1 else f"{span} and {in_a_row}"


def _days_per_warning(service: Context, status: Status, rule: SensorRule) -> float:
    """As configured, which is what an empty field stands for."""
    is_paced = "false_per_month" in status.figures
    rate = is_paced and false_per_month(service.config, status.key, status.figures["spacing"])
    return (wording.MONTH / rate if rate else rule.warning_every) / wording.DAY


def _compared(preview: Preview) -> dict[str, list[Tried]]:
    def name(alarm: Alarm) -> tuple[object, ...]:
        return alarm.monitor, alarm.time, alarm.usage

    def episodes(own: Sequence[Alarm], other: Sequence[Alarm]) -> list[Tried]:
        last, there = (
            {alarm.episode: alarm for alarm in own},
            {name(a) for a in other if a.status == "opened"},
        )
        return [
            Tried(alarm, last[alarm.episode], name(alarm) in there)
            for alarm in own
            if alarm.status == "opened"
        ]

    return {
        "present": episodes(preview.present, preview.proposed),
        "proposed": episodes(preview.proposed, preview.present),
    }


@router.get("/proposal")
def proposal(request: Request, service: Service, asset: str = "") -> HTMLResponse:
    """It takes a while, so other pages fetch it once they are shown."""
    return page(request, "proposal.html", proposal=get_proposal(service, asset))


@router.get("/tuning")
def tuning(request: Request, service: Service, total: str = "", skip: Skip = 0) -> HTMLResponse:
    wanted, problem = from_form(_total, total)
    tuned = tuned_sensors(service.database)
    return page(
        request,
        "tuning.html",
        422 if problem else 200,
        problem=problem,
        total=total,
        judged=often_not_useful(service.database),
        at_once=_PROPOSED_AT_ONCE,
        tuned=tuned[skip : skip + ROWS],
        paging=Paging(skip, len(tuned)),
        budget=plant_budget(service, wanted),
        wanted=wanted,
    )


def _total(text: str) -> float | None:
    if not text:
        return None
    with suppress(ValueError):
        if LEAST_TOTAL <= float(text) <= MOST_TOTAL:
            return float(text)
    raise HTTPException(422, f"total: give a number from {LEAST_TOTAL:g} to {MOST_TOTAL:,.0f}")
