"""Which alarms a target has asked for."""

from service.alarms.model import SEVERITY_RANK, Alarm
from service.config.model import matches
from service.config.targets import Target


def wants(target: Target, alarm: Alarm) -> bool:
    return (
        alarm.monitor in target.monitors
        and SEVERITY_RANK[alarm.severity] >= SEVERITY_RANK[target.min_severity]
        and any(matches(alarm.subject, glob) for glob in target.subjects)
        and all(name in alarm.tags and matches(alarm.tags[name], glob) for name, glob in target.tags.items())
    )
