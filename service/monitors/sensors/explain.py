"""Bringing a sensor's episodes into line with its state."""

from collections.abc import Callable
from functools import partial

from detectors.sensor.machine import CLEAR, FURTHER, LEVEL, LIKELY, PASSED, SPREAD, STAY, TIME
from service.alarms.episodes import Finding, problem_of, transition
from service.alarms.model import Severity
from service.monitors.base import Reporter
from service.monitors.meter import with_remark
from service.monitors.sensors.faults import fault_finding
from service.monitors.sensors.group import Group, Waiting
from service.monitors.sensors.passing import Passing
from service.monitors.sensors.rule import Plan
from service.monitors.sensors.telling import Telling, direction, severity_of

_LIMIT_SEVERITY: dict[int, Severity | None] = {CLEAR: None, LIKELY: "warning", PASSED: "critical"}


def report_changes(group: Group, plan: Plan, slot: int, reporter: Reporter, is_late: bool = False) -> None:
    name, sensor = group.places[slot].name, plan.sensor(group, slot)
    told = Telling(group, plan, slot, reporter.key.subject, reporter.tags_of(name).get("unit"))
    passing = Passing(sensor, plan.rule(slot), told.name, name)
    drift, limit = sensor.change(LEVEL), sensor.limit

    def bring(kind: str, severity: Severity | None, side: int, tell: Callable[[], Finding]) -> None:
        problem = problem_of(kind, name)
        episode = reporter.episodes.get(problem)
        if severity and side and episode and episode.latest.evidence.get("direction") != direction(side):
            reporter.resolve_all(
                f"{told.name} has crossed to the other side; a new alarm follows.", [problem]
            )
        if transition(reporter.level(problem), severity):
            reporter.report(with_remark(tell(), group.meters.get(slot)))

    side, stage = drift.side, limit.stage
    further = severity_of(sensor.change(FURTHER))
    bring("further", further, side, told.further if further else told.further_over)
    bring("drift", severity_of(drift), side, told.drift if side else told.drift_over)
    bring("spread", severity_of(sensor.change(SPREAD)), 0, told.spread)
    bring("stay", severity_of(sensor.change(STAY)), 0, told.stay)
    passed = passing.late if is_late else passing.present
    tell = {CLEAR: told.limit_over, LIKELY: told.limit_likely, PASSED: passed}[stage]
    bring("limit", _LIMIT_SEVERITY[stage], limit.side, tell)
    bring("false", _LIMIT_SEVERITY[sensor.false_limit.stage], 0, passing.false)
    fault: Severity | None = "warning" if sensor.fault else None
    bring("fault", fault, 0, partial(fault_finding, sensor, reporter.key.subject, name))


def report_past_stretch(group: Group, plan: Plan, item: Waiting, reporter: Reporter) -> None:
    """An episode that opens and resolves at once, dated when the stretch began and when it ended."""
    name, stretch = group.places[item.slot].name, group.sensor(item.slot).late_limit
    told, timed = (
        Telling(group, plan, item.slot, reporter.key.subject, None),
        group.places[item.slot].axis == TIME,
    )
    passing = Passing(group.sensor(item.slot), plan.rule(item.slot), told.name, name)
    for end, finding in zip((stretch.passed_from, stretch.passed_to), passing.over(), strict=True):
        with reporter.dated(item.moved(end, timed).cause()):
            reporter.report(with_remark(finding, group.meters.get(item.slot)))
