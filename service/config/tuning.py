"""One sensor's own settings, made in the console, laid over its rule."""

from collections.abc import Mapping
from functools import lru_cache

from service.config.base import parse_seconds
from service.config.rules import SensorRule
from service.events.control import RANGES

Tuned = tuple[tuple[str, float | str], ...]
"""The fields of a `Tuning` that are set, in a form that can be stored and compared."""


def as_configured(settings: Mapping[str, float | str]) -> dict[str, float | str]:
    """With the keys and values that a `[[sensors]]` table would have."""
    found = dict(settings)
    if days := found.pop("warning_every_days", None):
        found["warning_every"] = f"{days:.10g}d"
    return found


@lru_cache(maxsize=4096)
def _changes(tuned: Tuned) -> dict[str, float | str]:
    found = as_configured(dict(tuned))
    return found | {key: parse_seconds(found[key]) for key in found.keys() & {"warning_every"}}


def with_tuning(rule: SensorRule, tuned: Tuned) -> SensorRule:
    """Where the two ends of a range cross, the configured one gives way, so that the sensor stays watched."""
    if not tuned:
        return rule
    rule = rule.model_copy(update=_changes(tuned))
    for low, high in RANGES:
        ends = getattr(rule, low), getattr(rule, high)
        if None not in ends and ends[0] >= ends[1]:
            rule = rule.model_copy(update={high if low in dict(tuned) else low: None})
    return rule
