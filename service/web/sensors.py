"""The routes of one sensor: what it measured, and its tuning."""

import json
import math
import threading
from collections.abc import Collection, Sequence
from typing import Annotated

import numpy as np
import tomli_w
from fastapi import APIRouter, HTTPException, Query, Response
from pydantic import BaseModel, Field

from service.alarms.model import Alarm, SeriesKey, Status
from service.alarms.wording import time_at
from service.config.rules import SensorRule
from service.config.tuning import as_configured
from service.engine.directory import GROUP_SIZE
from service.errors import RefusedError
from service.events.base import Stream
from service.events.control import RANGES, Tune, Tuning
from service.events.fields import Name, Time
from service.jobs.context import Context
from service.jobs.measurements import measurements
from service.library.preview import Kept, Rerun
from service.monitors.sensors.rule import AssetRules, rule_or_none
from service.storage import measured
from service.storage.cases.log import write_entry
from service.storage.cases.search import open_case_of
from service.storage.statuses import status_of, statuses_of, tuned_sensors
from service.web.context import Service, Who
from service.web.dates import end_of, start_of

router = APIRouter(prefix="/v1", responses={404: {}})
_REPLAYING = threading.Lock()


class Point(BaseModel):
    time: Time | None
    usage: float | None
    min: float
    mean: float
    max: float
    count: int = Field(description="The readings that it stands for.")


class Points(BaseModel):
    points: list[Point]


class SensorTuning(Tuning):
    asset: Name
    sensor: Name

    @property
    def settings(self) -> Tuning:
        return Tuning(**self.model_dump(exclude={"asset", "sensor"}))


class Preview(BaseModel):
    readings: int = Field(description="Of this sensor that were replayed.")
    first: Time | float | None = Field(description="The time or usage of the first of them.")
    present: list[Alarm] = Field(description="What they raise under the settings in force.")
    proposed: list[Alarm]


def sensor_status(service: Context, asset: str, sensor: str) -> Status:
    if (status := status_of(service.database, SeriesKey(Stream.READINGS, asset, sensor))) is None:
        raise HTTPException(404, "no such sensor is known")
    return status


def configured_rule(service: Context, asset: str, sensor: str) -> SensorRule:
    if isinstance(rule := AssetRules(service.config, asset).of(sensor), RefusedError):
        raise HTTPException(422, f"{asset} {sensor} is not watched: {rule}")
    return rule


@router.get("/readings")
def get_readings(
    service: Service,
    asset: str,
    sensor: str,
    points: Annotated[int, Query(ge=1, le=100_000, description="The most that are wanted.")] = 500,
    since: str | None = None,
    until: str | None = None,
) -> Points:
    """A sensor's readings as they were measured, oldest first. Merged ones keep their least and most."""
    table = service.archive.points(asset, sensor)
    if status := status_of(service.database, SeriesKey(Stream.READINGS, asset, sensor)):
        table = measurements(service, status, table)
    elif not len(table):  # A new sensor's readings may be kept before its status is.
        raise HTTPException(404, "no such sensor is known")
    axis = (
        measured.USAGE
        if np.isnan(table[table[:, measured.COUNT] > 0, measured.TIME]).any()
        else measured.TIME
    )
    table = measured.along(table, axis)
    for side, time in ((1, start_of("since", since)), (-1, end_of("until", until))):
        table = table[~(side * (table[:, measured.TIME] - time.timestamp()) < 0)] if time else table
    return Points(
        points=[
            Point(
                time=None if math.isnan(at) else time_at(round(at, 6)),
                usage=None if math.isnan(usage) else usage,
                min=least,
                mean=min(max(mean, least), most),
                max=most,
                count=int(count),
            )
            for at, usage, mean, count, least, most in measured.binned(table, axis, points).tolist()
        ]
    )


def _require_fit(service: Context, wanted: SensorTuning) -> None:
    sensor_status(service, wanted.asset, wanted.sensor)
    rule = configured_rule(service, wanted.asset, wanted.sensor)
    both = rule.model_dump(include={key for ends in RANGES for key in ends}) | wanted.model_dump(
        exclude_none=True
    )
    for low, high in RANGES:
        if None not in (both[low], both[high]) and both[low] >= both[high]:
            raise HTTPException(422, f"{low} ({both[low]:g}) must be less than {high} ({both[high]:g})")


@router.put("/tuning", status_code=204)
def tune(service: Service, who: Who, wanted: SensorTuning) -> None:
    """Replace one sensor's tuning. With no settings, the configuration applies again."""
    save_tunings(service, who.name, [wanted])


def save_tunings(service: Context, who: str | None, tunings: Sequence[SensorTuning]) -> None:
    """All of them, or none if one does not fit."""
    for each in tunings:
        _require_fit(service, each)
    service.runtime.submit(
        [Tune(type="tune", asset=each.asset, sensor=each.sensor, settings=each.settings) for each in tunings]
    )
    with service.database.transaction() as connection:
        for each in tunings:
            text = json.dumps(each.settings.model_dump(exclude_none=True))
            case = open_case_of(service.database, each.asset)
            write_entry(connection, case, each.asset, "tuned", who, text, sensors=(each.sensor,))


@router.get("/tuning", response_class=Response)
def get_tuning(service: Service) -> Response:
    """Every tuning in force, as `[[sensors]]` tables for the end of the configuration."""
    tables = (
        tomli_w.dumps({"asset": _exactly(asset), "sensor": _exactly(sensor)} | as_configured(settings))
        for asset, sensor, settings in tuned_sensors(service.database)
    )
    return Response(
        "\n".join(f"[[sensors]]\n{table}" for table in tables),
        media_type="application/toml",
        headers={"Content-Disposition": 'attachment; filename="tuning.toml"'},
    )


def _exactly(name: str) -> str:
    """A glob that matches this name alone."""
    return "".join(f"[{letter}]" if letter in "*?[" else letter for letter in name)


@router.get("/tuning/preview")
def get_preview(service: Service, wanted: Annotated[SensorTuning, Query()]) -> Preview:
    """Replay the kept readings under the settings in force, and under these. Nothing is changed."""
    _require_fit(service, wanted)
    asset, sensor = wanted.asset, wanted.sensor
    machine = kept_around(service, asset, [sensor])
    singles = machine[sensor].points[machine[sensor].points[:, measured.COUNT] == 1]
    if not len(singles):
        return Preview(readings=0, first=None, present=[], proposed=[])
    with _REPLAYING:
        rerun = Rerun(service.config, asset, machine, service.archive.changes(asset))
        present, proposed = (
            [alarm for alarm in alarms if alarm.sensor == sensor]
            for alarms in (rerun.present, rerun.under({sensor: wanted.settings}))
        )
    at, usage = singles[0, [measured.TIME, measured.USAGE]].tolist()
    first = usage if math.isnan(at) else time_at(at)
    return Preview(readings=len(singles), first=first, present=present, proposed=proposed)


def kept_around(service: Context, asset: str, sensors: Collection[str]) -> dict[str, Kept]:
    """The groups of these sensors, and any others that their rules name."""
    statuses = [status for status, _ in statuses_of(service.database, asset) if status.sensor]
    groups = {place // GROUP_SIZE for place, status in enumerate(statuses) if status.sensor in sensors}
    rules = (rule_or_none(service.config, SeriesKey(Stream.READINGS, asset, sensor)) for sensor in sensors)
    named = {name for rule in rules if rule for name in (rule.gate_sensor, *(rule.follows or ()))}
    return {
        status.key.sensor: Kept(
            service.archive.points(asset, status.key.sensor),
            Tuning(**status.figures.get("tuned", {})),
            status.tags,
        )
        for place, status in enumerate(statuses)
        if place // GROUP_SIZE in groups or status.sensor in named
    }
