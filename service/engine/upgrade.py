"""Format 1 stored each sensor in a record of its own. Those move into groups when they are restored."""

from dataclasses import replace

from service.alarms.episodes import problem_of
from service.engine.series import Member, Progress, Series, tags_that_fit
from service.monitors.registry import SENSORS


def with_former_record(group: Series | None, sensor: str, former: Series) -> Series:
    """The group with that sensor's state, tags, open episodes and place in the log."""
    group = group or Series(None)
    body = group.body
    if not former.retired:
        body = SENSORS.new() if body is None else SENSORS.copy(body)
        SENSORS.absorb(body, sensor, former.body)
    tags = tags_that_fit(group.members, sensor, former.tags)
    member = Member(tags or None, former.retired, Progress(former.offset, former.origins))
    return replace(
        group,
        body=body,
        episodes=group.episodes | {problem_of(kind, sensor): item for kind, item in former.episodes.items()},
        serial=group.serial + former.serial,
        members=group.members | {sensor: member},
    )
