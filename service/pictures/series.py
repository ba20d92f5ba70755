"""The pictures of any series, from its monitor's state, or for a sensor from its snapshot."""

from datetime import UTC, datetime
from typing import Any

from detectors.fleet import HistoryError, fit_counts
from detectors.sensor.machine import Machine, Rules
from service.alarms.model import SeriesKey
from service.config.model import Config
from service.config.tuning import Tuned
from service.errors import RefusedError
from service.events.base import Stream
from service.monitors.fleet.report import fleet_report
from service.monitors.registry import MONITORS
from service.monitors.sensors.rule import AssetRules, detector_rule
from service.monitors.warranty.assessment import assess
from service.monitors.warranty.months import month_of
from service.pictures.failures import failure_pictures
from service.pictures.figure import Picture
from service.pictures.fleet import fleet_pictures
from service.pictures.sensors import Chart, sensor_picture
from service.pictures.warranty import warranty_pictures


def pictures_of(key: SeriesKey, state: Any, config: Config, until: float | None = None) -> list[Picture]:
    try:
        rule = MONITORS[key.stream].rule(config, key)
        if key.stream is Stream.FAILURES:
            return failure_pictures(state, rule)
        if key.stream is Stream.WARRANTY:
            now = state.now if until is None else month_of(datetime.fromtimestamp(until, UTC))
            return warranty_pictures(key.subject, state, assess(state, rule, now), rule)
        if not state.periods:
            return []
        fit = fit_counts(state.history())
        target = float(round(fit.fitted[-1])) if rule.target is None else rule.target
        report = fleet_report(state, fit, rule.horizon, target, rule.confidence)
        return fleet_pictures(report, is_target_set=rule.target is not None)
    except (HistoryError, RefusedError) as error:
        return [Picture(title=key.stream.title(), sentence=f"Nothing to draw yet: {error}.", figure=None)]


def picture_of_sensor(
    key: SeriesKey, snapshot: bytes | None, config: Config, chart: Chart, tuned: Tuned
) -> Picture:
    rule = AssetRules(config, key.subject).of(key.sensor, tuned)
    if isinstance(rule, RefusedError):
        return Picture(title=key.sensor, sentence=f"Nothing to draw yet: {rule}.", figure=None)
    machine = Machine.load(snapshot) if snapshot else Machine()
    sensor = machine.sensor(0 if snapshot else machine.add(), Rules([detector_rule(rule, key.sensor, {})]))
    return sensor_picture(key.sensor, sensor, rule, chart)
