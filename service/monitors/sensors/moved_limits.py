"""Ending the alarm of a limit that has been removed, or moved out of the way."""

from functools import lru_cache

from detectors.sensor.machine import PASSED
from service.alarms import wording
from service.alarms.episodes import Episode, problem_of, rounded
from service.monitors.base import Reporter
from service.monitors.sensors.group import Group
from service.monitors.sensors.rule import Plan


def is_at_a_limit(group: Group, slot: int) -> bool:
    return bool(group.sensor(slot).limit.stage or group.sensor(slot).false_limit.stage)


def end_moved_limits(group: Group, plan: Plan, slot: int, reporter: Reporter) -> None:
    """The detector waits for a sensor to stay inside its limit. That is for a sensor that moved, and not a limit."""
    name = group.places[slot].name
    for kind in ("limit", "false"):
        if not (episode := reporter.episodes.get(problem := problem_of(kind, name))):
            continue
        (side, old), rule = _limit_of(episode), plan.rule(slot)
        new = rule.upper_limit if side > 0 else rule.lower_limit
        if old is None or (new is not None and side * (rounded(new) - old) <= 0):
            continue
        crossing = group.sensor(slot).false_limit if kind == "false" else group.sensor(slot).limit
        if new is not None and crossing.stage == PASSED and side * (crossing.value - new) >= 0:
            continue
        group.machine.forget_limit(slot, kind == "false")
        how = "removed" if new is None else f"moved to {wording.number(new, 6)}"
        summary = f"The limit of {wording.number(old, 6)} on {reporter.key.subject} {name} was {how}."
        reporter.resolve_all(summary, [problem])


@lru_cache(maxsize=4096)
def _limit_of(episode: Episode) -> tuple[int, float | None]:
    """The side and the level that its alarm named."""
    evidence = episode.latest.evidence
    return 1 if evidence.get("direction") == "rising" else -1, evidence.get("limit")
