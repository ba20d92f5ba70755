"""The pictures of any series, from its monitor's state, or for a sensor from its snapshot."""

from datetime import UTC, datetime
from typing import Any

from detectors.fleet import HistoryError, fit_counts
from detectors.sensor.machine import sensors_of
from detectors.sensor.stored import load_machine
from service.alarms.model import SeriesKey
from service.config.model import Config
from service.errors import RefusedError
from service.events.base import Stream
from service.monitors.fleet.report import fleet_report
from service.monitors.registry import MONITORS
from service.monitors.warranty.assessment import assess
from service.monitors.warranty.months import month_of
from service.pictures.failures import failure_pictures
from service.pictures.figure import Picture
from service.pictures.fleet import fleet_pictures
from service.pictures.sensors import sensor_pictures
from service.pictures.warranty import warranty_pictures


def pictures_of(key: SeriesKey, state: Any, config: Config, until: float | None = None) -> list[Picture]:
    try:
        rule = MONITORS[key.stream].rule(config, key)
        if key.stream is Stream.READINGS:
            if isinstance(own := rule.of(key.sensor), RefusedError):
                raise RefusedError(str(own))
            return (
                sensor_pictures(key.sensor, sensors_of(load_machine(state))[0], own, until) if state else []
            )
        if key.stream is Stream.FAILURES:
            return failure_pictures(state, rule)
        if key.stream is Stream.WARRANTY:
            now = (
                max(state.clock, state.tick)
                if until is None
                else month_of(datetime.fromtimestamp(until, UTC))
            )
            return warranty_pictures(key.subject, state, assess(state, rule, now), rule)
        if not state.periods:
            return []
        fit = fit_counts(state.history())
        target = float(round(fit.fitted[-1])) if rule.target is None else rule.target
        report = fleet_report(state, fit, rule.horizon, target, rule.confidence)
        return fleet_pictures(report, is_target_set=rule.target is not None)
    except (HistoryError, RefusedError) as error:
        return [
            Picture(
                title=key.sensor or key.stream.title(), sentence=f"Nothing to draw yet: {error}.", figure=None
            )
        ]
