"""Rules of the configuration that matched nothing."""

from collections.abc import Collection, Iterator

from service.alarms.model import SeriesKey
from service.config.model import Config, matches
from service.events.base import SUBJECT_KINDS, Stream


def unused_rules(config: Config, keys: Collection[SeriesKey]) -> Iterator[str]:
    """A name in the wrong case would otherwise switch a limit off without a word."""
    sensors = [key for key in keys if key.stream is Stream.READINGS]
    for rule in config.sensors if sensors else ():
        own = [key.sensor for key in sensors if matches(key.subject, rule.asset)]
        if not any(matches(sensor, rule.sensor) for sensor in own):
            yield f"no sensor matches the rule for asset {rule.asset!r} and sensor {rule.sensor!r}"
        elif rule.gate_sensor and rule.gate_sensor not in own:
            yield f"gate_sensor {rule.gate_sensor!r} has no readings, so it gates nothing"
        for name in rule.follows or () if own else ():
            if name not in own:
                yield f"{name!r}, in follows, has no readings, so it explains nothing"
    for stream, rules in (
        (Stream.FAILURES, config.assets),
        (Stream.WARRANTY, config.products),
        (Stream.FLEET, config.fleets),
    ):
        kind, subjects = SUBJECT_KINDS[stream], [key.subject for key in keys if key.stream is stream]
        for glob in (getattr(each, kind) for each in rules if subjects):
            if not any(matches(subject, glob) for subject in subjects):
                yield f"no {kind} matches the rule for {glob!r}"
