"""Which alarms a target has asked for."""

from collections.abc import Mapping

from service.alarms.model import SEVERITY_RANK, Alarm
from service.config.model import matches
from service.config.targets import Target


def wants(target: Target, alarm: Alarm) -> bool:
    if alarm.monitor == "blind":
        return target.report_blindness
    return (
        alarm.monitor in target.monitors
        and SEVERITY_RANK[alarm.severity] >= SEVERITY_RANK[target.min_severity]
        and covers(target, alarm.subject, alarm.tags)
    )


def covers(target: Target, subject: str, tags: Mapping[str, str]) -> bool:
    return any(matches(subject, glob) for glob in target.subjects) and all(
        name in tags and matches(tags[name], glob) for name, glob in target.tags.items()
    )
