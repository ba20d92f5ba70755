"""Bringing a sensor's episodes into line with its state."""

from collections.abc import Callable

from detectors.sensor.tell.episode import reported_side
from detectors.sensor.tell.limit import CLEAR, LIKELY, PASSED
from service.alarms.episodes import Finding, problem_of, transition
from service.alarms.model import Severity
from service.monitors.base import Turn
from service.monitors.sensors.group import Group
from service.monitors.sensors.rule import Plan
from service.monitors.sensors.telling import Telling, direction

_LIMIT_SEVERITY: dict[int, Severity | None] = {CLEAR: None, LIKELY: "warning", PASSED: "critical"}


def report_changes(group: Group, plan: Plan, slot: int, turn: Turn) -> None:
    name, sensor = group.places[slot].name, group.sensor(slot)
    told = Telling(group, plan, slot, turn.key.subject, turn.tags_of(name).get("unit"))
    drift, limit = sensor["drift"], sensor["limit"]

    def bring(kind: str, severity: Severity | None, side: int, tell: Callable[[], Finding]) -> None:
        problem = problem_of(kind, name)
        episode = turn.episodes.get(problem)
        if severity and side and episode and episode.latest.evidence.get("direction") != direction(side):
            turn.resolve_all(f"{told.name} has crossed to the other side; a new alarm follows.", [problem])
        if transition(turn.level(problem), severity):
            turn.report(tell())

    side, stage = reported_side(drift, plan.record(slot)), int(limit["stage"])
    further, is_wider = bool(side and drift["is_further"]), bool(sensor["spread"]["is_open"])
    level: Severity | None = None if not side else "critical" if drift["is_critical"] else "warning"
    bring("further", "warning" if further else None, side, told.further if further else told.further_over)
    bring("drift", level, side, told.drift if side else told.drift_over)
    bring("spread", "warning" if is_wider else None, 0, told.spread)
    tell = {CLEAR: told.limit_over, LIKELY: told.limit_likely, PASSED: told.limit_passed}[stage]
    bring("limit", _LIMIT_SEVERITY[stage], int(limit["side"]), tell)
