"""The step for many readings of one group at once. It gives what `step` gives for the same readings as events."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from detectors.sensor.machine import FATE, SLOT, fates
from service.alarms.model import SeriesKey
from service.engine.series import Series
from service.engine.step import GroupRun, Raised, step
from service.events.columns import Readings
from service.events.readings import Reading
from service.monitors.base import Outcome
from service.monitors.registry import SENSORS
from service.monitors.sensors.explain import report_changes
from service.monitors.sensors.intake import OUTCOMES
from service.monitors.sensors.runs import run_of

KINDS = list(Outcome)
"""In arrays, an outcome is its place in this list. `APPLIED` is 0."""
_KIND = {outcome: place for place, outcome in enumerate(KINDS)}
_KIND_OF_FATE = np.array(
    [_KIND[OUTCOMES.get(fate, Outcome.APPLIED)] for fate in range(fates.FATE_BITS + 1)], np.int8
)


class BulkStep(NamedTuple):
    series: Series
    alarms: list[Raised]
    kinds: NDArray[np.int8]
    reasons: dict[int, str]


def step_in_bulk(key: SeriesKey, rule: Any, series: Series, readings: Readings) -> BulkStep:
    try:
        return _BulkRun(SENSORS, key, rule, series).through_all(readings)
    except Exception:
        after, alarms, outcomes, reasons = step(key, rule, series, readings.events())
        return BulkStep(after, alarms, np.array([_KIND[outcome] for outcome in outcomes], np.int8), reasons)


class _BulkRun(GroupRun):
    """The detector takes readings in one loop for as long as it can. The one that stops it is applied as an event."""

    __slots__ = ()

    def through_all(self, readings: Readings) -> BulkStep:
        series, kinds, at = self._series, np.zeros(len(readings), np.int8), 0
        run, made_for = np.empty((0, 4)), None
        while at < len(readings):
            group, has_changed = series.body, False
            if group and not group.waiting and self._is_known(readings.labels[readings.records[at]["label"]]):
                plan, shape = self._rule.plan(group.places), (group.places, series.members, len(group.meters))
                if shape != made_for:
                    run, made_for = run_of(group, plan, readings, self._is_known), shape
                if run[at, SLOT] >= 0:
                    began, at = at, group.machine.update_all(plan.packed, run, at, True)
                    kinds[began : at + 1] = _KIND_OF_FATE[run[began : at + 1, FATE].astype(np.intp)]
                    if at == len(readings):
                        break
                    has_changed = run[at, FATE] != fates.NOT_NEXT
            told, self._event = len(self._alarms), readings.event(at)
            if has_changed:
                report_changes(group, plan, int(run[at, SLOT]), self)
            else:
                kinds[at] = _KIND[self.through([self._event]).outcomes[-1]]
            self._alarms[told:] = [raised._replace(cause=at) for raised in self._alarms[told:]]
            at += 1
        return BulkStep(series, self._alarms, kinds, {})

    def _is_known(self, label: Reading) -> bool:
        """Whether its sensor has begun in this group, and has its tags already."""
        member = self._series.members.get(label.sensor)
        if member is None or member.retired or label.sensor not in self._series.body.slots:
            return False
        return not label.tags or label.tags.items() <= (member.tags or {}).items()
