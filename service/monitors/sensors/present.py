"""The figures of a sensor's open episodes, as they are now."""

from detectors.sensor.machine import FURTHER, LEVEL, LIKELY, PASSED, SPREAD, STAY
from service.alarms import wording
from service.alarms.episodes import Finding, rounded
from service.alarms.model import Present
from service.monitors.meter import with_remark
from service.monitors.sensors.faults import fault_finding
from service.monitors.sensors.group import Group
from service.monitors.sensors.passing import Passing
from service.monitors.sensors.rule import Plan
from service.monitors.sensors.telling import Telling


def present_of(
    group: Group, plan: Plan, slot: int, asset: str, unit: str | None, kind: str
) -> Present | None:
    """None where a changed rule no longer raises the episode, which the next reading will resolve."""
    sensor, rule, name = plan.sensor(group, slot), plan.rule(slot), group.places[slot].name
    told, limit = Telling(group, plan, slot, asset, unit, is_brief=True), sensor.limit
    level = rule.upper_limit if limit.side > 0 else rule.lower_limit
    stage = None if level is None else limit.stage
    is_past = level is not None and limit.side * (sensor.believed - level) >= 0
    finding: Finding
    if kind == "drift" and sensor.change(LEVEL).side:
        finding = told.drift()
    elif kind == "further" and sensor.change(FURTHER).side:
        finding = told.further()
    elif kind == "stay" and sensor.change(STAY).side:
        finding = told.stay()
    elif kind == "spread" and sensor.change(SPREAD).side:
        finding = told.spread()
    elif kind == "limit" and stage == LIKELY and not is_past:
        finding = told.limit_likely()
    elif kind == "limit" and stage in (LIKELY, PASSED):
        finding = Passing(sensor, rule, told.name, name).still_past()
    elif kind == "fault" and sensor.fault:
        finding = fault_finding(sensor, asset, name)
    else:
        return None
    remaining = finding.evidence.get("remaining")
    return Present(
        summary=wording.without_budget(with_remark(finding, group.meters.get(slot)).summary),
        onset=finding.evidence.get("onset"),
        remaining=rounded(remaining) if remaining and (kind == "limit" or sensor.is_limit_in_sight) else None,
        culprit=finding.evidence.get("likeliest_culprit"),
    )
